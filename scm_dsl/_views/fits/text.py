"""What `print` shows of a filter's pass, of a fit and of a forecast."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scm_dsl._base.wording import counted, percent
from scm_dsl._expr.printing import to_text
from scm_dsl._fitting.convergence import Diagnostics
from scm_dsl._fitting.mcmc.sampling import Sample
from scm_dsl._fitting.problem import FilterPass, Problem
from scm_dsl._runtime.grids import Floats
from scm_dsl._views.overview import number
from scm_dsl._views.report.svg import shorten

_POINTS = {"median": 0.5, "2.5%": 0.025, "97.5%": 0.975}
_WIDTH, _MOST_SERIES = 100, 4


def _how(problem: Problem, particles: int) -> str:
    """`binomial with dt = 1, 128 particles`"""
    spec = problem.job.spec
    method = spec.method.name + (f" with dt = {spec.dt:g}" if spec.dt else "")
    return method if problem.is_exact else f"{method}, {counted(particles, 'particle')}"


def _rows(problem: Problem) -> str:
    return f"{counted(len(problem.cases.times), 'row')} of {problem.cases.where}"


def filter_text(problem: Problem, made: FilterPass, particles: int) -> str:
    how = _how(problem, particles) + f", seed {problem.job.spec.seed}" * (not problem.is_exact)
    lines = [
        f"log-likelihood {made.logliks.sum():.2f}",
        f"{problem.job.network.name} on {_rows(problem)}: {how}",
    ]
    if not problem.is_exact:
        worst = int(made.ess.argmin())
        lines.append(
            f"The effective sample size has a median of {np.median(made.ess):,.0f}, and is least"
            f" at {problem.row_text(worst)}: {made.ess[worst]:,.1f}."
        )
    return "\n".join(lines)


def fit_title(sample: Sample) -> str:
    chains, draws = sample.draws.seeds.shape
    return (
        f"{sample.problem.job.network.name} fitted to {_rows(sample.problem)}:"
        f" {counted(chains, 'chain')} of {draws:,} draws"
    )


def fit_text(sample: Sample, found: Diagnostics, doubts: Sequence[str], note: str) -> str:
    problem = sample.problem
    priors = {each.name: shorten(to_text(each.value), 48) for each in problem.job.network.priors}
    points = np.quantile(sample.draws.values, list(_POINTS.values()), axis=(0, 1)).T
    rows = [
        [name, *map(number, own), f"{r_hat:.2f}", f"{ess:,.0f}", priors[name]]
        for name, own, r_hat, ess in zip(problem.estimated, points, *found, strict=True)
    ]
    how = (
        f"Made with {_how(problem, sample.particles)}, seed {problem.job.spec.seed}."
        f" {percent(sample.draws.accepted.mean())} of the proposals were accepted. {note}"
    )
    paragraphs = [how, *(f"Warning: {each}." for each in doubts)]
    table = _table(["", *_POINTS, "R-hat", "ESS", "prior"], rows)
    return "\n\n".join([fit_title(sample), table, *(textwrap.fill(x, _WIDTH) for x in paragraphs)])


def forecast_text(moments: Iterable[Any], series: Mapping[str, Floats]) -> str:
    """Each series is `(runs, times)`."""
    shown = list(series.items())[:_MOST_SERIES]
    points = [np.quantile(values, list(_POINTS.values()), axis=0).T for _, values in shown]
    rows = [
        [str(moment), *("{} ({} to {})".format(*map(number, each)) for each in own)]
        for moment, *own in zip(moments, *points, strict=True)
    ]
    table = _table(["", *(name for name, _ in shown)], rows)
    return f"The forecast's medians, with the middle 95% of its runs:\n\n{table}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(["", *map(str.ljust, row, widths)]) for row in (header, *rows))
    return "\n".join(map(str.rstrip, lines))
