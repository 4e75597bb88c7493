"""The parameters that fit the data best. They word a verdict, and never decide one.

`variation` says which parameters can be moved, and moves them. `regressions` puts each kind of data
in one form, and `least_squares` estimates from that form. `fitting.fit_parameters` is the whole.
"""
