"""The ODE in machine code, with a parameter set in each lane. One kernel serves every model.

A model's formulas are recorded on a `tape`, as the `programs` that the kernel's `interpreter` runs.
The kernel is `marching`: it makes `attempts` at steps by one of the two `tableaux`, in its `space`,
and the stiff one needs `elimination`. `packs` sets up the lanes and calls it, and `stretches` does
so between events. Whatever the kernel is unsure of, it leaves to SciPy.
"""
