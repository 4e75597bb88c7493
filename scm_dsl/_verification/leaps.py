"""How far a correct tau-leaping simulator may stray from the exact process.

Tau-leaping has no one law. What all versions share is that rates are frozen during a leap, so each
rate is wrong by no more than it changes in one.
"""

import numpy as np

from scm_dsl._verification.case import Case
from scm_dsl._verification.paths import Floats, Ints

LEAP_CONDITION = 0.03
"""The relative change that Cao, Gillespie and Petzold (2006) allow in an adaptive leap."""


def allowed_errors(case: Case, rows: Ints) -> Floats:
    """`(steps, reactions)`: a bound on each rate's relative error in the step from each row."""
    kinetics, states, values = case.kinetics, case.paths.states[rows], case.values(rows)
    # However short a leap is, a count may change by one in it.
    grain = kinetics.granularity(states, values)
    if case.dt is None:
        return np.maximum(grain, LEAP_CONDITION)
    now = kinetics.smooth(states, values)
    moved = (states + case.dt * kinetics.drift(now)).clip(0)
    rates = [
        kinetics.smooth(moved, case.values(rows, case.dt)),
        # Frozen rates also miss what the noise of a leap does, which is of the order of turnover.
        kinetics.smooth((states + case.dt * now @ kinetics.changes.clip(None, 0)).clip(0), values),
    ]
    drift, turnover = (np.abs(each - now) / (np.maximum(each, now) + 1e-300) for each in rates)
    return np.asarray((np.maximum(drift, turnover / 2) + grain * turnover).clip(0, 1))
