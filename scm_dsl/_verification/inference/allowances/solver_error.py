"""How far a correct solver may be from the solution: as far as standard solvers are.

With `dt`, these are the first-order methods at that step, the least accurate that converge.
Without, they are SciPy's adaptive methods at the stated tolerance. No chance is involved, so
validity here means that no correct solver is beyond the bound.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.reference.adaptive_ode import Settings
from scm_dsl._verification.reference.ode_solvers import EULER, EXPONENTIAL, SPLITTINGS, Solvers

MARGIN = 3  # validity: methods of one order differ in their error constants by about this factor
_ATOL = 1e-6  # validity: the default of SciPy, MATLAB and deSolve
_TIGHT, _LOOSE = (1e-11, 1e-13), (1e-8, 1e-10)  # validity: rtol and atol, to judge and to fit with
_LOOK_AHEAD = 20  # validity: another solver's error may peak earlier, by one part in so many
_MOST_FIXED_STEPS = 20_000  # cost: beyond this, a longer step's error is scaled down
_MOST_SPLIT, _MOST_SPLIT_STEPS = 16, 1000  # cost: a splitting reads the rates for each reaction
MOST_MATCHED_STEPS = 5000  # cost: beyond this, the output is not set against each fixed-step method
_LARGEST_IMPLICIT = 200  # cost: in compartments, since an implicit method factors a matrix
_MOST_STEPS, _MOST_FITTING_STEPS = 300_000, 30_000  # cost: a fit solves many times
_MOST_OPTIONAL_STEPS = 1500  # cost: nobody would use a method that needs more


@dataclass(frozen=True)
class Bound:
    """Arrays are `(rows, compartments)`."""

    solvers: Solvers
    settings: Settings
    """For a solution that is accurate enough to fit with."""
    index: np.ndarray
    """Each row's place in `solvers.times`."""
    exact: Floats
    standard: list[Floats]
    """What the standard solvers give."""
    split: bool
    """Whether the bound also covers taking the reactions one at a time."""
    noise: Floats
    """What rounding of the data and the error of `exact` can account for."""
    allowed: Floats
    why_short: str
    """Why `exact` ends early, if it does."""

    def others_than(self, base: Floats) -> list[Floats]:
        """Of the solution and the standard solvers' outputs, those that can be told from `base`."""
        outputs = self.exact, *self.standard
        return [each for each in outputs if (np.abs(each - base) > self.noise).any()]


def error_bound(case: Case) -> Bound:
    return bound_at_times(case, case.last_place)


def bound_at_times(case: Case, last_place: Floats | float) -> Bound:
    """For counts that are rounded by so much. It reads only the times of the case's rows."""
    times, index = np.unique(case.paths.times, return_inverse=True)
    solvers = Solvers(case.model, times)
    start = np.abs(case.schedule.start[0])
    least = float(start[start > 0].min(initial=1))
    small = start.size <= _LARGEST_IMPLICIT
    method = "LSODA" if small else "DOP853"
    tight, settings = (
        Settings(method, rtol, atol * least, steps, follows_troughs=True)
        for (rtol, atol), steps in ((_TIGHT, _MOST_STEPS), (_LOOSE, _MOST_FITTING_STEPS))
    )
    reference = solvers.adaptive(tight)
    exact = reference.states[0]
    solvers.horizon = float(times[np.isfinite(exact).all(axis=1)].max())
    looser = solvers.adaptive(settings).states[0]
    ahead = max(2, len(times) // _LOOK_AHEAD)
    size = _envelope(np.abs(exact), ahead)
    # A looser solution is off by far more than `exact` is.
    noise = settings.rtol * size + settings.atol + MARGIN * _envelope(np.abs(looser - exact), ahead)
    split = case.dt is not None and len(case.kinetics.names) <= _MOST_SPLIT
    if case.dt is None:
        atol = _ATOL * (least if case.generated else max(case.scale, 1))
        others = ("RK45", "RK23", "BDF") if small else ("RK45", "RK23")
        tried = [Settings(method, case.rtol, atol, _MOST_STEPS)]
        if not case.generated:
            tried += [Settings(each, case.rtol, atol, _MOST_OPTIONAL_STEPS) for each in others]
        standard = [solvers.adaptive(each).states[0] for each in tried]
        tolerance = math.sqrt(start.size) * (case.rtol * size + atol)
    else:
        fixed = partial(_fixed, solvers, exact, case.dt)
        standard = [fixed(scheme, _MOST_FIXED_STEPS) for scheme in (EULER, EXPONENTIAL)]
        tolerance = np.zeros_like(size)
        for scheme in SPLITTINGS if split else ():
            error = np.abs(fixed(scheme, _MOST_SPLIT_STEPS) - exact)
            if (error <= size.max()).all():  # these are the worst of their order: half the margin
                tolerance = np.maximum(tolerance, _envelope(error, ahead) / 2)
    errors = np.fmax.reduce([np.abs(each - exact) for each in standard])
    allowed = MARGIN * np.maximum(_envelope(errors, ahead), tolerance)
    noise = noise[index] + last_place
    standard = [each[index] for each in standard if np.isfinite(each).all()]
    exact, allowed, why = exact[index], allowed[index] + noise, reference.why_short
    return Bound(solvers, settings, index, exact, standard, split, noise, allowed, why)


def _fixed(solvers: Solvers, exact: Floats, dt: float, scheme: str, most_steps: int) -> Floats:
    """A first-order method's output. If it would take too many steps, its error is scaled down."""
    longer = max(dt, np.ptp(solvers.times) / most_steps)
    return np.asarray(exact + (solvers.fixed(scheme, longer)[0] - exact) * dt / longer)


def _envelope(errors: Floats, ahead: int) -> Floats:
    """The largest so far, or soon: another solver's errors peak at other times."""
    largest = np.maximum.accumulate(np.where(np.isnan(errors), np.inf, errors), axis=0)
    return np.asarray(largest[np.minimum(np.arange(len(errors)) + ahead, len(errors) - 1)])
