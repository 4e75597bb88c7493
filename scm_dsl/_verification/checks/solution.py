"""A deterministic solver's output against an accurate solution of the model's ODE.

It fails if it is further off than a correct solver can be. It also fails if it is closer than
that, but is the solution for other rates in a way that no solver's error can mimic.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from scm_dsl._core.network import stem
from scm_dsl._verification.case import Case
from scm_dsl._verification.check import Check, Finding
from scm_dsl._verification.diagnosis import ENOUGH, ruled_out
from scm_dsl._verification.paths import Floats
from scm_dsl._verification.report import Rate
from scm_dsl._verification.solver_error import MARGIN, MOST_FIXED_STEPS, Bound, error_bound
from scm_dsl._verification.solvers import EULER, EXPONENTIAL, SCHEMES, SPLITTINGS
from scm_dsl._verification.wording import percent

_MOST_DIRECTIONS = 32
_NUDGE = 1e-4
_FINEST = 1e-4
# Other rates explain the data if they leave this share of the discrepancy. That counts against a
# solver within the bound only if it is _CLEAR times less than for any standard solver's error.
_EXPLAINS = 0.15
_CLEAR = 50
_MOST_MATCHED_STEPS = MOST_FIXED_STEPS // 4


@dataclass(frozen=True)
class _Fit:
    multipliers: Floats
    left: float
    """The share of the discrepancy that remains."""


def run(case: Case, _: float) -> Iterator[Finding]:
    bound, states = case.once(error_bound), case.paths.states
    fitter = _Fitter(case, bound)
    beyond = np.abs(states - bound.exact) > bound.allowed
    scheme = _scheme(case, bound)
    if beyond.any() and not scheme:
        cause = fitter.sentences(fitter.fit(states))
        first = _first_miss(case, bound, beyond)
        yield Finding(
            first, impossible=True, diagnosis=(*cause, first, *_hints(case, beyond, cause))
        )
    elif len(unsolved := case.paths.times[~np.isfinite(bound.exact).all(axis=1)]):
        why = (
            f"verify has no reference solution from t = {unsolved.min():g} on, so only earlier"
            " times are judged: its own solver cannot follow a count that is held at a switch, or"
            " that explodes"
        )
        yield Finding(why, enough=False, diagnosis=(why,))
    elif not scheme and (cause := fitter.hidden_cause()):
        yield Finding(cause[0], impossible=True, diagnosis=cause)
    else:
        yield _passed(case, fitter, bound, scheme)


def _scheme(case: Case, bound: Bound) -> str:
    """The standard method, if any, that gives the data to within rounding."""
    states, ones = case.paths.states, np.ones((1, len(case.kinetics.names)))

    def matches(candidate: Floats) -> bool:
        return bool(
            (np.abs(states - candidate) <= bound.noise).all() & np.isfinite(bound.noise).all()
        )

    if matches(bound.exact):
        return "the solution"
    if case.dt is None or not bound.standard:
        return ""
    if matches(bound.standard[0]):
        return EULER
    if np.ptp(case.paths.times) / case.dt > _MOST_MATCHED_STEPS:
        return ""
    names = (*list(SCHEMES)[1:], EXPONENTIAL, *(SPLITTINGS if bound.split else ()))
    solutions = ((n, bound.solvers.fixed(n, case.dt, ones)[0]) for n in names)
    return next((name for name, each in solutions if matches(each[bound.index])), "")


def _first_miss(case: Case, bound: Bound, beyond: np.ndarray) -> str:
    row, column = np.unravel_index(beyond.argmax(), beyond.shape)
    return (
        f"{case.network.compartment_names[column]} is {case.paths.states[row, column]:.8g} at"
        f" t = {case.paths.times[row]:g}, where the solution is {bound.exact[row, column]:.8g}"
        f" and a correct solver is within {bound.allowed[row, column]:.2g} of it"
    )


def _hints(case: Case, beyond: np.ndarray, cause: tuple[str, ...]) -> Iterator[str]:
    row, times = int(beyond.any(axis=1).argmax()), case.paths.times
    knots = case.schedule.breakpoints(float(np.nextafter(times[row], np.inf)))
    if len(knots) and knots[-1] >= times[row - 1]:
        yield f"the model changes at t = {knots[-1]:g}, and the solver may do so late"
    elif case.dt is None and not (cause or case.generated or case.paths.method):
        yield "if the solver takes fixed steps, give --dt; if it is loose, --rtol"


def _passed(case: Case, fitter: "_Fitter", bound: Bound, scheme: str) -> Finding:
    slopes = np.abs(fitter.slopes(np.ones(len(fitter.names))))

    def hidden_by(error: Floats) -> Floats:
        """The error in each rate that would exceed this, even with as much again against it."""
        with np.errstate(all="ignore"):
            return np.asarray(2 / np.nan_to_num(slopes / error).max(axis=(1, 2)))

    # Only what the bound is sure to catch is claimed. But output that is far closer than the bound
    # is evidence enough for a pass, even if the bound is loose.
    reach = hidden_by(bound.allowed).clip(_FINEST)
    made = 0 if scheme else MARGIN * np.abs(case.paths.states - bound.exact).max(axis=0)
    enough = hidden_by(np.minimum(bound.allowed, made + bound.noise)).min() <= ENOUGH
    rates = tuple(
        Rate(name, None, None, None, float(size) if size <= 1 else None)
        for name, size in zip(fitter.names, reach, strict=True)
    )
    setting = f"rtol = {case.rtol:g}" if case.dt is None else f"dt = {case.dt:g}"
    detail = f"it is as close to the solution as standard solvers are with {setting}"
    if scheme:
        detail = f"it matches {scheme} to within rounding"
    if enough:
        return Finding(
            detail,
            diagnosis=ruled_out(dict(zip(fitter.names, reach.tolist(), strict=True))),
            rates=rates,
        )
    advice = (
        f"a correct solver's error with {setting} could hide a rate that is {percent(ENOUGH)} off:"
        " give a longer solution, more digits, or a smaller --dt or --rtol"
    )
    return Finding(detail, enough=False, diagnosis=(advice,), rates=rates)


class _Fitter:
    """Finds the multiples of the model's rates that come closest to some output."""

    def __init__(
        self, case: Case, bound: Bound, solve: Callable[[Floats], Floats] | None = None
    ) -> None:
        self._case, self._bound, self._solve = case, bound, solve or bound.solve
        names = list(case.kinetics.names)
        if len(names) > _MOST_DIRECTIONS:
            names = [stem(name) for name in names]
        self.names = list(dict.fromkeys(names))[:_MOST_DIRECTIONS]
        self._members = np.array(self.names)[:, None] == np.array(names)
        self._scale = np.nan_to_num(np.abs(bound.exact)).max(axis=0) + 1e-300

    def _solutions(self, multipliers: Floats) -> Floats:
        return self._solve(1 + (multipliers - 1) @ self._members)[:, self._bound.index]

    def slopes(self, multipliers: Floats) -> Floats:
        """`(directions, rows, compartments)`."""
        count = len(multipliers)
        solutions = self._solutions(multipliers + _NUDGE * np.eye(count + 1, count, -1))
        return np.asarray((solutions[1:] - solutions[0]) / _NUDGE)

    def fit(self, states: Floats) -> _Fit:
        def misses(multipliers: Floats) -> Floats:
            scaled = (self._solutions(multipliers[None])[0] - states) / self._scale
            return np.asarray(np.nan_to_num(scaled.ravel(), nan=1e3).clip(-1e3, 1e3))

        def jacobian(multipliers: Floats) -> Floats:
            scaled = np.nan_to_num(self.slopes(multipliers) / self._scale).clip(-1e6, 1e6)
            return np.asarray(scaled.reshape(len(multipliers), -1).T)

        start = np.ones(len(self.names))
        best = least_squares(
            misses, start, jacobian, bounds=(0, np.inf), max_nfev=15, gtol=1e-15, ftol=1e-3
        )
        return _Fit(
            best.x, float(np.linalg.norm(best.fun) / (np.linalg.norm(misses(start)) + 1e-300))
        )

    def hidden_cause(self) -> tuple[str, ...]:
        """Sentences on the rates that are off, if only that can explain a small discrepancy."""
        case, bound = self._case, self._bound
        if not bound.standard or len(bound.solvers.times) < 3 * len(self.names) + 5:
            return ()
        bases = [(self, bound.exact)]
        if case.dt is not None and np.ptp(case.paths.times) / case.dt <= _MOST_MATCHED_STEPS:
            bases.append(
                (
                    _Fitter(case, bound, partial(bound.solvers.fixed, EULER, case.dt)),
                    bound.standard[0],
                )
            )
        for fitter, base in bases:
            if not (np.abs(case.paths.states - base) > _CLEAR * bound.noise).any():
                continue
            found = fitter.fit(case.paths.states)
            others = (
                each
                for each in (bound.exact, *bound.standard)
                if (np.abs(each - base) > bound.noise).any()
            )
            if found.left * _CLEAR < 1 and all(
                fitter.fit(each).left > _CLEAR * max(found.left, 1e-4) for each in others
            ):
                return fitter.sentences(found)
        return ()

    def sentences(self, fit: _Fit) -> tuple[str, ...]:
        if fit.left > _EXPLAINS:
            return ()
        errors = fit.multipliers - 1
        largest = np.abs(errors).max()
        if len(errors) > 1 and np.ptp(errors) < 0.2 * largest:
            size = f"{percent(abs(errors.mean()))} {'high' if errors.mean() > 0 else 'low'}"
            return (f"all rates are about {size}: check the time unit",)
        places = max(2, 1 - int(np.floor(np.log10(largest + 1e-12))))
        return tuple(
            f"{self.names[index]} fires about {fit.multipliers[index]:.{places}f} times as often"
            " as the model says"
            for index in np.argsort(-np.abs(errors))[:4]
            if abs(errors[index]) > 0.3 * largest
        )


CHECK = Check("solution", lambda case: case.method == "ode", run, weight=0, decisive=True)
