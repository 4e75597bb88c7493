"""The part of every simulator that is the same for all models.

The generator copies these files, in order, into each module that it writes, and drops their
imports of each other. So they import only the standard library, NumPy, Numba and SciPy, and no two
of them define the same name. `model.py` declares what the generated part of a module supplies.
"""
