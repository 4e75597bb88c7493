"""What lies behind a failure, where no rate or parameter does.

`lookalikes` knows data of another kind than was said, and `readings` data that means something else
than was assumed. `faults` recognises the known mistakes of loops and records in some columns.
"""
