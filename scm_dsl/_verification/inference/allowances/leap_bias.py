"""The bias allowance for tau-leaping: how far a correct one may stray from the exact process.

Tau-leaping has no one law. All versions freeze the rates during a leap, so the null hypothesis is
that rate j has a relative error of at most d_j, its change in one leap. To first order the mean
score is then at most |F| d in size, for the Fisher information F. That is a bound by argument and
by the false-alarm benchmark, and not a theorem.
"""

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.lna import Sensitivities
from scm_dsl._verification.reference.kinetics import Kinetics, Values

LEAP_CONDITION = 0.03  # validity: d in an adaptive leap (Cao, Gillespie and Petzold 2006)
_NUDGE = 1e-3  # rounding: the share of a step over which the slope of a rate is taken
_LEAST_PACE = 1e-12  # rounding: it keeps the leap finite where no rate changes
ON_STEP = 1e-6  # rounding: a time within this share of a step is on it


def bias_allowance(case: Case, rows: Ints, lna: Sensitivities) -> Floats:
    """|F| d, as `(steps, reactions)`."""
    return lna.shift(allowed_errors(case, rows), worst=True)


def allowed_errors(case: Case, rows: Ints) -> Floats:
    states = case.paths.states[rows]
    if case.dt is None:
        return _condition(case.kinetics, states, case.values(rows))
    # A row between two steps may show the state at either, which stretches the time between rows.
    steps = (case.paths.times[[rows, rows + 1]] - case.network.time.start) / case.dt
    between = (np.abs(steps - steps.round()) > ON_STEP).any(axis=0)
    stretch = np.where(between, case.dt / case.spans(rows), 0.0)
    return leap_errors(case, rows, states, 0.0, np.full(len(rows), case.dt)) + stretch[:, None]


def _condition(kinetics: Kinetics, states: Floats, values: Values) -> Floats:
    """However short a leap is, a count may change by one in it."""
    return np.maximum(kinetics.granularity(states, values), LEAP_CONDITION)


def leap_errors(
    case: Case, rows: Ints, states: Floats, delay: Floats | float, leaps: Floats
) -> Floats:
    """Each rate's relative change in leaps of these lengths, begun at `delay` after the rows."""
    kinetics, values = case.kinetics, case.values(rows, delay)
    now, later = kinetics.smooth(states, values), case.values(rows, delay + leaps)
    firings = now * leaps[:, None]
    ahead = kinetics.smooth((states + kinetics.drift(firings)).clip(0), later)
    # Frozen rates also miss what the noise of a leap does, which is of the order of turnover.
    drained = kinetics.smooth((states + firings @ kinetics.changes.clip(None, 0)).clip(0), values)
    drift, turnover = relative_gap(ahead, now), relative_gap(drained, now)
    grain = kinetics.granularity(states, values)
    return np.asarray((np.maximum(drift, turnover / 2) + grain * turnover).clip(0, 1))


def relative_gap(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.abs(one - other) / (np.maximum(one, other) + 1e-300))


def longest_leaps(case: Case, rows: Ints, states: Floats, delay: Floats | float) -> Floats:
    """`dt`, or the time in which some rate's drift would break the leap condition."""
    if case.dt is not None:
        return np.full(len(rows), case.dt)
    kinetics, values = case.kinetics, case.values(rows, delay)
    nudge, now = _NUDGE * case.spans(rows), kinetics.smooth(states, values)
    moved = (states + nudge[:, None] * kinetics.drift(now)).clip(0)
    change = np.abs(kinetics.smooth(moved, case.values(rows, delay + nudge)) - now)
    pace = change / (np.where(now > 1e-300, now, np.inf) * _condition(kinetics, states, values))
    return np.asarray(nudge / pace.max(axis=1).clip(_LEAST_PACE))
