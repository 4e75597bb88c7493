"""The series `Rt`: the analysis's effective reproduction number, along each run of a job."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.job import Job
from scm_dsl._expr.nodes import TIME
from scm_dsl._model.evaluate import starting_parameters, starting_values
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.results import Trajectories

if TYPE_CHECKING:
    from scm_dsl._analysis.epidemic.effective import EffectiveNumber

RT = "Rt"


def effective_number(job: Job) -> "EffectiveNumber":
    """Raises `InputError` if Rt has no meaning. All sets share the first one's infected."""
    first = tuple((name, float(value)) for name, value in job.spec.overrides(0).items())
    varied = (*job.spec.sweep, *job.network.drawn_parameters)
    return _effective_number(_written_out(job).at_means, first, varied)


def _written_out(job: Job) -> FlatNetwork:
    return job.network.whole() if job.network.whole else job.network


@lru_cache(maxsize=8)
def _effective_number(
    network: FlatNetwork, first: tuple[tuple[str, float], ...], swept: tuple[str, ...]
) -> "EffectiveNumber":
    # Runs that do not ask for Rt need not load the analysis.
    from scm_dsl._analysis.bounds import TooLargeError
    from scm_dsl._analysis.epidemic import NAME_THEM, MeaninglessError
    from scm_dsl._analysis.epidemic.effective import EffectiveNumber

    unknown = starting_values(network, dict(first) | dict.fromkeys(swept, np.nan))
    varied = [name for name, value in unknown.items() if np.isnan(value)]
    try:
        return EffectiveNumber.of(network, starting_values(network, dict(first)), varied=varied)
    except MeaninglessError as error:
        reason = str(error).replace(NAME_THEM, "").strip()
    except TooLargeError as error:
        reason = f"It is too large: {error}."
    raise InputError(
        f"this model has no {RT}. {reason} To define it yourself, add `let {RT} = ...`"
    )


def along_runs(job: Job, chunk: Trajectories) -> Floats:
    """`(runs, times)`"""
    network, sets = _written_out(job), np.arange(chunk.runs.start, chunk.runs.stop) // job.spec.runs
    drawn = dict(zip(job.network.drawn_parameters, chunk.drawn.T[:, :, None], strict=True))
    values = starting_parameters(network, job.spec.overrides(sets[:, None]) | drawn)
    values.update(
        zip(job.network.changing_parameters, np.moveaxis(chunk.changing, 2, 0), strict=True)
    )
    values.update(zip(network.compartment_names, np.moveaxis(chunk.states, 2, 0), strict=True))
    return effective_number(job).evaluate(values | {TIME.name: job.times}, chunk.states.shape[:2])
