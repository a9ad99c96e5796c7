"""Uncertain systems: the pseudospectral abscissa and the distance to instability."""
