"""Checks on columns that are not the whole state: some counts, lets, incidence, observations.

With no state to restart from, whole runs are compared. `panel` puts the columns on one grid, and
`reference_runs` observes the engine's runs in the same way. `gaussian` fits a model to the
`features` of such runs, and its scores are the statistics of `whole_runs`, or of `means`. An ODE's
output goes to `solved`. `estimates` words the result, and `causes` looks behind a failure.
`checks` lists the checks, and docs/statistics.md has the mathematics.
"""
