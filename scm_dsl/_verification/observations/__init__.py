"""The tests of a model's `observe` lines, which only the generated test file makes.

`laws` has SciPy's distributions. `sampling` holds a simulator's draws and the filter's densities to
them. `forward` gives a small model's exact likelihood, and `filtering` holds the filter to that.
The densities and the filter are passed in, since they lie above this package.
"""
