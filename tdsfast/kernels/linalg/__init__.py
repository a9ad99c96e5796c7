"""Linear algebra that knows nothing of delays."""
