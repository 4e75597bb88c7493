"""Each run's final state, its peak and the time of that peak, without keeping the paths."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.paths import in_spans
from scm_dsl._ensemble.runner import Runner, cut
from scm_dsl._ensemble.series import Series, apart, columns_needed, runs_last, side_by_side
from scm_dsl._ensemble.state import drawn_series, stop_series
from scm_dsl._io.writers.layouts import Block, Cube

STATISTICS = ("final", "peak", "peak_time")
"""The fields of `RunOutcomes` that have a column for each of the series'."""


class RunOutcomes(NamedTuple):
    """`(runs, columns)` each, in the narrowest type that holds them: they outlive the paths."""

    final: NDArray[Any]
    peak: NDArray[Any]
    peak_time: NDArray[Any]
    """The number of the first output at the peak; or one past the last, if the peak is NaN."""
    constants: NDArray[Any]
    """With the columns of `constant_series`."""

    @classmethod
    def of(cls, values: NDArray[Any], constants: Block) -> "RunOutcomes":
        """From `(times, columns, runs)`, and the values of `constant_series`."""
        peak, times = values.max(axis=0), len(values)
        # The first time has the most left after it. NumPy's `argmax` is far slower on this axis.
        left = np.arange(times, 0, -1, dtype=np.min_scalar_type(times))[:, None, None]
        at = times - ((values == peak) * left).max(axis=0)
        fixed = np.hstack([np.empty((values.shape[2], 0)), *(each[:, 0] for each in constants)])
        return cls(values[-1].T.copy(), peak.T, at.T, fixed)

    @classmethod
    def joined(cls, parts: Sequence["RunOutcomes"], spans: Sequence[range]) -> "RunOutcomes":
        """From those of the same runs over consecutive spans of the times."""
        peaks = np.array([part.peak for part in parts])
        places = np.array([part.peak_time for part in parts], np.int64)
        places += np.array([span.start for span in spans])[:, None, None]
        peak = peaks.max(axis=0)
        first = np.where(peaks == peak, places, spans[-1].stop).min(axis=0)
        return cls(parts[-1].final, peak, first, parts[-1].constants)


def constant_series(job: Job) -> list[Series]:
    """What has one value in a run: when it stopped, and then the parameters that it drew."""
    return [*stop_series(job), *drawn_series(job)]


def peak_times(job: Job, places: NDArray[Any]) -> NDArray[Any]:
    found = places < len(job.time_axis)
    return np.where(found, job.time_axis[np.where(found, places, 0)], np.nan)


def widened(job: Job, series: Series, field: str, stored: NDArray[Any]) -> NDArray[Any]:
    """A field of `RunOutcomes` as a user sees it."""
    if field == "peak_time":
        return peak_times(job, stored)
    whole = job.spec.method.stochastic and series.kind not in ("formula", "reproduction")
    return stored.astype(np.int64 if whole else float)


def streamed_outcomes(runner: Runner, series: Sequence[Series]) -> Iterator[RunOutcomes]:
    spans = runner.spans(columns := columns_needed(series))
    ranges = runner.ranges(columns) if len(spans) == 1 else cut(range(runner.job.total), 1)
    return runner.map(partial(_outcomes, series, spans), ranges)


def _outcomes(
    series: Sequence[Series], spans: list[range], runner: Runner, runs: range
) -> RunOutcomes:
    job, constants, edge = runner.job, constant_series(runner.job), len(series)
    if len(spans) == 1:
        values = runs_last(side_by_side(series, job, chunk := runner.chunk(runs)))
        return RunOutcomes.of(values, [each.values(job, chunk) for each in constants])
    parts = [
        RunOutcomes.of(runs_last(np.concatenate(block[:edge], axis=2)), block[edge:])
        for block in in_spans(runner, [*series, *constants], runs, spans)
    ]
    return RunOutcomes.joined(parts, spans)


def outcomes_cube(job: Job, series: Sequence[Series], pieces: Iterable[RunOutcomes]) -> Cube:
    constants = constant_series(job)

    def block(piece: RunOutcomes) -> Block:
        fields = {name: apart(series, getattr(piece, name)[:, None]) for name in STATISTICS}
        found = [
            widened(job, each, name, field[at])
            for at, each in enumerate(series)
            for name, field in fields.items()
        ]
        return found + apart(constants, piece.constants[:, None]) if constants else found

    variables = [each.variable.within(name) for each in series for name in STATISTICS]
    variables += [each.variable for each in constants]
    metadata = job.metadata("per-run", times=job.time_axis)
    return Cube(variables, job.headed_sweep, job.spec.runs, None, map(block, pieces), metadata)
