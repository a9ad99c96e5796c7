"""All numba code: arrays in, arrays and a status out. It imports nothing above it."""
