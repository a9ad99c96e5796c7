"""Roots, abscissae and delay margins. `fallbacks` shows the order in which methods are tried."""
