"""Searches over the phases of the delays, for gamma, C_D and the strong norm."""
