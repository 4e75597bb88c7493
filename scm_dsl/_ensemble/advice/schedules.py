"""Timed events that do not fall within the runs as their user will expect."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._ensemble.dates import time_parameters
from scm_dsl._ensemble.job import Job
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Number
from scm_dsl._io.tables import disguised_days
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._runtime.grids import STEP_SLACK, Floats
from scm_dsl._runtime.settings.dates import time_text

_RUNS_READ = 1000  # spread over all the sets

FirstFirings = dict[frozenset[str], list[tuple[Event, Floats]]]
"""Timed events by what they change, which an edit of the model seldom alters, with the time at
which each first fires in some runs. A time that is still to be drawn is NaN."""


def idle_repeats(job: Job) -> Iterator[Diagnostic]:
    """An `every` with no `from` counts from the model's start, so it sits out a burn-in."""
    model, start = job.model, job.spec.start
    if job.spec.resume or start >= model.start:
        return
    for event in job.network.events:
        if event.repeat and event.repeat.first:
            yield _warning(
                event,
                f"counts from the model's start, {time_text(model, model.start)}, so it does not"
                " fire until after that: give it a `from`, or start the `time` line earlier",
            )


def numbers_for_dates(job: Job) -> Iterator[Diagnostic]:
    """A time that the runs never reach, and that would be a date in a file."""
    if not (calendar := job.network.calendar):
        return
    end = job.time_axis[-1:][0]
    values = {p.name: p.value.value for p in job.network.parameters if isinstance(p.value, Number)}
    values.update(job.spec.params)
    values.update({name: np.max(column) for name, column in job.spec.sweep.items()})
    late = {
        name: days[0]
        for name, value in values.items()
        if value > end and (days := disguised_days([value], calendar))
    }
    for name in sorted(late.keys() & time_parameters(job.network)) if late else ():
        message = (
            f"{name} = {values[name]:.15g} is so many days after {calendar}, which the runs never"
            f" reach: if it is a date, write {calendar + timedelta(days=late[name])}"
        )
        yield Diagnostic("missed-event", message, "", "", 0, severity="warning")


def moved_events(job: Job) -> Iterator[Diagnostic]:
    """Those that a scenario or an edit puts behind resumed runs, or ahead of them once more."""
    spec, resume = job.spec, job.spec.resume
    if resume is None or not any(each.timed for each in job.network.events):
        return
    runs = np.linspace(0, job.total - 1, min(job.total, _RUNS_READ)).astype(np.int64)
    earlier, rows = resume.checkpoint, resume.rows(runs)
    kept = {name: each[rows] for name, each in earlier.drawn.items() if name not in resume.fresh}
    before = _first_firings(job.maker or job.network, earlier.overrides(rows), len(runs))
    after = _first_firings(job.network, spec.overrides(runs // spec.runs) | kept, len(runs))
    passed = spec.start + STEP_SLACK * (earlier.dt or 0.0)
    for targets, events in after.items():
        yield from _moved(job, before.get(targets, []), events, passed)


def _moved(
    job: Job, before: list[tuple[Event, Floats]], after: list[tuple[Event, Floats]], passed: float
) -> Iterator[Diagnostic]:
    """Among events that change the same things. The nearest to the start is the one to name."""
    fired, behind = (sum(times <= passed for _, times in each) for each in (before, after))
    start = time_text(job.model, job.spec.start)
    missed = [(t, e) for e, times in after for t in times[(behind > fired) & (times <= passed)]]
    again = [(t, e) for e, times in after for t in times[(behind < fired) & (times > passed)]]
    if missed:
        time, event = max(missed, key=lambda each: each[0])
        yield _warning(
            event,
            f"does not fire at {time_text(job.model, time)}, since the runs go on from just after"
            f" {start}: make it later, or resume from an earlier output",
        )
    elif again and len(before) == len(after):
        time, event = min(again, key=lambda each: each[0])
        yield _warning(
            event,
            f"has fired in the runs to resume, and fires again at {time_text(job.model, time)}:"
            " to put it off, resume from an output before it",
        )


def _first_firings(network: FlatNetwork, given: Mapping[str, Any], runs: int) -> FirstFirings:
    values = StartingValues(network, {**dict.fromkeys(network.drawn_parameters, np.nan), **given})
    found: FirstFirings = defaultdict(list)
    for event in (each for each in network.events if each.timed):
        (time,) = evaluate([event.condition], values)
        if event.repeat:
            time = time + event.repeat.first * evaluate([event.repeat.period], values)[0]
        found[frozenset(event.targets)].append((event, np.broadcast_to(time, runs)))
    return found


def _warning(event: Event, text: str) -> Diagnostic:
    message = f"the event on line {event.line} {text}"
    return Diagnostic("missed-event", message, "", "", event.line, severity="warning")
