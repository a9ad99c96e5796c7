"""Periodic and sampled systems: Galerkin elements in time, and the dominant multiplier."""
