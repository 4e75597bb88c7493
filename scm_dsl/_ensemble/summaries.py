"""The mean, standard deviation and quantiles across runs, without keeping the paths.

Runs are summarised in groups: each set, or all of them pooled. They are taken in pieces whose edges
depend on the job alone, so threads and workers change no bit. A group that fits in one piece is
sorted; a larger one goes through an `Accumulator`. A cell is one column at one time.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.outcomes import RunOutcomes, constant_series
from scm_dsl._ensemble.runner import (
    COPIES,
    NUMBERS_IN_A_CHUNK,
    Runner,
    cut,
    regrouped,
    runs_that_fit,
)
from scm_dsl._ensemble.series import Series, apart, columns_of, runs_last, side_by_side
from scm_dsl._ensemble.state import stop_heading
from scm_dsl._ensemble.statistics.accumulator import (
    Accumulator,
    Statistics,
    Subtotal,
    statistics_of,
)
from scm_dsl._ensemble.statistics.histogram import bins_for
from scm_dsl._ensemble.statistics.stops import StopStatistics, StopTally
from scm_dsl._io.writers.layouts import Block, Cube, Variable, free_name
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.options import require_memory

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_PIECES_IN_A_TASK = 32  # at most, since a worker sends back the moments of each
_THREADS_FOR_A_PIECE = 8  # more than these need several pieces in a chunk to stay busy
_TIMES_SUMMARISED = 2**16  # at once; each column then takes about 20 MB, or 90 MB with histograms


@dataclass(frozen=True, eq=False, repr=False)
class SummaryStatistics:
    job: Job
    series: Sequence[Series]
    quantiles: tuple[float, ...]
    pooled: bool
    statistics: Statistics
    """`(groups, statistics, times, columns)`"""
    outcomes: list[RunOutcomes]
    """In pieces, since joining them would for a moment take twice the memory."""
    stops: StopStatistics | None
    """If the model has a `stop when`."""

    @cached_property
    def places(self) -> dict[str, int]:
        """Where each column stands."""
        return {column: at for at, column in enumerate(columns_of(self.series))}

    def cube(self) -> Cube:
        step = max(1, NUMBERS_IN_A_CHUNK // self.statistics[0].size)
        blocks = (self.block(slice(at, at + step)) for at in range(0, len(self.statistics), step))
        return _cube(self.job, self.series, self.quantiles, self.pooled, blocks)

    def block(self, groups: slice = slice(None), times: slice = slice(None)) -> Block:
        """Of the cube."""
        part = self.statistics[groups, :, times]
        block = [each[:, at] for each in apart(self.series, part) for at in range(part.shape[1])]
        if self.stops:
            block.append(self.stops.shares[groups, times, None])
            block += [column[:, None, None] for column in self.stops.quantiles[groups].T]
        return block


def chosen_quantiles(quantiles: Iterable[float] | float) -> tuple[float, ...]:
    try:
        chosen = tuple(map(float, quantiles if isinstance(quantiles, Iterable) else [quantiles]))
    except (TypeError, ValueError):
        chosen = (np.nan,)
    if not all(0 <= each <= 1 for each in chosen):
        raise InputError(
            f"quantiles must be numbers from 0 to 1, such as 0.95, not {quantiles!r:.60}"
        )
    # Rounded, so that 1 - 0.95 is found again as 0.05.
    return tuple(dict.fromkeys(round(each, 12) for each in chosen))


def summarise(
    runner: Runner,
    series: Sequence[Series],
    quantiles: tuple[float, ...] = QUANTILES,
    *,
    pooled: bool = False,
    per_run: bool = False,
    runs: range | None = None,
) -> SummaryStatistics:
    """`runs` are whole groups: by default, all."""
    job, runs = runner.job, runs or range(runner.job.total)
    reducer = _Reducer(job, series, quantiles, job.total if pooled else job.spec.runs, per_run)
    shape = (len(runs) // reducer.group, len(_statistic_names(quantiles)), reducer.cells)
    reducer.require_room(job, shape)
    statistics, outcomes, done = np.empty(shape), [], 0
    tally = StopTally(job.times, reducer.group, quantiles) if job.model.has.stop_rules else None
    for reduced in reducer.shared_out(runner, runs, tally):
        outcomes += reduced.outcomes
        while reduced.statistics:
            part = reduced.statistics.pop(0)
            statistics[done : done + len(part)] = part
            done += len(part)
    by_time = statistics.reshape(*shape[:2], len(job.time_axis), -1)
    pooled = pooled and bool(job.spec.sweep)
    stops = tally.statistics() if tally else None
    return SummaryStatistics(job, series, quantiles, pooled, by_time, outcomes, stops)


def streamed_summary(
    runner: Runner, series: Sequence[Series], quantiles: tuple[float, ...], *, pooled: bool
) -> Cube:
    """With very many times, each group is summarised over one span of them after another."""
    job = runner.job
    spans = list(cut(range(len(job.time_axis)), _TIMES_SUMMARISED))
    if len(spans) == 1 or job.depends_on_times:
        return summarise(runner, series, quantiles, pooled=pooled).cube()
    blocks = (
        summarise(part, series, quantiles, pooled=pooled, runs=group).block(times=rows)
        for group in cut(range(job.total), job.total if pooled else job.spec.runs)
        for part, rows in map(runner.within, spans)
    )
    return _cube(job, series, quantiles, pooled and bool(job.spec.sweep), blocks)


def _statistic_names(quantiles: Iterable[float]) -> list[str]:
    return ["mean", "sd", *(f"q{100 * each:.12g}" for each in quantiles), "quantile_error"]


def _cube(
    job: Job,
    series: Sequence[Series],
    quantiles: Sequence[float],
    pooled: bool,
    blocks: Iterable[Block],
) -> Cube:
    names, metadata = _statistic_names(quantiles), job.metadata("summary", pooled=pooled)
    variables = [each.variable.within(name) for each in series for name in names]
    sweep = {} if pooled else job.headed_sweep
    if job.model.has.stop_rules:
        share = free_name("stopped", {*sweep, *job.model.dimensions})
        times = [f"{name}({stop_heading(job.network)})" for name in names[2:]]
        variables += [Variable(name, (name,), timed=name == share) for name in (share, *times)]
    return Cube(variables, sweep, None, job.time_axis, blocks, metadata, job.dating)


class _Reduced(NamedTuple):
    """What some runs gave: the statistics of whole groups, or a subtotal of one group."""

    statistics: list[Statistics]
    subtotal: Subtotal | None
    outcomes: list[RunOutcomes]
    stop_times: list[Floats]
    """Of each piece, unless they have been tallied."""


class _Reducer:
    """What to find, in groups of `group` runs. It is sent to the workers of a cluster."""

    def __init__(
        self,
        job: Job,
        series: Sequence[Series],
        quantiles: Sequence[float],
        group: int,
        per_run: bool,
    ) -> None:
        self.series, self.quantiles, self.group, self.per_run = series, quantiles, group, per_run
        self.constants = constant_series(job) if per_run else []
        self.cells = len(job.time_axis) * sum(each.width for each in series)
        fit = runs_that_fit(max(self.cells, len(job.time_axis) * job.width))
        self.sorts = group <= fit
        self.piece = fit // group * group if self.sorts else fit

    def cuts(self, runs: range, pieces: int = 1) -> Iterator[range]:
        """Ranges of so many pieces. None of them crosses the edge of a large group."""
        for group in [runs] if self.sorts else cut(runs, self.group):
            yield from cut(group, pieces * self.piece)

    def shared_out(
        self, runner: Runner, everything: range, tally: StopTally | None
    ) -> Iterator[_Reduced]:
        """Workers reduce, unless the pieces are too few to go round: then they send their paths."""
        pieces = min(runner.share() // self.piece, _PIECES_IN_A_TASK)
        if not (runner.cluster and pieces):
            yield self.reduce(runner, everything, tally)
            return
        accumulator, tasks = None, list(self.cuts(everything, pieces))
        for runs, reduced in zip(tasks, runner.map(self.reduce, tasks), strict=True):
            while tally and reduced.stop_times:
                tally.add(reduced.stop_times.pop(0))
            if reduced.subtotal is not None:
                accumulator = accumulator or Accumulator(self.cells, self.group)
                accumulator.merge(reduced.subtotal)
                if runs.stop % self.group == 0:
                    reduced.statistics.append(accumulator.statistics(self.quantiles)[None])
                    accumulator = None
            yield reduced

    def reduce(self, runner: Runner, runs: range, tally: StopTally | None = None) -> _Reduced:
        """`runs` are whole groups, or else whole pieces of one group."""
        statistics, outcomes, moments, accumulator = [], [], [], None
        job, stop_times = runner.job, list[Floats]()
        take_stops: Callable[[Floats], None] = tally.add if tally else stop_times.append
        with ThreadPoolExecutor(runner.threads) as pool:
            each: Any = pool.map if runner.threads > 1 else map
            for chunk in regrouped(runner.chunks(self._ranges(runner, runs)), self.cuts(runs)):
                values = runs_last(side_by_side(self.series, job, chunk))
                if job.model.has.stop_rules:
                    take_stops(chunk.stop_time)
                if self.per_run:
                    constants = [series.values(job, chunk) for series in self.constants]
                    outcomes.append(RunOutcomes.of(values, constants))
                if self.sorts:
                    rows = np.array_split(values.reshape(-1, self.group), runner.threads)
                    parts = np.hstack(list(each(statistics_of, rows, repeat(self.quantiles))))
                    statistics.append(parts.reshape(len(parts), self.cells, -1).transpose(2, 0, 1))
                    continue
                accumulator = accumulator or Accumulator(self.cells, self.group, each)
                piece = accumulator.count(values.reshape(self.cells, -1))
                if len(runs) < self.group:  # the caller adds the pieces of all tasks, in order
                    moments.append(piece)
                    continue
                accumulator.add(piece)
                if chunk.runs.stop % self.group == 0:
                    statistics.append(accumulator.statistics(self.quantiles)[None])
                    accumulator = None
        subtotal = accumulator.subtotal(moments) if accumulator else None
        return _Reduced(statistics, subtotal, outcomes, stop_times)

    def _ranges(self, runner: Runner, runs: range) -> Iterator[range]:
        """The chunks to make, which may be parts of a piece, or several."""
        wanted = self.piece * max(1, runner.threads // _THREADS_FOR_A_PIECE)
        size = min(runner.share(), max(runner.threads, wanted))
        for pieces in self.cuts(runs, -(-size // self.piece)):
            yield from cut(pieces, size)

    def require_room(self, job: Job, shape: tuple[int, int, int]) -> None:
        groups, statistics, cells = shape
        kept = 2 * math.prod(shape)  # in parts, and joined
        working = COPIES * (self.piece + 1) * cells  # a piece, and its moments
        working += 2 * statistics * cells  # the values on either side of each quantile
        working += 0 if self.sorts else cells * bins_for(cells) // 2  # a bin is half a number
        each_run = self.per_run * job.total * cells // len(job.time_axis)
        each_run += job.total * len(columns_of(self.constants))
        advice = "ask for fewer times, or name what to keep (keep, --keep)"
        advice += ", or pool the sets (pooled, --pooled)" * (groups > 1)
        advice += ", or leave out each run's final state and peak (per_run=False)" * self.per_run
        require_memory(kept + working + each_run, "the summary", advice)
