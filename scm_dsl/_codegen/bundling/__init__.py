"""The standalone module, which only `compile` writes.

`bundle` joins the model's part to the runtime, after `folding` away what the model does not use
and leaving out the `notes`. `rolling` turns the model's lists over strata back into loops, on the
`source_tree` of its text.
"""
