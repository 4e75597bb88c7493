"""From a model and a run spec to trajectories, or to an event log."""

import math
import numbers
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._base.errors import OptionError, SimulationError
from scm_dsl._runtime.grids import STEP_SLACK, Floats
from scm_dsl._runtime.kernel.launch import Batch, LogSpace, Prepared
from scm_dsl._runtime.options import (
    RunSpec,
    chosen_runs,
    chosen_threads,
    require_memory,
    whole_option,
)
from scm_dsl._runtime.results import EventHistory, Trajectories
from scm_dsl._runtime.settings.dates import time_text
from scm_dsl._runtime.settings.overrides import model_numbers, real_array
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import Start, runs_alike, start_of
from scm_dsl._runtime.values import count_problem, parameter_values

FEWER_EVENTS = "an event log is held whole, so ask for fewer runs or an earlier end"


def run(
    model: ModelSpec, spec: RunSpec, select: range | None = None, threads: int | None = None
) -> Trajectories:
    """All the runs of the spec, or those in `select`."""
    threads, runs = chosen_threads(threads), chosen_runs(select, spec.total)
    if spec.method.stochastic:
        batch = Batch(model, spec, runs, threads)
        due = batch.ticks.time(batch.ticks.nearest(spec.times)) if batch.ticks else spec.times
        made = _simulated(model, spec, batch, due)
    else:
        made = _solved(model, spec, runs)
    if spec.resume:
        rows, earlier = spec.resume.rows(np.arange(runs.start, runs.stop)), spec.resume.checkpoint
        for at, index in enumerate(spec.counted):
            if (before := earlier.firings.get(model.reactions[index].name)) is not None:
                made.firings[:, :, at] += before[rows, None].astype(made.firings.dtype)
    return made


def _simulated(model: ModelSpec, spec: RunSpec, batch: Batch, due: Floats) -> Trajectories:
    size = runs_alike(model, spec)

    def prepare(groups: slice) -> Prepared:
        start = start_of(model, spec, np.arange(groups.start, groups.stop) * size)
        if model.has.random_start:
            _keep_drawn(batch.made, groups, start)
        return Prepared(start, due)

    return batch.run(prepare, size)


def _keep_drawn(made: Trajectories, runs: slice, start: Start) -> None:
    rows = slice(runs.start - made.runs.start, runs.stop - made.runs.start)
    for at, name in enumerate(start.first.model.drawn_parameters):
        made.drawn[rows, at] = start.first[name]


def _solved(model: ModelSpec, spec: RunSpec, runs: range) -> Trajectories:
    """Runs with one start are solved once. A warning is kept once for its line."""
    made, size = Trajectories.empty(model, spec, runs), runs_alike(model, spec)
    warned: dict[tuple[str, int], Diagnostic] = {}
    firsts = range(runs.start // size * size, runs.stop, size)
    solutions = spec.method.prepare(model, spec, firsts)
    for first in firsts:
        try:
            solution = next(solutions)
        except SimulationError as error:
            error.parameter_set = first // spec.runs
            if size < spec.runs:
                error.run = first
                error.placed(f"run {first}")
            raise
        rows = slice(max(0, first - runs.start), first + size - runs.start)
        made.states[rows], made.firings[rows], made.changing[rows] = solution.outputs
        if model.has.stop_rules:
            made.stop_time[rows] = solution.stop_time
        if model.has.random_start:
            made.drawn[rows] = solution.drawn
        for each in solution.diagnostics:
            warned.setdefault((each.code, each.line), each)
    return replace(made, diagnostics=tuple(warned.values()))


def log_events(
    model: ModelSpec, spec: RunSpec, until: float | None, first: int | None, threads: int | None
) -> EventHistory:
    """Every change up to `until`, or each run's `first` firings. The spec's times are not read."""
    if spec.sweep:
        raise OptionError("an event log has no sets, so it cannot resume a sweep", "resume")
    until = model.stop if until is None else until
    if model.has.calendar and not isinstance(until, numbers.Real):
        until = model_numbers(model, "until", until, "until").tolist()
    if not (isinstance(until, numbers.Real) and float(until) >= spec.start):
        message = f"until must be a time from {time_text(model, spec.start)} on, not {until!r}"
        raise OptionError(message, "until")
    most = math.inf if first is None else float(whole_option("first", first, 1))
    spec = replace(spec, times=np.array([min(float(until), sys.float_info.max)]))
    batch = Batch(model, spec, range(spec.runs), chosen_threads(threads))
    counts = len(model.compartments)

    # The runs are made twice: the first pass finds how much room each needs.
    batch.log = LogSpace(np.zeros(spec.runs, np.int64), most)
    _simulated(model, spec, batch, spec.times)
    offsets = np.concatenate([[0], np.cumsum(batch.log.cursors)])
    require_memory(int(offsets[-1]) * (2 + len(model.variables)), advice=FEWER_EVENTS)
    reals = np.empty((offsets[-1], 1 + len(model.variables) - counts))
    words = np.empty((offsets[-1], 1 + counts), np.int64)
    batch.log = LogSpace(offsets[:-1].copy(), most, reals, words)
    made = _simulated(model, spec, batch, spec.times)

    cut_short = np.add.reduceat(words[:, 0] >= 0, offsets[:-1], dtype=np.int64) >= most
    watched = np.fmin(made.stop_time, float(until)).clip(spec.start)  # some had stopped before
    ends = np.where(cut_short, reals[offsets[1:] - 1, 0], watched)
    rows = reals[:, 0], words[:, 1:], words[:, 0], reals[:, 1:]
    names = tuple(model.compartments), tuple(reaction.name for reaction in model.reactions)
    return EventHistory(offsets, *rows, ends, spec.seed, *names, made.drawn, made.stop_time)


def restart(
    model: ModelSpec,
    spec: RunSpec,
    states: Any,
    parameters: tuple[Any, Any],
    span: Any,
    threads: int | None,
) -> Trajectories:
    """`spec.runs` runs from each state, each with one output. `span` is their starts and ends.

    `parameters` has each state's changing parameters and its drawn ones; either may be None.
    The events at a start are taken to have happened.
    """
    begun = real_array("states", states, "states").reshape(-1, len(model.compartments))
    if problem := count_problem(begun, whole=True):
        raise OptionError(f"a state to restart from holds {problem}", "states")
    starts, ends = (np.broadcast_to(real_array("times", t, "times"), len(begun)) for t in span)
    changing, drawn = parameters
    if not spec.method.stochastic:
        raise OptionError("a restart needs a stochastic method", "method")
    if drawn is None and not set(model.drawn_parameters) <= spec.params.keys():
        raise OptionError("a restart needs the values of the random parameters", "params")
    runs = range(len(begun) * spec.runs)
    spec = replace(spec, times=np.array([ends.max(initial=spec.start)]))
    batch, steps = Batch(model, spec, runs, chosen_threads(threads)), np.zeros(len(begun))
    if ticks := batch.ticks:
        steps = ticks.nearest(starts)
        starts, ends = ticks.time(steps), ticks.time(ticks.nearest(ends))
    if (ends < starts).any():
        raise OptionError("a restart needs ends that follow the starts", "times")

    def prepare(sets: slice) -> Prepared:
        def named(names: Iterable[str], table: Any) -> dict[str, Floats]:
            columns = () if table is None else np.asarray(table, float)[sets].T
            return dict(zip(names, columns, strict=table is not None))

        first = parameter_values(
            model, {**spec.params, **named(model.drawn_parameters, drawn)}, spec.start
        )
        state = named(model.compartments, np.rint(begun)) | named(
            model.changing_parameters, changing
        )
        now = first.at(starts[sets], state.items())
        start = Start(first, now, now, starts[sets] + STEP_SLACK * (spec.dt or 0.0))
        return Prepared(start, ends[sets, None], steps[sets])

    return batch.run(prepare, spec.runs)
