"""A model with its options and its data: plain data, which can be sent to a worker."""

import warnings
from collections.abc import Mapping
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
from scm_dsl._fitting.cases import CaseSeries, read_cases
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import Floats, Ticks
from scm_dsl._runtime.options import RunSpec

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
        problem.warn("no-data", f"{cases.where} has no column for {missing}, which is left out")
    _warn_of_a_long_first_interval(problem)
    return problem


def _warn_of_a_long_first_interval(problem: Problem) -> None:
    """The first row's incidence is all since the start, which is easily overlooked."""
    times, first = problem.cases.times, problem.cases.times[0] - problem.job.spec.start
    if not problem.job.model.observed_reactions or np.isnan(problem.cases.values[0]).all():
        return
    if len(times) > 1 and first > 1.5 * (gap := np.diff(times).max()):
        problem.warn(
            "first-interval",
            f"the first row, {problem.row_text(0)}, is taken to count all that happened in the"
            f" {first:.6g} units of time since the start, and no later row covers over {gap:.6g}:"
            " if it covers less, add a row with no value where its interval begins",
        )
