"""From a syntax tree to the checked network. `checker.check` shows the order of the steps.

`scope` says what each name is. `expressions`, `calls`, `draws` and `assignments` turn syntax into
`formulas` over the indices of `strata`, and leave `obligations` for what depends on the indices'
values. With them, `definitions`, `reactions`, `timing` and `laws` check the statements.
"""
