"""Fitting observed rows to the model's clock and to the method."""

from dataclasses import replace

import numpy as np

from scm_dsl._core.errors import InputError
from scm_dsl._verification.case import Subject
from scm_dsl._verification.paths import Observed

_FEWEST_EVENTS = 30


def from_start(subject: Subject, paths: Observed, method: str) -> Observed:
    """Give each run a row at the start time. Its first step is then judged like any other."""
    start, firsts = subject.network.time.start, paths.offsets[:-1]
    if (paths.times[firsts] < start).any():
        raise InputError(
            f"the data has a row before the model starts at t = {start:g}:"
            f" {paths.place(int(firsts[paths.times[firsts].argmin()]))}"
        )
    late = paths.times[firsts] > start
    if not late.any():
        return paths
    state = subject.schedule.start[0] if method == "ode" else subject.schedule.start[0].round()
    notes = paths.notes
    if (paths.states[firsts] == state).all() and paths.runs > 1 and not paths.events:
        notes += (
            f"every run is still in its initial state at t = {paths.times[0]:g}, and the model"
            f" starts at t = {start:g}: check that the times are not counted from 1",
        )
    return replace(
        paths,
        offsets=paths.offsets + np.concatenate([[0], np.cumsum(late)]),
        times=np.insert(paths.times, firsts[late], start),
        states=np.insert(paths.states, firsts[late], state, axis=0),
        notes=notes,
    )


def assume_dt(paths: Observed) -> tuple[float, Observed]:
    spans = np.diff(paths.times)[paths.steps]
    dt = float(f"{np.median(spans):.9g}") if len(spans) else 1.0
    note = f"no dt was given, so each gap of {dt:g} between rows is taken as one step"
    return dt, replace(paths, notes=(*paths.notes, note))


def on_steps(paths: Observed, start: float, dt: float) -> Observed:
    """Times that were rounded, or summed step by step, are put back on the steps."""
    steps = (paths.times - start) / dt
    if (off := np.abs(steps - steps.round()) > 0.02).any():
        raise InputError(f"{paths.place(int(off.argmax()))} does not fall on a step of dt = {dt:g}")
    if (same := np.diff(steps.round())[paths.steps] == 0).any():
        raise InputError(
            f"{paths.place(int(paths.steps[same][0]))} and the next row are less than one step of"
            f" dt = {dt:g} apart"
        )
    return replace(paths, times=start + dt * steps.round())


def recognise_log(subject: Subject, paths: Observed) -> Observed:
    """Take the rows as every event if they plainly are. Judged as samples, they would fail."""
    rows = paths.steps[~np.isin(paths.steps + 1, paths.last)][:5000]
    if len(rows) < _FEWEST_EVENTS or len(np.unique(paths.times[rows + 1])) < 0.9 * len(rows):
        return paths
    jumps = paths.states[rows + 1] - paths.states[rows]
    if (subject.kinetics.identify(np.nan_to_num(jumps)) >= 0).mean() < 0.95:
        return paths
    note = "each row is one reaction on from the last, so the rows are taken as every event"
    return replace(paths, events=True, notes=(*paths.notes, note))
