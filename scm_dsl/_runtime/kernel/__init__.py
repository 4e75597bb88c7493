"""What the stochastic methods share.

`launch` gives each thread a `workspace` and calls the compiled `driver`, which starts runs from
their `setups`, calls a method's step, and sees to `recording`. A step is made of `formulas`,
`events` and their `effects`, `midstep`, `thinning` and the `sum_tree`. `faults` says why a kernel
stopped.
"""
