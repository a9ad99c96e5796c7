"""The difference equation of a neutral system, and its chains of roots."""
