"""Paths and summaries as cubes, ready for a file, pandas or xarray."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.runner import NUMBERS_IN_A_CHUNK, Runner
from scm_dsl._ensemble.series import Series, apart, side_by_side
from scm_dsl._ensemble.summaries import Digest, Outcomes, peak_times, runs_last
from scm_dsl._formats.layouts import Block, Cube

PER_RUN = ("final", "peak", "peak_time")


def _numbers(job: Job, series: Sequence[Series]) -> int:
    return len(job.times) * sum(len(each.elements) for each in series)


def paths_cube(runner: Runner, series: Sequence[Series]) -> Cube:
    job = runner.job
    chunks = runner.chunks(runner.ranges(_numbers(job, series)))
    blocks = ([each.values(job, chunk) for each in series] for chunk in chunks)
    variables = [each.variable for each in series]
    # A swept parameter may be among the series too.
    kept = {column for variable in variables for column in variable.columns}
    sweep = {name + "(0)" * (name in kept): column for name, column in job.headed_sweep.items()}
    return Cube(variables, sweep, job.runs, job.times, blocks, job.metadata("paths"))


def statistic_names(quantiles: Iterable[float]) -> list[str]:
    return ["mean", "sd", *(f"q{100 * each:.12g}" for each in quantiles), "quantile_error"]


def summary_cube(digest: Digest) -> Cube:
    job, names = digest.job, statistic_names(digest.quantiles)
    variables = [each.variable.within(name) for each in digest.series for name in names]
    step = max(1, NUMBERS_IN_A_CHUNK // digest.statistics[0].size)
    blocks = (
        [
            part[:, statistic]
            for part in apart(digest.series, digest.statistics[at : at + step])
            for statistic in range(len(names))
        ]
        for at in range(0, len(digest.statistics), step)
    )
    metadata = job.metadata("summary", pooled=digest.pooled)
    return Cube(
        variables, {} if digest.pooled else job.headed_sweep, None, job.times, blocks, metadata
    )


class _OutcomesTask:
    def __init__(self, series: Sequence[Series]) -> None:
        self._series = series

    def __call__(self, job: Job, runs: range, threads: int) -> Outcomes:
        return Outcomes.of(runs_last(side_by_side(self._series, job, job.chunk(runs, threads))))


def streamed_outcomes(runner: Runner, series: Sequence[Series]) -> Iterator[Outcomes]:
    return runner.map(_OutcomesTask(series), runner.ranges(_numbers(runner.job, series)))


def outcome(job: Job, series: Series, which: str, stored: NDArray[Any]) -> NDArray[Any]:
    """One of `PER_RUN` in its proper type, from the narrow one in which it is kept."""
    if which == "peak_time":
        return peak_times(job, stored)
    return stored.astype(float if job.method == "ode" or series.kind == "formula" else np.int64)


def per_run_cube(job: Job, series: Sequence[Series], pieces: Iterable[Outcomes]) -> Cube:
    def block(piece: Outcomes) -> Block:
        fields = [apart(series, field[:, None]) for field in piece]
        return [
            outcome(job, each, which, field[at])
            for at, each in enumerate(series)
            for which, field in zip(PER_RUN, fields, strict=True)
        ]

    variables = [each.variable.within(which) for each in series for which in PER_RUN]
    metadata = job.metadata("per-run", times=job.times.tolist())
    return Cube(variables, job.headed_sweep, job.runs, None, map(block, pieces), metadata)
