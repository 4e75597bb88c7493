"""The rates for which a deterministic solver's output is the solution, by least squares."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from scm_dsl._base.wording import MOST_NAMED, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.allowances.solver_error import MOST_MATCHED_STEPS, Bound
from scm_dsl._verification.reference.kinetics import by_stem
from scm_dsl._verification.reference.ode_solvers import EULER

_MOST_DIRECTIONS = 32  # cost: each is one more copy of the ODE
_NUDGE = 1e-4  # rounding: the step of a finite difference, far above the solver's error
_MOST_MISS, _MOST_SLOPE = 1e3, 1e6  # rounding: what stands for a solution that has exploded
_SEARCH = {"max_nfev": 15, "gtol": 1e-15, "ftol": 1e-3}  # cost: the fit starts close
_CLEAR = 50  # validity: a fit accuses only if it is so much better than of any solver's own error
_CLOSEST = 1e-4  # validity: no fit of a solver's error is counted as closer than this
_TIMES_PER_RATE, _SPARE_TIMES = 3, 5  # validity: with fewer times, other rates can fit anything
_EXPLAINS = 0.15  # wording: other rates explain the data if they leave this share of the misfit
_ALIKE, _WORTH_NAMING = 0.2, 0.3  # wording: errors' range, and an error, as shares of the largest


@dataclass(frozen=True)
class _Multipliers:
    multipliers: Floats
    left: float
    """The share of the discrepancy that remains."""


class RateFitter:
    """Finds the multiples of the model's rates that come closest to some output."""

    def __init__(self, case: Case, bound: Bound, euler_step: float | None = None) -> None:
        """With `euler_step`, the rates for which the output is that of Euler's method."""
        self._case, self._bound, self._dt = case, bound, euler_step
        names, self._members = by_stem(case.kinetics.names, _MOST_DIRECTIONS)
        self.names, self.left_out = names[:_MOST_DIRECTIONS], names[_MOST_DIRECTIONS:]
        self._scale = np.nan_to_num(np.abs(bound.exact)).max(axis=0) + 1e-300

    def _solutions(self, multipliers: Floats) -> Floats:
        bound, factors = self._bound, 1 + (multipliers - 1) @ self._members
        if self._dt:
            return bound.solvers.fixed(EULER, self._dt, factors)[:, bound.index]
        return bound.solvers.adaptive(bound.settings, factors).states[:, bound.index]

    def slopes(self, multipliers: Floats) -> Floats:
        """`(directions, rows, compartments)`."""
        count = len(multipliers)
        solutions = self._solutions(multipliers + _NUDGE * np.eye(count + 1, count, -1))
        return np.asarray((solutions[1:] - solutions[0]) / _NUDGE)

    def fit(self, states: Floats) -> _Multipliers:
        def misses(multipliers: Floats) -> Floats:
            scaled: Floats = (self._solutions(multipliers[None])[0] - states) / self._scale
            return np.clip(np.nan_to_num(scaled.ravel(), nan=_MOST_MISS), -_MOST_MISS, _MOST_MISS)

        def jacobian(multipliers: Floats) -> Floats:
            scaled: Floats = np.nan_to_num(self.slopes(multipliers) / self._scale)
            return np.clip(scaled, -_MOST_SLOPE, _MOST_SLOPE).reshape(len(multipliers), -1).T

        start = np.ones(len(self.names))
        best = least_squares(misses, start, jacobian, bounds=(0, np.inf), **_SEARCH)
        before = np.linalg.norm(misses(start)) + 1e-300
        return _Multipliers(best.x, float(np.linalg.norm(best.fun) / before))

    def hidden_cause(self) -> tuple[str, ...]:
        """Sentences on the rates that are off, if only that can explain a small discrepancy."""
        case, bound = self._case, self._bound
        fewest = _TIMES_PER_RATE * len(self.names) + _SPARE_TIMES
        if not bound.standard or len(bound.solvers.times) < fewest:
            return ()
        bases = [(self, bound.exact)]
        if case.dt is not None and np.ptp(case.paths.times) / case.dt <= MOST_MATCHED_STEPS:
            bases.append((RateFitter(case, bound, case.dt), bound.standard[0]))
        for fitter, base in bases:
            if not (np.abs(case.paths.states - base) > _CLEAR * bound.noise).any():
                continue
            found = fitter.fit(case.paths.states)
            others = (fitter.fit(each).left for each in bound.others_than(base))
            margin = _CLEAR * max(found.left, _CLOSEST)
            if found.left * _CLEAR < 1 and all(left > margin for left in others):
                return fitter.sentences(found)
        return ()

    def sentences(self, fit: _Multipliers) -> tuple[str, ...]:
        if fit.left > _EXPLAINS:
            return ()
        errors = fit.multipliers - 1
        largest = np.abs(errors).max()
        if len(errors) > 1 and np.ptp(errors) < _ALIKE * largest:
            size = f"{percent(abs(errors.mean()))} {'high' if errors.mean() > 0 else 'low'}"
            return (f"all rates are about {size}: check the time unit",)
        places = max(2, 1 - int(np.floor(np.log10(largest + 1e-12))))
        return tuple(
            f"{self.names[index]} fires about {fit.multipliers[index]:.{places}f} times as often"
            " as the model says"
            for index in np.argsort(-np.abs(errors))[:MOST_NAMED]
            if abs(errors[index]) > _WORTH_NAMING * largest
        )
