"""Block diagrams and closed loops."""
