"""Fitting observed rows to the model's clock and to the method."""

from dataclasses import replace

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.data.case import Case, leaps
from scm_dsl._verification.data.sources import Shown
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.schedule import step_times

_DOUBLE_NOISE = 2.0**-40  # rounding: the share of a count that many sums in double precision lose
_SINGLE_NOISE = 2.0**-22  # rounding: the same, for a few in single precision
_MOST_NOISE = 1 / 16  # power: further from a whole number, a count may be a true fraction
_OFF_STEP = 0.02  # rounding: the share of a step by which a printed time may miss it
_FEWEST_EVENTS, _MOST_EVENTS = 30, 5000  # validity: fewer may look like a log by chance; cost
_OWN_TIMES, _ONE_REACTION = 0.9, 0.95  # validity: the share of a log's rows that must have each
_SURELY_MOVED = 30  # wording: so many firings, over all runs, cannot leave them all alike
_TRIED_STARTS = 1000  # cost: the starts among which a total must be seen to vary
_AS_LOG = "each row is one reaction on from the last, so the rows are taken as every event"


def aligned(
    model: ReferenceModel,
    paths: Observed,
    shown: Shown,
    method: Method,
    dt: float | None,
    *,
    generated: bool,
) -> tuple[Observed, Shown, float | None]:
    """The rows as the checks read them, with notes on what was assumed; and the step."""
    notes, start = list(paths.notes), model.network.time.start
    states, events = paths.states, paths.events
    if method.stochastic and not generated:
        states = _whole_counts(model, paths, notes)
        if method.exact and not events and (events := _is_log(model, paths, states)):
            notes.append(_AS_LOG)
    paths = replace(paths, states=states, events=events)
    paths, shown = _from_start(model, paths, shown, method, notes)
    if method.discrete_time and dt is None:
        dt, note = step_between_rows(paths)
        notes.append(note)
    times = paths.times if dt is None or leaps(method) else on_steps(paths, start, dt)
    return replace(paths, times=times, notes=tuple(notes)), shown, dt


def step_between_rows(paths: Observed) -> tuple[float, str]:
    spans = np.diff(paths.times)[paths.steps]
    dt = float(f"{np.median(spans):.9g}") if len(spans) else 1.0
    return dt, f"no dt was given, so each gap of {dt:g} between rows is taken as one step"


def require_no_earlier_rows(paths: Observed, start: float) -> None:
    firsts = paths.offsets[:-1]
    if (paths.times[firsts] < start).any():
        raise InputError(
            f"the data has a row before the model starts at t = {start:g}:"
            f" {paths.place(int(firsts[paths.times[firsts].argmin()]))}"
        )


def with_stops_on_grid(case: Case) -> Case:
    """A last row at the moment of a stop is moved to the next output, where the state is the same.

    Its own time was chosen by the run, so the step before it would always seem too eventful.
    """
    paths = case.paths
    stopped = paths.last[case.has_stopped[paths.last]]
    if paths.events or not len(stopped):
        return case
    times, counts = np.unique(paths.times, return_counts=True)
    grid = np.union1d(times[counts > 1], np.delete(paths.times, stopped))
    following, moved = np.searchsorted(grid, paths.times[stopped]), paths.times.copy()
    moved[stopped[following < len(grid)]] = grid[following[following < len(grid)]]
    return replace(case, paths=replace(paths, times=moved))


def without_unsure_totals(model: ReferenceModel, paths: Observed, method: Method) -> Observed:
    """A count that is left out is found from a total, which all runs must then share."""
    if not (paths.filled and model.randomness.uses):
        return paths
    random = np.random.default_rng(0)
    starts, _ = model.starts(_TRIED_STARTS, {}, random, stochastic=method.stochastic)
    for law in model.laws:
        totals = sum(starts[:, model.kinetics.column[x]] * float(k) for x, k in law.coefficients)
        is_used = any(name in paths.filled for name, _ in law.coefficients)
        if is_used and not np.allclose(totals, np.mean(totals), rtol=_SINGLE_NOISE):
            states = np.where(np.isin([*model.kinetics.column], paths.filled), np.nan, paths.states)
            return replace(paths, states=states, filled=(), missing=paths.missing + paths.filled)
    return paths


def _whole_counts(model: ReferenceModel, paths: Observed, notes: list[str]) -> Floats:
    """Round the counts that miss a whole number by floating-point error, as `n/N*N` does."""
    states, whole = paths.states, paths.states.round() + 0.0
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.nan_to_num(states - whole)
        if not errors.any():
            return states
        given = np.array([name not in paths.filled for name in model.network.compartment_names])
        is_single = (states.astype(np.float32) == states)[:, given].all()
    # A count that was found by subtraction has the error of the largest in its row.
    largest = np.abs(np.nan_to_num(whole)).max(axis=1, keepdims=True).clip(1)
    single = _SINGLE_NOISE * np.where(given & ~is_single, np.abs(whole), largest)
    # Single precision that was widened or printed shows only as small errors of both signs.
    coarse = errors * (np.abs(errors) > _DOUBLE_NOISE * largest)
    looks_single = coarse.min() < 0 < coarse.max() and (np.abs(errors) <= single).all()
    noise = single if is_single or looks_single else _DOUBLE_NOISE * largest
    near = (errors != 0) & (np.abs(errors) <= np.minimum(noise, _MOST_NOISE))
    if not near.any():
        return states
    worst = np.abs(errors[near]).max()
    notes.append(f"counts within {worst:.1e} of a whole number were read as whole")
    return np.where(near, whole, states)


def _is_log(model: ReferenceModel, paths: Observed, states: Floats) -> bool:
    """Whether the rows plainly are every event. Judged as samples, they would fail."""
    rows = paths.steps[~np.isin(paths.steps + 1, paths.last)][:_MOST_EVENTS]
    if len(rows) < _FEWEST_EVENTS or len(np.unique(paths.times[rows + 1])) < _OWN_TIMES * len(rows):
        return False
    jumps = np.nan_to_num(states[rows + 1] - states[rows])
    return bool((model.kinetics.identify(jumps) >= 0).mean() >= _ONE_REACTION)


def _from_start(
    model: ReferenceModel, paths: Observed, shown: Shown, method: Method, notes: list[str]
) -> tuple[Observed, Shown]:
    """Give each run a row at the start time. Its first step is then judged like any other."""
    start = model.network.time.start
    firsts = paths.offsets[:-1]
    late = paths.times[firsts] > start
    if not late.any():
        return paths, shown
    if random := model.random_at_start(stochastic=method.stochastic):
        raise InputError(
            f"the model draws {joined(random)} at its start, so each run needs a row at"
            f" t = {start:g}, but the first is in {paths.place(int(firsts[late][0]))}"
        )
    if method.stochastic:
        _refuse_later_start(model, paths)
    state = model.usual_start(stochastic=method.stochastic)
    if (paths.states[firsts] == state).all() and paths.runs > 1 and not paths.events:
        notes.append(
            f"every run is still in its initial state at t = {paths.times[0]:g}, and the model"
            f" starts at t = {start:g}: check that the times are not counted from 1"
        )
    offsets = paths.offsets + np.concatenate([[0], np.cumsum(late)])
    times, states = (
        np.insert(x, firsts[late], at, axis=0)
        for x, at in ((paths.times, start), (paths.states, state))
    )
    first = dict(zip(model.schedule.varying, model.schedule.start[1][0], strict=True))
    columns = {k: np.insert(x, firsts[late], first[k]) for k, x in shown.parameters.items()}
    return replace(paths, offsets=offsets, times=times, states=states), replace(
        shown, parameters=columns
    )


def _refuse_later_start(model: ReferenceModel, paths: Observed) -> None:
    """Runs that all begin in one state, some outputs after the start, were begun there."""
    firsts, start = paths.offsets[:-1], model.network.time.start
    first, time = paths.states[firsts], paths.times[firsts].min()
    if (
        paths.runs < 2
        or not len(paths.steps)
        or (first != first[0]).any()
        or np.ptp(paths.times[firsts])
    ):
        return
    rate = model.kinetics.propensities(first[:1], {**model.values, "t": time}).sum()
    stopped = model.schedule.stops(first[:1], model.schedule.start[1], paths.times[:1])[0]
    is_late = paths.events or time - start > 1.5 * np.diff(paths.times)[paths.steps].min()
    if is_late and rate * (time - start) * paths.runs > _SURELY_MOVED and not stopped:
        raise InputError(
            f"every run has the same first row, at t = {time:g}, so the runs seem to start there."
            f" The model starts at t = {start:g}: change its `time` line, or start the runs then"
        )


def on_steps(paths: Observed, start: float, dt: float) -> Floats:
    """Times that were rounded, or summed step by step, are put back on the steps."""
    steps = (paths.times - start) / dt
    if (off := np.abs(steps - steps.round()) > _OFF_STEP).any():
        raise InputError(f"{paths.place(int(off.argmax()))} does not fall on a step of dt = {dt:g}")
    if (same := np.diff(steps.round())[paths.steps] == 0).any():
        raise InputError(
            f"{paths.place(int(paths.steps[same][0]))} and the next row are less than one step of"
            f" dt = {dt:g} apart"
        )
    return step_times(start, dt, steps.round())
