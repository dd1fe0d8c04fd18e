"""Tests, and the cases that they share with the benchmarks."""

import os

# Small matrices run fastest on one thread, and the benchmarks are defined on one.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
