"""From a syntax tree to the checked network. `checker.check` shows the order of the steps.

`scope` says what each name is. `expressions`, `calls`, `draws`, `assignments` and `sides` turn
syntax into `formulas` over the indices of `strata`, and leave `obligations` for what depends on the
indices' values. With them, `definitions`, `reactions` (with the `rate_rule`) and `timing` check the
statements.
"""
