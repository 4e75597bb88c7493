"""Output that is right but for its timing: every row is shifted, or a change comes at another time.

Misses are measured in units of the solver's bound, so that the early rows, where every solver is
accurate, count for as much as the late ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from scm_dsl._expr.nodes import TIME, Expr, Number, call, substitute
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.allowances.solver_error import (
    MOST_MATCHED_STEPS,
    Bound,
    error_bound,
)
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.ode_solvers import EULER, Solvers

_MOST_EVENTS = 6  # cost: each is fitted alone
_SEARCH = {"max_nfev": 12, "xtol": 1e-3, "ftol": 1e-3}  # cost: a shift is stated to two figures
_NUDGE = 0.01  # rounding: the step of a finite difference, as a share of the gap between rows
_MOST_MISS = 1e6  # rounding: what stands for a solution that has exploded
_LONGEST = 1 / 4  # power: a shift is looked for up to this share of the data's length
_BEYOND = 0.01  # power: the share of a shift by which the curve is carried past the data
_FEWEST_ROWS = 8  # validity: with fewer, a shift can fit anything
_EXPLAINS = 0.1  # validity: a shift accuses only if it leaves this share of the discrepancy
_CLEAR = 5  # validity: and if it leaves so many times more of each standard solver's error
_LEAST_FOR_CHANGES = 1.5  # validity: in steps, as a correct solver may act one step from the time
_LEAST_FOR_ROWS = 0.4  # validity: in steps; it has no such licence for its rows


@dataclass(frozen=True)
class Shift:
    sentence: str
    left: float
    """The share of the discrepancy that remains."""
    is_fault: bool
    """Whether it explains the output, and no correct solver's error would look the same."""
    is_allowed: bool = False
    """Whether a correct solver with fixed steps may have it."""


def shifts(case: Case) -> list[Shift]:
    """The best fit of each kind of shift, the closest first."""
    bound = case.once(error_bound)
    if len(bound.solvers.times) < _FEWEST_ROWS or not np.isfinite(bound.allowed).all():
        return []
    bases = [bound.exact, *bound.standard][: 2 if case.dt else 1]  # the solution, and Euler's
    found = [each for base in bases for each in _of_rows(case, bound, base)]
    found += [_of_change(case, bound, *each) for each in _changes(case)]
    return sorted(found, key=lambda each: each.left)


def _by(shift: float) -> str:
    return f"{'late' if shift > 0 else 'early'} by about {float(f'{abs(shift):.2g}'):g}"


def _misses(bound: Bound, states: Floats, fitted: Floats) -> Floats:
    return np.asarray(np.nan_to_num((fitted - states) / bound.allowed, nan=_MOST_MISS).ravel())


def _left(bound: Bound, states: Floats, fitted: Floats, base: Floats) -> float:
    after, before = (np.linalg.norm(_misses(bound, states, each)) for each in (fitted, base))
    return float(after / (before + 1e-300))


def _fit(
    bound: Bound, states: Floats, shifted: Callable[[float], Floats], earliest: float = -np.inf
) -> float:
    """The shift that fits best, by least squares."""
    times = bound.solvers.times
    nudge, longest = _NUDGE * float(np.median(np.diff(times))), _LONGEST * np.ptp(times)

    @cache
    def misses(shift: float) -> Floats:
        return _misses(bound, states, shifted(shift))

    def slope(x: Floats) -> Floats:
        return ((misses(x[0] + nudge) - misses(x[0])) / nudge)[:, None]

    bounds = max(min(earliest, -nudge), -longest), longest
    search = partial(least_squares, x_scale=longest / 4, **_SEARCH)
    return float(search(lambda x: misses(x[0]), [0.0], slope, bounds).x[0])


def _of_rows(case: Case, bound: Bound, base: Floats) -> Iterator[Shift]:
    times = case.paths.times
    knots, firsts = np.unique(times, return_index=True)
    curve = CubicSpline(knots, base[firsts])

    def shifted(output: Floats, shift: float) -> Floats:
        """The first row is the start whatever the clock, and the curve ends with the data."""
        unknown = (times == knots[0]) | (times - shift > knots[-1] + _BEYOND * abs(shift))
        return np.where(unknown[:, None], output, curve((times - shift).clip(knots[0])))

    def fitted(output: Floats) -> tuple[float, float]:
        shift = _fit(bound, output, partial(shifted, output))
        return shift, _left(bound, output, shifted(output, shift), base)

    shift, left = fitted(case.paths.states)
    if abs(shift) >= _LEAST_FOR_ROWS * (case.dt or float(np.diff(knots).min())):
        others = (fitted(each)[1] for each in bound.others_than(base))
        sentence = (
            f"every row is {_by(shift)}: the"
            f" row for t holds the solution at t {'-' if shift > 0 else '+'} {abs(shift):.2g}, so"
            " check whether a row is written before or after its step"
        )
        yield Shift(sentence, left, left <= _EXPLAINS and all(x > _CLEAR * left for x in others))


def _of_change(
    case: Case, bound: Bound, name: str, earliest: float, delayed: Callable[[float], FlatNetwork]
) -> Shift:
    states, dt, times = case.paths.states, case.dt, bound.solvers.times

    def solvers(shift: float) -> Solvers:
        return Solvers(ReferenceModel(delayed(shift), case.model.values, case.model.given), times)

    def shifted(shift: float) -> Floats:
        return np.asarray(solvers(shift).adaptive(bound.settings).states[0][bound.index])

    def fitted(output: Floats) -> tuple[float, float, Floats]:
        shift = _fit(bound, output, shifted, earliest)
        return _left(bound, output, shifted(shift), bound.exact), shift, bound.exact

    fits = [fitted(states)]
    if dt and bound.standard and fits[0][0] > _EXPLAINS and np.ptp(times) < dt * MOST_MATCHED_STEPS:
        euler = bound.standard[0]
        steps = _fit(bound, states - euler + bound.exact, shifted, earliest) / dt
        for shift in dt * (round(steps) + np.arange(-1, 2)):
            output = solvers(shift).fixed(EULER, dt)[0][bound.index]
            fits.append((_left(bound, states, output, euler), shift, euler))
    left, shift, base = min(fits, key=lambda each: each[0])
    others = (fitted(each)[0] for each in bound.standard if dt and each is not base)
    is_allowed = abs(shift) < _LEAST_FOR_CHANGES * (dt or 0)
    is_fault = left <= _EXPLAINS and not is_allowed and all(x > _CLEAR * left for x in others)
    sentence = f"{name} comes {_by(shift)}: with that shift, the output is the solution"
    return Shift(sentence, left, is_fault, is_allowed)


def _changes(case: Case) -> Iterator[tuple[str, float, Callable[[float], FlatNetwork]]]:
    """Each thing that may be mistimed: its name, its earliest shift, and the model with a shift."""
    network, start, end = case.network, case.network.time.start, case.paths.times.max()
    timed = [
        (time, event) for time, event in case.schedule.timetable.firsts() if start < time < end
    ]
    timed = [pair for pair in timed if not pair[1].repeat]  # each fit would restart at every firing
    moments = list(dict.fromkeys(time for time, _ in timed))
    sets = [[each] for each in moments[:_MOST_EVENTS]] + [moments] * (len(moments) > 1)
    for times in sets:
        moved = {id(event) for time, event in timed if time in times}
        name = f"the change at t = {times[0]:g}" if len(times) == 1 else "every `at` line"
        yield name, start - times[0], partial(_with_late_events, network, moved)
    if case.kinetics.reads_time:
        yield "the change of the rates with time", -np.inf, partial(_with_late_rates, network)


def _with_late_events(network: FlatNetwork, moved: set[int], shift: float) -> FlatNetwork:
    def late(event: Event) -> Event:
        return replace(event, condition=call("+", event.condition, Number(float(shift))))

    events = [late(each) if id(each) in moved else each for each in network.events]
    return replace(network, events=tuple(events))


def _with_late_rates(network: FlatNetwork, shift: float) -> FlatNetwork:
    def late(expr: Expr) -> Expr:
        earlier = call("+", TIME, Number(-float(shift)))
        return substitute(network.expand(expr), {TIME.name: earlier})

    reactions = tuple(replace(each, rate=late(each.rate)) for each in network.reactions)
    return replace(network, reactions=reactions)
