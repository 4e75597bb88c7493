"""Models, results and reports drawn for people.

`listing` prints a model, and `overview` a result; `notebook` shows both as HTML. `picture` chooses
what a figure holds, and `plot` draws it. `statements` spells events and draws for them all.
`derivation` and `report` have a package each.
"""
