"""The values that runs start from: the model's, drawn or overridden, or those of a checkpoint."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._runtime.grids import STEP_SLACK
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.random.sampling import sample
from scm_dsl._runtime.random.streams import stream_key
from scm_dsl._runtime.settings.checkpoint import Resumption
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import Values, parameter_values, with_counts


class Start(NamedTuple):
    """Each value is one number for all of some runs, or has a row for each."""

    first: Values  # the parameters before any event, from which events' times are worked out
    now: Values
    before: Values  # a trigger whose test holds for these is waiting for it to turn false
    passed: Any  # the timed events up to this time are behind the runs
    stop_time: Any = math.nan


def runs_alike(model: ModelSpec, spec: RunSpec) -> int:
    """How many runs in a row have one start."""
    if model.has.random_start:
        return 1
    return spec.resume.copies if spec.resume else spec.runs


def matrices_vary(model: ModelSpec, spec: RunSpec) -> bool:
    """Whether runs may differ in a matrix, and so cannot be set up together."""
    varying = {name.partition("[")[0] for name in (*spec.sweep, *model.drawn_parameters)}
    return any(not varying.isdisjoint(each.inputs) for each in model.matrices.values())


def start_of(model: ModelSpec, spec: RunSpec, runs: Any) -> Start:
    """For one run's number, or for an array of them."""
    given, whole = spec.overrides(runs // spec.runs), spec.method.stochastic
    draw = _sampler(model, spec, runs) if model.has.random_start else None
    if spec.resume:
        return _resumed(model, given, spec.resume, runs, draw, whole=whole)
    v = with_counts(parameter_values(model, given, spec.start, draw), given, whole=whole)
    return Start(v, v, v, math.nextafter(spec.start, -math.inf))


def _sampler(model: ModelSpec, spec: RunSpec, runs: Any) -> Callable[[Values, str], Any]:
    """Each draw has streams of its own, so that fixing one parameter changes no other draw."""
    streams = np.asarray(runs % spec.runs if spec.paired else runs, np.int64)

    def draw(v: Values, name: str) -> Any:
        wanted, key = model.draws[name], stream_key(spec.seed, name + spec.stream_label(model))
        arguments = map(v.of, wanted.arguments.values())
        return sample(wanted.sampler, key, streams, *arguments, folder=model.kernel_folder)

    return draw


def _resumed(
    model: ModelSpec,
    given: dict[str, Any],
    resume: Resumption,
    runs: Any,
    draw: Any,
    *,
    whole: bool,
) -> Start:
    earlier, rows = resume.checkpoint, resume.rows(runs)
    state = {name: column[rows] for name, column in earlier.state.items()}
    drawn = {name: each[rows] for name, each in earlier.drawn.items() if name not in resume.fresh}
    first = parameter_values(model, given | drawn, earlier.time, draw)
    before, stop_time = first, earlier.stop_time[rows]
    if model.has.triggers:
        before = parameter_values(model, earlier.overrides(rows), earlier.time, draw)
    values = state | {
        name: np.where(np.isnan(stop_time), given[name], state[name])[()]
        for name in resume.fresh & state.keys()
    }
    now = with_counts(first.at(first["t"], values.items()), values, whole=whole)
    passed = earlier.time + STEP_SLACK * (earlier.dt or 0.0)
    return Start(first, now, before.at(first["t"], state.items()), passed, stop_time)
