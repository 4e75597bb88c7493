"""Runs that each take one draw of the posterior: through the data, and on from its end."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.progress import progress
from scm_dsl._engine.cache import model_for
from scm_dsl._ensemble.dates import one_time
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.planning import EarlierRuns, carrying, plan
from scm_dsl._fitting.cases import CaseSeries
from scm_dsl._fitting.likelihood import likelihood_of
from scm_dsl._fitting.mcmc.chain import slot_of
from scm_dsl._fitting.mcmc.sampling import Sample
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import STEP_SLACK, Floats
from scm_dsl._runtime.options import require_memory
from scm_dsl._runtime.results import Trajectories
from scm_dsl._runtime.settings.checkpoint import Checkpoint


def _spread_over(sample: Sample, count: int) -> tuple[Any, Any]:
    """The chain and the step of so many draws, evenly spaced. If they are too few, some repeat."""
    chains, steps = sample.draws.seeds.shape
    return np.divmod((2 * np.arange(count) + 1) * chains * steps // (2 * count), steps)


def fitted_paths(sample: Sample, count: int) -> tuple[Job, Trajectories]:
    """For each of so many draws, the path that its own pass of the filter chose."""
    problem, at = sample.problem, _spread_over(sample, count)
    likelihood, parts = likelihood_of(problem, sample.particles), []
    with progress("tracing paths", count) as done:
        for values, seed in zip(
            sample.draws.values[at], sample.draws.seeds[at].tolist(), strict=True
        ):
            slots = np.array([slot_of(seed, likelihood.particles)])
            parts.append(likelihood.paths(problem.named(values), seed, slots).arrays)
            done(1)
    states, firings, changing, _, stop_time = map(np.concatenate, zip(*parts, strict=True))
    network = carrying(problem.job.network, problem.estimated)
    spec = replace(problem.job.spec, runs=count)
    job = replace(problem.job, network=network, model=model_for(network), spec=spec)
    known = _checkpoint(sample, count).drawn
    drawn = np.stack([known[name] for name in job.model.drawn_parameters], axis=1)
    return job, Trajectories(range(count), states, firings, changing, drawn, stop_time)


def forecast_job(sample: Sample, runs: int, **options: Any) -> Job:
    """Each run has one draw's parameters, and goes on from the state that came with that draw."""
    problem = sample.problem
    origin = {"model": problem.job.network.name, "seed": problem.job.spec.seed, "file": None}
    earlier = EarlierRuns(_checkpoint(sample, runs), origin)
    job, _ = plan(problem.job.network, resume=earlier, **options)
    return replace(job, spec=replace(job.spec, full_first_interval=True))


def forecast_times(network: FlatNetwork, cases: CaseSeries, until: Any = None) -> Floats:
    """As far apart as the last rows of data, so that their incidences can be compared."""
    last, gaps = float(cases.times[-1]), np.sort(np.diff(cases.times)[-3:])
    gap = float(gaps[len(gaps) // 2]) if gaps.size else network.time.step
    end = network.time.stop if until is None else one_time(network, until, "--forecast")
    if until is None and end < last + gap:
        end = last + gap * math.ceil(len(cases.times) / 4)
    if not last < end < math.inf:
        raise InputError(f"--forecast must be a time after the data's last, t = {last:.15g}")
    count = math.ceil((end - last) / gap - STEP_SLACK)
    require_memory(count * len(network.compartments) * 1000, "the forecast", "end it sooner")
    return np.asarray(last + gap * np.arange(1, count + 1))


def _checkpoint(sample: Sample, count: int) -> Checkpoint:
    problem, at = sample.problem, _spread_over(sample, count)
    model, spec = problem.job.model, problem.job.spec
    state, drawn, (stop_time,) = np.split(sample.draws.states[at].T, [len(model.variables), -1])
    estimates = zip(problem.estimated, sample.draws.values[at].T, strict=True)
    return Checkpoint(
        time=float(problem.cases.times[-1]),
        method=spec.method.name,
        dt=spec.dt,
        rtol=spec.rtol,
        atol=spec.atol,
        params=spec.params,
        sweep={},
        state=dict(zip(model.variables, state, strict=True)),
        drawn=dict(zip(model.drawn_parameters, drawn, strict=True)) | dict(estimates),
        firings={},
        stop_time=stop_time,
    )
