"""A verification report as HTML: one page with no script, which fetches nothing."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, partial
from itertools import cycle
from math import floor, isfinite, log10

import jinja2
import numpy as np
from markupsafe import Markup

from scm_dsl._analysis import analyse
from scm_dsl._base.version import VERSION
from scm_dsl._base.wording import joined
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.products import gathered
from scm_dsl._io.array_types import Floats
from scm_dsl._io.files import bundled
from scm_dsl._model.flat import FlatNetwork, Reaction, stem
from scm_dsl._model.shorthands import as_written
from scm_dsl._verification.reference.randomness import Randomness
from scm_dsl._verification.report import Estimates, Judgement, RateEstimate
from scm_dsl._views.derivation.markup import derivation_html
from scm_dsl._views.report import charts
from scm_dsl._views.report.flow import colours, flow_svg
from scm_dsl._views.report.svg import shorten
from scm_dsl._views.statements import event_rows, random_starts

_MAX_PANELS, _MAX_ESTIMATORS, _MAX_ROWS, _OPEN_RATES = 12, 12, 200, 12
_MAX_LINES = 300  # in all the time series together, which bounds the size of the page


def report_html(report: Judgement) -> str:
    """A whole page."""
    return _render(report, page=True)


def report_fragment(report: Judgement) -> str:
    """The view in a notebook, whose styles reach nothing outside it."""
    return _render(report, page=False)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = lambda value: f"{value:.4g}".replace("-", "−")
    return environment.get_template("report.html.j2")


def _render(report: Judgement, *, page: bool) -> str:
    network = as_written(report._network, report._values)
    rates, scale = _rates(report)
    estimates = [each for each in report._estimates if len(each.values)]
    panels, drawn = _panels(report)
    return _template().render(
        page=page,
        report=report,
        network=network,
        version=VERSION,
        sentence=partial(_sentence, _names(network)),
        flow=flow_svg(network, {row.name for row in rates if row.off}),
        reactions=_reactions(network),
        events=event_rows(network),
        values=_values(report),
        random_starts=_random_starts(network, Randomness(report._network, report._given).uses),
        derivation=Markup(derivation_html(network, analyse(network, overrides=report._values))),
        panels=panels,
        drawn=drawn,
        families=len(colours(network)),
        estimators=[(each, _histograms(each)) for each in estimates[:_MAX_ESTIMATORS]],
        more_estimators=len(estimates[_MAX_ESTIMATORS:]),
        rates=rates,
        scale=scale,
        parameters=[each for each in report.parameters if each.estimate is not None],
        joined=joined,
        open_rates=_OPEN_RATES,
        max_rows=_MAX_ROWS,
    )


def _values(report: Judgement) -> dict[str, str]:
    """The parameters and initial counts that were tested, with the start of each array."""
    groups = defaultdict(list)
    for name, value in report._values.items():
        groups[stem(name)].append(f"{value:.10g}")
    return {
        name: f"[{shorten(', '.join(values), 60)}]" if len(values) > 1 else values[0]
        for name, values in list(groups.items())[:_MAX_ROWS]
    }


def _random_starts(network: FlatNetwork, names: Collection[str]) -> list[str]:
    """Of these names, the first of each array."""
    first: dict[str, str] = {}
    for name, formula in random_starts(network).items():
        if name in names:
            first.setdefault(stem(name), f"{name} = {shorten(formula, 60)}")
    return list(first.values())[:_MAX_ROWS]


def _names(network: FlatNetwork) -> set[str]:
    named = (network.compartments, network.parameters, network.lets, network.reactions)
    return {stem(each.name) for group in named for each in group}


def _sentence(names: set[str], text: str) -> str:
    """With a full stop, and a capital unless that would change one of the model's names."""
    first = re.match(r"([a-z]+)[ ,]", text)
    if first and first[1] not in names:
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else f"{text}."


@dataclass(frozen=True)
class _ReactionRow:
    name: str
    equation: str
    propensity: str
    others: int
    """How many more strata have this reaction."""


def _reactions(network: FlatNetwork) -> list[_ReactionRow]:
    order = {name: at for at, name in enumerate(network.compartment_names)}
    groups: defaultdict[tuple[str, int], list[Reaction]] = defaultdict(list)
    for reaction in network.reactions:
        groups[stem(reaction.name), reaction.line].append(reaction)
    return [
        _ReactionRow(
            first.name,
            " ".join(
                part or "∅" for part in map(str.strip, first.equation.partition("->"))
            ).replace(" -> ", " → "),
            shorten(to_text(gathered(first.propensity, order)), 160),
            len(rest),
        )
        for first, *rest in groups.values()
    ]


@dataclass(frozen=True)
class _SeriesFigure:
    legend: dict[str, str]
    """Names and their colours."""
    chart: Markup


def _totals(report: Judgement) -> dict[str, Floats]:
    """Of the compartments that the data has, and of any other columns that stand for the rest."""
    paths, network = report._paths, report._network
    columns = dict(zip(network.compartment_names, paths.states.T, strict=True)) | {**paths.series}
    left_out = {*paths.missing, *(each.name for each in network.parameters)}
    totals: dict[str, Floats] = {}
    with np.errstate(all="ignore"):
        for name in (name for name in columns if name not in left_out):
            family = re.sub(r"\[.*\]", "", name)
            totals[family] = totals.get(family, 0) + columns[name]
    return totals


def _panels(report: Judgement) -> tuple[list[_SeriesFigure], int]:
    """Time series, with strata summed, and how many runs they show."""
    paths, own = report._paths, colours(report._network)
    totals = dict(list(_totals(report).items())[:_MAX_PANELS])
    palette = {name: own.get(name, spare) for name, spare in zip(totals, cycle(own.values()))}
    peaks = [np.abs(total[np.isfinite(total)]).max(initial=0) for total in totals.values()]
    # One panel, as in the paper, while its lines can be told apart and none is flattened.
    together = len(palette) <= 5 and max(peaks) / 25 <= min(peaks)
    runs = [paths.rows(run) for run in range(min(paths.runs, _MAX_LINES // len(palette)))]
    times = [paths.times[rows] for rows in runs]
    panels = []
    for legend in [palette] if together else [dict([pair]) for pair in palette.items()]:
        lines = [(colour, [totals[name][rows] for rows in runs]) for name, colour in legend.items()]
        panels.append(_SeriesFigure(legend, charts.time_series(times, lines)))
    return panels, len(runs)


@dataclass(frozen=True)
class _EstimatorFigure:
    title: str
    chart: Markup
    beyond: float


def _histograms(estimates: Estimates) -> list[_EstimatorFigure]:
    truth = ("scm-truth", estimates.true_value)
    marks = [*(("scm-quartile", each) for each in estimates.quartiles), truth]
    whole = charts.histogram(estimates.values, [*marks, ("scm-mode", estimates.mode)])
    figures = [_EstimatorFigure("Every run and time", *whole)]
    means = estimates.run_means[np.isfinite(estimates.run_means)]
    if len(means) > 1:
        marks = [("scm-quartile", each) for each in np.quantile(means, [0.25, 0.5, 0.75])]
        figures.append(
            _EstimatorFigure("The mean of each run", *charts.histogram(means, [*marks, truth]))
        )
    return figures


@dataclass(frozen=True)
class _RateRow:
    name: str
    off: bool = False
    chart: Markup | None = None
    estimate: str = ""
    bounds: str = ""
    detectable: str = ""


def _rates(report: Judgement) -> tuple[list[_RateRow], Markup]:
    ends = [end for rate in report.rates for end in (rate.low, rate.high) if end is not None]
    centres = [rate.estimate for rate in report.rates if rate.estimate is not None]
    # One barely measured rate must not squeeze the others into dots: its interval runs off the end.
    widths = np.abs(np.array(ends) - 1)
    reach = 6 * np.median(widths[np.isfinite(widths)]) if np.isfinite(widths).any() else 0.01
    shown = np.clip(ends, min([1, *centres]) - reach, max([1, *centres]) + reach)
    axis = charts.ChartAxis.around([1.0, *centres, *shown], margin=0.06)
    rows = [_rate_row(rate, axis, failed=report.verdict == "fail") for rate in report.rates]
    if not any(row.chart for row in rows):
        return [], Markup()  # as for an ODE, or a fault of structure
    if len(rows) > _OPEN_RATES:
        rows.sort(key=lambda row: (not row.off, row.chart is None))
    return rows, charts.interval_scale(axis)


def _rate_row(rate: RateEstimate, axis: charts.ChartAxis, *, failed: bool) -> _RateRow:
    detectable = "" if rate.detectable is None else f"{float(f'{100 * rate.detectable:.2g}'):g}%"
    if rate.estimate is None or rate.low is None or rate.high is None:
        return _RateRow(rate.name, detectable=detectable)
    width = rate.high - rate.low
    digits = min(8, max(1, 1 - floor(log10(width)))) if isfinite(width) and width > 0 else 3
    return _RateRow(
        rate.name,
        failed and not rate.low <= 1 <= rate.high,
        charts.interval(axis, rate.low, rate.estimate, rate.high),
        f"{rate.estimate:.{digits}f}",
        f"{rate.low:.{digits}f} to {rate.high:.{digits}f}",
        detectable,
    )
