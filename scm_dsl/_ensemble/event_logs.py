"""A job's runs with a row for every event."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._ensemble.dates import as_times
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.runner import NUMBERS_IN_A_CHUNK
from scm_dsl._io.writers.layouts import Block, OutputTable, free_name
from scm_dsl._io.writers.times import Dating
from scm_dsl._runtime.machine import usable_memory
from scm_dsl._runtime.options import require_memory
from scm_dsl._runtime.results import EventHistory
from scm_dsl._runtime.simulation import FEWER_EVENTS, log_events

_FIRST_TRIAL = 32  # runs; enough for a standard error
_GROWTH = 16  # from one trial to the next, and to the whole job, so they add at most 7% to its time
_STANDARD_ERRORS = 4  # a log that fits is then all but never refused


def logged(
    job: Job, until: Any, first: int | None, threads: int | None
) -> tuple[EventHistory, dict[str, Any]]:
    """The log and its metadata. The first few runs tell early whether the rest can fit."""
    until = as_times(job.network, until, "until")
    trial, numbers = _FIRST_TRIAL, (2 + job.width) * job.spec.runs  # with a time and a reaction
    while trial * _GROWTH <= job.spec.runs:
        sample = log_events(job.model, replace(job.spec, runs=trial), until, first, threads)
        rows = np.diff(sample.offsets)
        error = _STANDARD_ERRORS * rows.std(ddof=1) / trial**0.5
        require_memory(int((rows.mean() - error) * numbers), advice=FEWER_EVENTS)
        if (rows.mean() + error) * numbers * 8 < usable_memory() / 2:
            break
        trial *= _GROWTH
    log = log_events(job.model, job.spec, until, first, threads)
    end = job.network.time.stop if until is None else float(until)
    limits = {"until": end if np.isfinite(end) else None, "first": first and int(first)}
    return log, job.metadata("events", **limits)


def event_table(log: EventHistory, metadata: dict[str, Any], calendar: date | None) -> OutputTable:
    """A run that was watched past its last event gets a closing row, which says how long."""
    dating = Dating(calendar, whole_days=False) if calendar else None
    ours = ["run", "time", *["date"] * bool(dating), "reaction"]
    *index, reaction = (free_name(name, log.compartments) for name in ours)
    closed = (log.ends > log.times[log.offsets[1:] - 1]) & np.isfinite(log.ends)
    names, rows = [*index, *log.compartments, reaction], len(log.times) + int(closed.sum())
    return OutputTable(names, rows, _blocks(log, closed, len(names), dating), metadata)


def _blocks(
    log: EventHistory, closed: NDArray[np.bool_], width: int, dating: Dating | None
) -> Iterator[Block]:
    names, step = np.array([*log.reaction_names, ""], object), max(1, NUMBERS_IN_A_CHUNK // width)
    for at in range(0, len(log.times), step):
        rows = np.arange(at, min(at + step, len(log.times)))
        runs = np.searchsorted(log.offsets, rows, side="right") - 1
        twice = 1 + (closed[runs] & (rows == log.offsets[runs + 1] - 1))
        rows, runs = np.repeat(rows, twice), np.repeat(runs, twice)
        closing = np.diff(rows, prepend=-1) == 0
        times = np.where(closing, log.ends[runs], log.times[rows])
        reactions = names[np.where(closing, -1, log.reactions[rows])]
        dates = [dating.dates(times)] if dating else []
        groups = (runs, times, *dates, log.states[rows], reactions)
        yield [group.reshape(len(rows), 1, -1) for group in groups]
