"""time."""

__all__: list[str] = []
