"""From a caller's options to a job, and the series that its outputs are to hold."""

import weakref
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from scm_dsl._base.errors import InputError
from scm_dsl._engine.cache import model_for
from scm_dsl._ensemble.dates import as_times, one_time, without_dates
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.reproduction import effective_number
from scm_dsl._ensemble.series import Catalogue, Series, names_given
from scm_dsl._ensemble.sweeps import parameter_sets
from scm_dsl._io.writers.times import EvenTimes, Times
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import Ticks, count_gaps
from scm_dsl._runtime.methods import DEFAULT_METHOD, METHOD_NAMES, method_named
from scm_dsl._runtime.options import chosen_start, no_times_left, run_spec, too_early
from scm_dsl._runtime.settings.checkpoint import Checkpoint
from scm_dsl._runtime.settings.overrides import chosen_overrides
from scm_dsl._runtime.spec import ModelSpec

_TIMES_HELD = 2**16  # more than these are worked out as they are needed
_COUNTS = ("incidence", "cumulative")
_MODELS: dict[int, ModelSpec] = {}


class EarlierRuns(NamedTuple):
    """Runs to resume, and what a file is to record of where they came from."""

    checkpoint: Checkpoint
    origin: Mapping[str, Any]
    maker: FlatNetwork | None = None


def plan(
    network: FlatNetwork,
    *,
    times: Iterable[Any] | EvenTimes | None = None,
    start: Any = None,
    resume: EarlierRuns | None = None,
    sweep: Any = None,
    grid: Any = None,
    params: Any = None,
    init: Any = None,
    count: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    also: Iterable[str] = (),
    **options: Any,
) -> tuple[Job, list[Series]]:
    """The series are those of `keep` (or else every compartment), of `also` and of `count`.

    The options that are named here take more forms than the runtime knows. The rest are its own.
    """
    checkpoint, origin, maker = resume or (None, None, None)
    network = carrying(network, checkpoint.drawn) if checkpoint else network
    keep, labels = names_given("keep", keep), names_given("count", count)
    catalogue = Catalogue(network)
    if checkpoint and not keep:
        names = (each.name for each in network.reactions)
        labels += catalogue.labels_of([name for name in names if name in checkpoint.firings])
    counts = [f"{kind}({label})" for label in labels for kind in _COUNTS]
    series = catalogue.chosen(keep, [*also, *counts])
    needed = {name for each in series if each.kind in _COUNTS for name in each.elements}
    needed.update(checkpoint.firings if checkpoint else ())

    model = _model_of(network)
    if times is None:
        times = even_times(network, start=start_time(network, start, resume))
    elif not isinstance(times, EvenTimes):
        times = as_times(network, times, "times")
    method = options.get("method", DEFAULT_METHOD)
    method = checkpoint.method if checkpoint and method is DEFAULT_METHOD else method
    whole = method in METHOD_NAMES and method_named(method).stochastic
    columns = parameter_sets(network, sweep, grid, whole=whole)
    spec = run_spec(
        model,
        times=times[:2] if isinstance(times, EvenTimes) else times,
        start=as_times(network, start, "start"),
        resume=checkpoint,
        sweep=columns,
        params=_unswept(model, "params", without_dates(network, params, "params"), columns),
        init=_unswept(model, "init", init, columns),
        count=[each.name for each in network.reactions if each.name in needed],
        **options,
    )
    axis = times if isinstance(times, EvenTimes) else spec.times
    job = Job(network, model, spec, axis, origin=origin, maker=maker)
    if any(each.kind == "reproduction" for each in series):
        effective_number(job)  # if there is none, say so before any run is made
    return job, series


def carrying(network: FlatNetwork, names: Collection[str]) -> FlatNetwork:
    """The network in which each run has its own value of those of `names` that a fit estimates."""
    carried = tuple(each.name for each in network.priors if each.name in names)
    return replace(network, carried=carried) if carried else network


def start_time(network: FlatNetwork, start: Any, resume: EarlierRuns | None) -> float:
    start = as_times(network, start, "start")
    return chosen_start(_model_of(network), start, resume.checkpoint if resume else None)


def _unswept(
    model: ModelSpec, option: str, settings: Any, swept: Collection[str]
) -> dict[str, Any] | None:
    """By element. An array can be set while some of its elements are swept, but not if all are."""
    if settings is None:
        return None
    values = chosen_overrides(model, option, settings)
    for name in (str(key).replace(" ", "") for key, _ in settings.items()):
        if all(element in swept for element in model.elements_of(name)):
            raise InputError(f"{name} is swept, so it cannot be set as well")
    return {name: value for name, value in values.items() if name not in swept}


def _model_of(network: FlatNetwork) -> ModelSpec:
    """Kept by identity: finding a large network by its content takes longer than a short run."""
    if (key := id(network)) not in _MODELS:
        _MODELS[key] = model_for(network)
        weakref.finalize(network, _MODELS.pop, key, None)
    return _MODELS[key]


def even_times(
    network: FlatNetwork, until: Any = None, step: float | None = None, start: float | None = None
) -> Times:
    """The runtime's `output_times`, but not in memory if they are many. By default, the model's."""
    start = network.time.start if start is None else start
    stop = network.time.stop if until is None else one_time(network, until, "--until")
    if until is None and network.time.start != start >= stop:
        raise no_times_left(_model_of(network), start)
    if stop < start:
        raise too_early(_model_of(network), stop, start)
    step = network.time.step if step is None else step
    gaps = count_gaps(start, stop, step)
    times = EvenTimes(Ticks.every(step, start), gaps, stop)
    return times if gaps > _TIMES_HELD else times[:]
