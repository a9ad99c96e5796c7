"""The loop of a design, and the roots and peaks that it follows."""
