"""The standard form of a system, and its irreducible blocks."""
