"""All numba code: arrays in, arrays and a status out. Imports nothing above it."""
