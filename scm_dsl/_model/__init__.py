"""The checked model, where the stages meet.

A `Network` (`network`) is made of `families` of declarations, reactions and events, which keep
their arrays and sums. `flatten` writes them out as the `FlatNetwork` (`flat`, with its
`transitions`), for the stages that work element by element. `indexing` says what a formula is at
given indices.
"""
