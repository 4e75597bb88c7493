"""A model with its options and its data: plain data, which can be sent to a worker."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.diagnostics import Code, Diagnostic, ModelWarning
from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._ensemble.advice import advise
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.planning import plan, start_time
from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import names_in
from scm_dsl._fitting.cases import CaseSeries, read_cases
from scm_dsl._model.flat import FlatNetwork, incidence_of
from scm_dsl._runtime.grids import Floats, Ticks
from scm_dsl._runtime.options import RunSpec

_REGULAR = 0.85  # of the gaps being equal, a longer one is likely to be a row that was left out
IMPOSSIBLE_ADVICE = (
    "check that row, or let the observation allow more, as a small background rate in its mean does"
)


class FilterPass(NamedTuple):
    logliks: Floats
    """Of each row, given those before it. After a filter has given up, they are -inf too."""
    ess: Floats
    diagnostics: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job
    """For one run, with an output at the time of each row."""
    cases: CaseSeries
    estimated: tuple[str, ...] = ()
    """The parameters that each pass is given."""

    def spec(self, values: Mapping[str, float], seed: int, runs: int = 1) -> RunSpec:
        """With some parameters at these values."""
        params = {**self.job.spec.params, **{name: np.float64(x) for name, x in values.items()}}
        return replace(self.job.spec, params=params, seed=seed, runs=runs)

    @property
    def is_exact(self) -> bool:
        """Whether one solution of the ODE gives the likelihood."""
        network, spec = self.job.network, self.job.spec
        given = {*spec.params, *spec.init, *self.estimated}
        declared = (*network.parameters, *network.compartments)
        unknown = (each.value for each in declared if each.name not in given)
        return not (spec.method.stochastic or (network.starts_at_random and draws_in(*unknown)))

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.estimated, values.tolist(), strict=True))

    def row_text(self, row: int) -> str:
        """`2020-03-08 (cases = 12)`"""
        time, dating = self.cases.times[row : row + 1], self.job.dating
        pairs = zip(self.job.model.observations, self.cases.values[row], strict=True)
        seen = listed([f"{name} = {x:.15g}" for name, x in pairs if not np.isnan(x)], 4)
        return f"{dating.dates(time)[0] if dating else f't = {time[0]:.15g}'} ({seen})"

    def warn(self, code: Code, *messages: str) -> None:
        found = [Diagnostic(code, each, "", "", 0, severity="warning") for each in messages]
        if found:
            warnings.warn(ModelWarning(found), stacklevel=1)


def problem_of(network: FlatNetwork, data: Any, **options: Any) -> Problem:
    """The options are those of `plan`."""
    cases, start = read_cases(network, data), start_time(network, options.get("start"), None)
    if cases.times[0] < start:
        raise InputError(
            f"{cases.where} begins at t = {cases.times[0]:.15g}, before the model's start at"
            f" {start:.15g}: start earlier with the `time` line, or leave those rows out"
        )
    job, _ = plan(network, times=cases.times, **options)
    if job.spec.dt and not np.diff(Ticks.every(job.spec.dt, start).nearest(cases.times)).all():
        raise InputError(f"{cases.where} has two rows within one step of dt = {job.spec.dt:.15g}")
    job = replace(job, spec=replace(job.spec, full_first_interval=True))
    problem = Problem(job, cases)
    if job.spec.dt:
        advise(job, 1)
    if cases.unobserved:
        missing = listed(cases.unobserved)
        problem.warn("no-data", f"{cases.where} has no values of {missing}, which is left out")
    problem.warn("doubtful-interval", *_doubtful_intervals(problem))
    return problem


def _doubtful_intervals(problem: Problem) -> Iterator[str]:
    """An incidence is since the row before, and data is often saved as if it were otherwise."""
    network, times, start = problem.job.network, problem.cases.times, problem.job.spec.start
    firings = {incidence_of(network.reactions[at].name).name for at in network.observed_reactions}
    counts = [at for at, law in enumerate(network.observations) if firings & names_in(law.value)]
    seen, gaps = ~np.isnan(problem.cases.values[:, counts]), np.diff(times, prepend=start)
    if not counts or len(times) < 2:
        return
    usual, remedy = np.median(gaps[1:]), "add a row with no value where its interval begins"
    is_regular = np.isclose(gaps[1:], usual).mean() >= _REGULAR
    longest = np.full(len(times), usual if is_regular else np.inf)
    longest[0] = min(longest[0], gaps[1:].max())
    if (long := np.flatnonzero(seen.any(axis=1) & (gaps > 1.5 * longest))).size:
        row = int(long[0])
        yield (
            f"the row at {problem.row_text(row)} is taken to count all of the {gaps[row]:.6g}"
            f" units of time since {'the row before' if row else 'the start'}, where most rows"
            f" cover {usual:.6g}: if it covers less, {remedy}"
        )
    for at, rows in zip(counts, map(np.flatnonzero, seen.T), strict=True):
        if len(rows) > 3 and np.ptp(steps := np.diff(rows)) == 0 and steps[0] > 1:
            yield (
                f"{network.observations[at].name} has a value in every {steps[0]} rows, and each is"
                " taken to count only the time since the row before: if they are totals over all"
                " those rows, sum the other columns likewise, and keep only those rows"
            )
            return
