"""Local searches for a minimum. They know nothing of systems."""
