"""spectrum."""

__all__: list[str] = []
