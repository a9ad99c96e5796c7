"""Time steps."""
