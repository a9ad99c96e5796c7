"""frequency."""

__all__: list[str] = []
