"""Benchmarks. Run one as ``python -m perf.roots``; each module offers ``rows()``."""

import os

# BLAS reads these once, when NumPy is first imported, which is after this package.
for _name in ("OMP", "OPENBLAS", "MKL", "BLIS"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
