"""Mistakes that simulators are known to make, each recognised in data that has already failed.

Those in `patterns` show in the rows at a glance. One in `clocks` or `ordering` is named only if the
data passes once the mistake is allowed for. `outbreaks` is no mistake: runs were left out.
"""
