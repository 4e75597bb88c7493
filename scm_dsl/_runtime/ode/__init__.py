"""The rate equations.

`compiled` solves them in machine code, and leaves the hard cases to SciPy. For those,
a `solution` runs a `solver` on the `equations` from one of the `discontinuities` to the next,
and between the `jumps` that events make.
`boundaries` keeps flows from emptying a count past zero, and `troughs` watches counts near it.
"""
