"""What all tests share: a cache of their own, and Hypothesis settings that repeat."""

import gc
import os
from pathlib import Path

from hypothesis import settings

# One folder for every process of a test run, so that each model is compiled once.
os.environ.setdefault("SCM_DSL_CACHE", str(Path(__file__).parent.parent / ".simulator_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Numba, SymPy and Lark make many objects and little garbage, so most collections are wasted.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
