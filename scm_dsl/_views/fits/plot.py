"""The data over the fitted bands, and each posterior beside its prior."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from scm_dsl._fitting.mcmc.priors import Priors
from scm_dsl._fitting.mcmc.sampling import Sample
from scm_dsl._runtime.grids import Floats
from scm_dsl._views.fits.text import fit_title
from scm_dsl._views.plot import COLOURS, PLAIN, mark_dates, new_figure, panel_grid
from scm_dsl._views.report.svg import shorten

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_SERIES, _MOST_PARAMETERS = 9, 16
_GAP = 0.15  # between panels, as a share of their width
_MARGIN = 0.6  # of a posterior's range, on each side of it, so that the prior's slope shows
_CAPTION = (
    "Points: the data. Bands: the middle 50% and 90% of observations drawn from the {}.\n"
    "Bars: the posterior. Dashed: the prior."
)


class Runs(Protocol):
    @property
    def times(self) -> Any: ...
    @property
    def dates(self) -> Any: ...
    def __getitem__(self, name: str) -> Any: ...


class _Band(NamedTuple):
    moments: Any
    quantiles: Floats


def figure_of_fit(sample: Sample, runs: Sequence[Runs], *, converged: bool, shown: bool) -> Any:
    """`runs` has the fitted paths, and then any forecast."""
    problem = sample.problem
    observed = np.flatnonzero(~np.isnan(problem.cases.values).all(axis=0)).tolist()
    left_out = len(observed[_MOST_SERIES:]) + len(problem.estimated[_MOST_PARAMETERS:])
    observed, count = observed[:_MOST_SERIES], len(problem.estimated[:_MOST_PARAMETERS])
    (rows, columns), below = panel_grid(len(observed)), -(-count // 4)
    heights = [3.4 if rows == 1 else 2.2 * rows, 1.9 * below]
    figure = new_figure(shown=shown, figsize=(9.0, sum(heights) + 0.8), layout="constrained")
    upper, lower = figure.add_gridspec(2, 1, height_ratios=heights)

    places = upper.subgridspec(rows, columns, wspace=_GAP)
    for at, column in enumerate(observed):
        name = problem.job.network.observations[column].name
        bands = [_band(each, name) for each in runs]
        _draw_series(_axes(figure, places[at], name), bands, problem.cases.values[:, column])
    places, priors = lower.subgridspec(below, -(-count // below), wspace=_GAP), Priors(problem)
    draws = sample.draws.values.reshape(-1, len(problem.estimated))
    for at in range(count):
        _draw_posterior(_axes(figure, places[at], problem.estimated[at]), priors, draws, at)

    title = shorten(fit_title(sample), 100) + " (not converged)" * (not converged)
    caption = _CAPTION.format("fit, and in orange from its forecast" if runs[1:] else "fit")
    caption += f" {left_out:,} more panels are not shown." * bool(left_out)
    figure.suptitle(title, fontsize="medium", **PLAIN)
    figure.supxlabel(caption, fontsize="small", color="#555555", wrap=True, **PLAIN)
    return figure


def _band(runs: Runs, name: str) -> _Band:
    moments = runs.times if runs.dates is None else runs.dates
    return _Band(moments, np.quantile(runs[name], _QUANTILES, axis=0))


def _axes(figure: Any, place: Any, title: str) -> Any:
    axes = figure.add_subplot(place)
    axes.set_title(shorten(title, 40), fontsize="medium", loc="left", **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _draw_series(axes: Any, bands: Sequence[_Band], data: Floats) -> None:
    for (moments, quantiles), colour in zip(bands, COLOURS, strict=False):
        for low, high in (quantiles[[0, 4]], quantiles[[1, 3]]):
            axes.fill_between(moments, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(moments, quantiles[2], color=colour, linewidth=1.4)
    size = 3.5 if len(data) < 200 else 1.5
    axes.plot(bands[0].moments, data, "o", color="black", markersize=size)
    axes.grid(axis="y", alpha=0.25, linewidth=0.6)
    if bands[0].moments.dtype.kind == "M":
        mark_dates(axes)


def _draw_posterior(axes: Any, priors: Priors, draws: Floats, at: int) -> None:
    low, high = np.quantile(draws[:, at], [0.002, 0.998])
    margin = _MARGIN * (high - low) or 0.1 * abs(high) or 1.0
    grid = np.linspace(low - margin, high + margin, 200)
    edges = np.linspace(grid[0], grid[-1], 56)
    heights, _, _ = axes.hist(draws[:, at], edges, density=True, color=COLOURS[0], alpha=0.6)
    prior = priors.density(at, grid, draws[:: max(1, len(draws) // 200)])
    axes.plot(grid, prior, color="black", linestyle=(0, (4, 2.5)), linewidth=1.2)
    allowed = grid[prior > 0]
    if allowed.size > 1:
        axes.set_xlim(min(low, allowed[0]), max(high, allowed[-1]))
    axes.set(ylim=(0, 1.15 * heights.max()), yticks=[])
    axes.locator_params(axis="x", nbins=4)
    axes.spines["left"].set_visible(False)
