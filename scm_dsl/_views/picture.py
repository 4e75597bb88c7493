"""What a picture of a result shows: which series share a panel, and the numbers for each curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import Error, InputError
from scm_dsl._ensemble.job import LARGEST_ODE, Job
from scm_dsl._ensemble.runner import Runner
from scm_dsl._ensemble.series import Series, columns_of, side_by_side
from scm_dsl._ensemble.summaries import QUANTILES, SummaryStatistics, summarise
from scm_dsl._runtime.methods.ode import ODE
from scm_dsl._runtime.options import require_memory
from scm_dsl._views.overview import description

Floats = NDArray[Any]

FEW_CURVES = 8
"""More than this in a panel get shades of one scale, and neither bands nor the ODE."""
_MOST_CURVES, _MOST_PANELS = 64, 16  # more of either cannot be told apart on a page
_MOST_TOGETHER = 6  # compartments whose bands can be read in one panel
_MOST_SETS = 24  # more are likely to be draws from a distribution, and are pooled
_FEW_PATHS, _MOST_PATHS = 20, 200  # past the first, bands say more; past the second, all is ink
_MOST_TIMES = 20_000  # far more than a picture has pixels
_NUMBERS_FOR_A_POINT = 6  # our copies and Matplotlib's
_STARTS_SOLVED, _STARTS_IN_A_SET = 40, 5  # in all, and at least; each costs a solution of the ODE


@dataclass(frozen=True)
class Curve:
    label: str
    lines: Floats
    """`(lines, times)`: paths, or one median or mean."""
    bands: Floats
    """`(bands, 2, times)`, the widest first."""
    ode: Floats | None


@dataclass(frozen=True)
class Subplot:
    title: str
    curves: list[Curve]


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    times: Floats
    """Or their dates."""
    panels: list[Subplot]


@dataclass(frozen=True)
class _Drawn:
    """`(groups, ..., times, columns)` each."""

    lines: Floats
    bands: Floats
    what: str
    """What the lines are."""
    spread: str = ""


def thinned(job: Job, series: Sequence[Series]) -> Job:
    """The same runs at fewer of their times, unless the runs or an incidence depend on those."""
    by_gap = job.depends_on_times or any(each.kind == "incidence" for each in series)
    if len(job.time_axis) <= _MOST_TIMES or by_gap:
        return job
    places = np.array(_spread(len(job.time_axis), _MOST_TIMES))
    return replace(job, time_axis=job.time_axis[places], held=None)


def require_room_to_draw(job: Job, series: Sequence[Series]) -> None:
    lines = min(job.total, _FEW_PATHS * job.sets, _MOST_PATHS) + 1  # and the ODE
    curves = sum(1 if each.width > FEW_CURVES else each.width for each in series)
    points = lines * curves * len(job.time_axis)
    require_memory(_NUMBERS_FOR_A_POINT * points, "the picture", "ask for fewer times")


def picture_of_runs(
    runner: Runner,
    series: Sequence[Series],
    *,
    named: bool,
    style: str | None = None,
    ode: bool = True,
) -> Picture:
    """Many strata are summed unless they were `named`, and many sets are pooled."""
    if style not in (None, "paths", "bands"):
        raise InputError(f'style must be "paths" or "bands", not {style!r:.60}')
    job = runner.job
    pooled = job.sets > _MOST_SETS
    widest = 1 if job.sets > 1 and not pooled else _MOST_CURVES if named else FEW_CURVES
    series = [each.total() if each.width > widest else each for each in series]
    left_out, series = len(series[_MOST_PANELS:]), series[:_MOST_PANELS]
    group = job.total if pooled else job.distinct_runs
    if style == "bands" or (style is None and group > _FEW_PATHS):
        drawn = _bands(summarise(runner, series, QUANTILES, pooled=pooled))
    else:
        drawn = _paths(runner, series, pooled)
    return _picture(job, series, drawn, pooled=pooled, ode=ode, left_out=left_out)


def picture_of_summary(
    summary: SummaryStatistics, series: Sequence[Series], *, ode: bool = True
) -> Picture:
    """`series` are among those of the summary."""
    left_out, series = len(series[_MOST_PANELS:]), series[:_MOST_PANELS]
    wanted = [summary.places[column] for column in columns_of(series)]
    drawn = _bands(replace(summary, statistics=summary.statistics[..., wanted]))
    return _picture(summary.job, series, drawn, pooled=summary.pooled, ode=ode, left_out=left_out)


def _bands(summary: SummaryStatistics) -> _Drawn:
    row = {quantile: 2 + at for at, quantile in enumerate(summary.quantiles)}
    lower = sorted(each for each in row if each < 0.5 and round(1 - each, 12) in row)[:3]
    pairs = np.array([[row[each], row[round(1 - each, 12)]] for each in lower], int).reshape(-1, 2)
    spread = " and ".join(f"{100 - 200 * each:.6g}%" for each in reversed(lower))
    return _Drawn(
        summary.statistics[:, [row.get(0.5, 0)]],
        summary.statistics[:, pairs],
        "median" if 0.5 in row else "mean",
        f"the middle {spread} of runs" * bool(lower),
    )


def _paths(runner: Runner, series: Sequence[Series], pooled: bool) -> _Drawn:
    job = runner.job
    each_set = min(job.distinct_runs, max(1, _MOST_PATHS // job.sets))
    starts = (at * job.spec.runs for at in _spread(job.sets, _MOST_PATHS))
    chunks = runner.chunks(range(start, start + each_set) for start in starts)
    lines = np.array([side_by_side(series, job, chunk) for chunk in chunks])
    shown = lines.shape[0] * lines.shape[1]
    lines = lines.reshape(1, -1, *lines.shape[2:]) if pooled else lines
    what = ("runs" if shown == job.total else f"{shown} of the runs") * (
        job.is_random or job.starts_differ
    )
    return _Drawn(lines, np.empty((len(lines), 0, 2, *lines.shape[2:])), what)


def _spread(size: int, most: int) -> list[int]:
    """All the places, or as many as there is room for, evenly spaced."""
    return [round(at) for at in np.linspace(0, size - 1, min(size, most)).tolist()]


def _picture(
    job: Job, series: Sequence[Series], drawn: _Drawn, *, pooled: bool, ode: bool, left_out: int
) -> Picture:
    by_set = bool(job.spec.sweep) and not pooled and job.sets > 1
    layout = list(_by_set(job, series) if by_set else _by_name(series))
    left_out += len(layout[_MOST_PANELS:])
    layout = layout[:_MOST_PANELS]
    has_few = any(len(members) <= FEW_CURVES for _, members in layout)
    wanted = ode and has_few and job.spec.method.stochastic and not pooled
    solution, trouble = _ode(job, series) if wanted else (None, "")
    panels = []
    for title, members in layout:
        few, curves = len(members) <= FEW_CURVES, []
        for label, group, column in (members[at] for at in _spread(len(members), _MOST_CURVES)):
            bands = drawn.bands[group, : None if few else 0, ..., column]
            over = solution[group, :, column] if few and solution is not None else None
            curves.append(Curve(label, drawn.lines[group, ..., column], bands, over))
        panels.append(Subplot(title, curves))
    median = f", as its median from {len(_solved_runs(job))} of the starts" * job.starts_differ
    keys = [
        f"Lines: {drawn.what}" * bool(drawn.what),
        f"Bands: {drawn.spread}" * bool(drawn.spread and has_few),
        f"Dashed: the ODE{median}" * (solution is not None),
        "All sets are pooled" * pooled,
        trouble,
        f"At most {_MOST_CURVES} curves in a panel" * any(len(m) > _MOST_CURVES for _, m in layout),
        f"{left_out:,} more not shown" * bool(left_out),
    ]
    times = job.dating.dates(job.times) if job.dating else job.times
    return Picture(description(job), " ".join(f"{key}." for key in keys if key), times, panels)


_Layout = Iterator[tuple[str, list[tuple[str, int, int]]]]
"""Each panel's title, and the label, group and column of each of its curves."""


def _by_set(job: Job, series: Sequence[Series]) -> _Layout:
    labels = [job.set_text(at, 2) for at in range(job.sets)]
    for at, column in enumerate(columns_of(series)):
        yield column, [(label, group, at) for group, label in enumerate(labels)]


def _by_name(series: Sequence[Series]) -> _Layout:
    """A few plain compartments share a panel. Anything else may have another scale, or strata."""
    starts = np.cumsum([0, *(each.width for each in series)]).tolist()
    plain = [at for at, each in enumerate(series) if each.kind == "compartment" and each.width == 1]
    together = plain if 1 < len(plain) <= _MOST_TOGETHER else []
    if together:
        yield "", [(series[at].variable.name, 0, starts[at]) for at in together]
    for at, each in enumerate(series):
        if at not in together:
            strata = (name.partition("[")[2].rpartition("]")[0] for name in each.variable.columns)
            members = [(x * (each.width > 1), 0, starts[at] + k) for k, x in enumerate(strata)]
            yield each.variable.name, members


def _solved_runs(job: Job) -> list[int]:
    """Those of each set from whose starts the ODE is solved."""
    most = max(_STARTS_IN_A_SET, _STARTS_SOLVED // job.sets)
    return _spread(job.spec.runs, most if job.starts_differ else 1)


def _ode(job: Job, series: Sequence[Series]) -> tuple[Floats | None, str]:
    """`(sets, times, columns)`, or why there is none."""
    if job.network.carried and not job.spec.resume:
        return None, ""  # the runs have a fit's parameters, which the job does not know
    if len(job.network.compartments) > LARGEST_ODE:
        return None, "The ODE is too large to add"
    solved = replace(job, spec=replace(job.spec, method=ODE, dt=None, rtol=None), held=None)

    def solution(run: int) -> Floats:
        return side_by_side(series, solved, solved.chunk(range(run, run + 1), 1))

    try:
        firsts, runs = range(0, job.total, job.spec.runs), _solved_runs(job)
        solutions = [[solution(first + run)[0] for run in runs] for first in firsts]
        return np.median(solutions, axis=1), ""
    except Error:
        return None, "The ODE could not be solved"
