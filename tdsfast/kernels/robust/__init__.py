"""Perturbations, and the search for the worst one."""
