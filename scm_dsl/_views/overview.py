"""A few lines on a result: where each series ends and peaks. For a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.wording import counted
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.outcomes import STATISTICS, peak_times
from scm_dsl._ensemble.runner import Runner
from scm_dsl._ensemble.series import Series
from scm_dsl._ensemble.summaries import SummaryStatistics, summarise

MOST_ROWS = 24  # a terminal's height
_SPARK_POINTS = 100  # of a sparkline: one for each pixel in a notebook
_SHORTEST_SPARK, _LONGEST_SPARK = 10, 20  # characters; fewer show no shape
_TO_THE_MINUTE = len("2020-03-23T12:00")
_POINTS = (0.5, 0.05, 0.95)
_BARS = "▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Overview:
    title: str
    header: list[str]
    rows: list[list[str]]
    means: list[NDArray[Any]]
    """For each row, over time."""
    notes: list[str]


def description(job: Job) -> str:
    """`sir: 500 runs of gillespie, seed 1`"""
    if not job.spec.method.stochastic:
        sets = f" for {job.sets:,} sets" if job.spec.sweep else ""
        starts = f", in {job.spec.runs:,} runs" * job.starts_differ
        seed = f", seed {job.spec.seed}" * job.is_random
        return f"{job.network.name}: {job.spec.method.title}{sets}{starts}{seed}"
    sets = f"{counted(job.sets, 'set')} × " if job.spec.sweep else ""
    runs = f"{counted(job.spec.runs, 'run')} of {job.spec.method.name}"
    step = "" if job.spec.dt is None else f" at dt = {job.spec.dt:g}"
    return f"{job.network.name}: {sets}{runs}{step}, seed {job.spec.seed}"


def span(job: Job) -> str:
    times = job.times
    first, last = (_moment(job, time) for time in times[[0, -1]])
    more = f" to {last.removeprefix('t = ')} ({len(times):,} times)"
    return first + more * (len(times) > 1)


def _moment(job: Job, time: float) -> str:
    if job.dating is None:
        return f"t = {time:g}"
    return str(job.dating.dates(np.array([time]))[0])[:_TO_THE_MINUTE]


def overview_of_runs(runner: Runner, series: Sequence[Series]) -> Overview:
    """Strata are summed, and then sets are pooled, if there would be too many rows."""
    job = runner.job
    if job.sets * sum(each.width for each in series) > MOST_ROWS:
        series = [each.total() if each.width > 1 else each for each in series]
    pooled = job.sets * len(series) > MOST_ROWS
    found = summarise(runner, series[:MOST_ROWS], (), pooled=pooled, per_run=True)
    return overview_of(found, left_out=len(series[MOST_ROWS:]))


def overview_of(summary: SummaryStatistics, left_out: int = 0) -> Overview:
    job, times = summary.job, summary.job.times
    by_set = bool(job.spec.sweep) and not summary.pooled
    columns = list(summary.places)
    groups = len(summary.statistics)
    shown = list(islice(((g, c) for g in range(groups) for c in range(len(columns))), MOST_ROWS))
    rows = [
        [job.set_text(group, 3) if at == 0 else ""] * by_set
        + [columns[at], *_cells(summary, group, at)]
        for group, at in shown
    ]
    header = ["set"] * by_set + ["", f"at {_moment(job, times[-1])}"]
    header += ["peak", "time of peak"] * bool(summary.outcomes)
    notes = []
    if job.total > groups and (job.distinct_runs > 1 or summary.pooled):
        spread = "Median (5% to 95%)" if summary.outcomes else "Mean ± standard deviation"
        notes.append(f"{spread} of the runs{' of all sets' * summary.pooled}.")
    if summary.stops:
        notes += [_stops(summary, group) for group in dict.fromkeys(group for group, _ in shown)]
    if more := left_out + groups * len(columns) - len(shown):
        notes.append(f"{more:,} more rows are not shown.")
    means = [_evenly(times, summary.statistics[group, 0, :, at]) for group, at in shown]
    return Overview(f"{description(job)}, {span(job)}", header, rows, means, notes)


def _cells(summary: SummaryStatistics, group: int, at: int) -> Iterator[str]:
    if not summary.outcomes:
        mean, sd = summary.statistics[group, :2, -1, at]
        yield number(mean) + f" ± {number(sd)}" * bool(sd > 0)
        return
    size = summary.job.total // len(summary.statistics)
    for field in STATISTICS:
        every = np.concatenate([getattr(piece, field)[:, at] for piece in summary.outcomes])
        values = every[group * size : (group + 1) * size]
        points = np.quantile(values, _POINTS, method="inverted_cdf")
        if field == "peak_time":
            yield _spread(_times(summary.job, peak_times(summary.job, points)))
        else:
            yield _spread(map(number, points))


def _spread(points: Iterable[str]) -> str:
    median, low, high = points
    return median + f" ({low} to {high})" * (low != high)


def _times(job: Job, times: NDArray[Any]) -> Iterator[str]:
    return (_moment(job, each) if job.dating and each == each else number(each) for each in times)


def _stops(summary: SummaryStatistics, group: int) -> str:
    """`38% of the runs stopped, at 2.1 (0.2 to 9.5).`"""
    job, stops = summary.job, summary.stops
    assert stops is not None
    share, place = stops.shares[group, -1], f" of set {group}" * (len(stops.shares) > 1)
    if not share:
        return f"No run{place} stopped."
    when = ""
    if summary.outcomes:
        size = job.total // len(stops.shares)
        every = np.concatenate([piece.constants[:, 0] for piece in summary.outcomes])
        points = np.nanquantile(every[group * size : (group + 1) * size], _POINTS)
        when = f", at {_spread(_times(job, points))}"
    return f"{100 * share:.4g}% of the runs{place} stopped{when}."


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _evenly(times: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """At even times, as shares of the range from 0."""
    even = np.interp(np.linspace(times[0], times[-1], _SPARK_POINTS), times, values)
    even = np.nan_to_num(even, posinf=0, neginf=0)
    even -= min(0.0, even.min())
    return np.asarray(even / (even.max() or 1.0))


def overview_text(overview: Overview, width: int) -> str:
    table = [overview.header, *overview.rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    while len(widths) > 3 and sum(widths) + 2 * len(widths) > width:
        widths.pop()  # a column less is easier to read than lines that wrap
    lines = ["  ".join(["", *map(str.ljust, row, widths)]) for row in table]
    if (room := min(_LONGEST_SPARK, width - len(lines[0]) - 3)) >= _SHORTEST_SPARK:
        sparks = ["mean", *(_spark(means, room) for means in overview.means)]
        lines = [f"{line}  {spark}" for line, spark in zip(lines, sparks, strict=True)]
    parts = [overview.title, "\n".join(map(str.rstrip, lines)), " ".join(overview.notes)]
    return "\n\n".join(filter(None, parts))


def _spark(shares: NDArray[Any], length: int) -> str:
    levels = (part.mean() * len(_BARS) for part in np.array_split(shares, length))
    return "".join(_BARS[min(int(level), len(_BARS) - 1)] for level in levels)
