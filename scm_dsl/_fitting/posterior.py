"""The draws by name, and as a file that ArviZ opens."""

import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.version import VERSION
from scm_dsl._base.wording import listed
from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import names_in
from scm_dsl._fitting.convergence import arviz
from scm_dsl._fitting.mcmc.sampling import Sample
from scm_dsl._io.files import replacing, require_place
from scm_dsl._io.writers.layouts import free_name
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Dimension, FlatNetwork, stem
from scm_dsl._runtime.grids import Floats


class Posterior(dict[str, Floats]):
    """An array is whole if all its elements were estimated. Elements, and what is computed from
    the estimates, are worked out when they are read."""

    def __init__(self, sample: Sample) -> None:
        problem = sample.problem
        self._network, self._fixed = problem.job.network, problem.job.spec.params
        self._columns = dict(
            zip(problem.estimated, np.moveaxis(sample.draws.values, 2, 0), strict=True)
        )
        super().__init__((name, self[name]) for name in _gathered(self._network, problem.estimated))

    def __missing__(self, name: str) -> Floats:
        elements, dimensions = _parts(self._network, str(name).replace(" ", ""))
        if not any(map(self._varies, elements)):
            raise KeyError(f"{name} was not estimated: the fit has {listed([*self._columns])}")
        known = StartingValues(self._network, {**self._fixed, **self._columns})
        shape = next(iter(self._columns.values())).shape
        columns = [np.broadcast_to(known[each], shape) for each in elements]
        return np.stack(columns, axis=-1).reshape(*shape, *(len(d.labels) for d in dimensions))

    def _varies(self, name: str) -> bool:
        """Whether it follows from the estimates, and from nothing that differs between runs."""
        formulas = {
            each.name: each.value for each in (*self._network.parameters, *self._network.lets)
        }
        found, waiting = set[str](), {name}
        while waiting:
            found.add(name := waiting.pop())
            if name not in self._columns and name not in self._fixed:
                if name not in formulas or draws_in(formulas[name]):
                    return False
                waiting |= names_in(formulas[name]) - found
        return not found.isdisjoint(self._columns)


def _gathered(network: FlatNetwork, names: Sequence[str]) -> list[str]:
    """An array in place of its elements, if they are all there."""
    whole = {each.name for each in network.arrays if set(names).issuperset(each.elements)}
    return list(dict.fromkeys(stem(name) if stem(name) in whole else name for name in names))


def _parts(network: FlatNetwork, name: str) -> tuple[Sequence[str], list[Dimension]]:
    dimensions = {each.name: each for each in network.dimensions}
    for array in (each for each in network.arrays if each.name == name):
        return array.elements, [dimensions[each] for each in array.dimensions]
    return [name], []


def require_posterior_file(path: Path) -> None:
    if path.suffix.lower() != ".nc":
        raise InputError(f"cannot write {path}: a fit is saved as NetCDF, so end its name in .nc")
    require_place(path)


def write_posterior(sample: Sample, doubts: Sequence[str], forecast: Any, path: Path) -> None:
    """`forecast` is a Dataset, or None."""
    require_posterior_file(path)
    az, draws, job = arviz(), sample.draws, sample.problem.job
    axes = {"chain": np.arange(len(draws.values)), "draw": np.arange(draws.values.shape[1])}
    statistics = {"lp": draws.log_posteriors, "loglik": draws.logliks, "accepted": draws.accepted}
    made = job.metadata("fit", particles=sample.particles, warmup=sample.warmup, warnings=doubts)
    about = {"inference_library": "scm-dsl", "inference_library_version": VERSION}
    groups = {
        "posterior": _dataset(
            job.network, Posterior(sample), axes, about | {"scm_dsl": json.dumps(made)}
        ),
        "sample_stats": _dataset(job.network, statistics, axes, about),
        "observed_data": _dataset(job.network, dict(_observed(sample)), {"time": job.times}, about),
    }
    if job.dating:
        dates = job.dating.dates(job.times).astype("M8[ns]")
        groups["observed_data"].coords[free_name("date", groups["observed_data"])] = "time", dates
    if forecast is not None:
        groups["predictions"] = forecast
    with replacing(path) as draft, warnings.catch_warnings(action="ignore", category=UserWarning):
        az.InferenceData(**groups).to_netcdf(str(draft))


def _observed(sample: Sample) -> Iterator[tuple[str, Floats]]:
    network, values = sample.problem.job.network, sample.problem.cases.values
    names = [each.name for each in network.observations]
    for name in _gathered(network, names):
        elements, dimensions = _parts(network, name)
        columns = values[:, [names.index(each) for each in elements]]
        yield name, columns.reshape(len(values), *(len(each.labels) for each in dimensions))


def _dataset(network: FlatNetwork, arrays: Any, axes: dict[str, Any], about: dict[str, str]) -> Any:
    """ArviZ needs its own axes' names, so here a model's names give way."""
    import xarray

    variables, labels = dict[str, Any](), dict(axes)
    for name, values in arrays.items():
        own = list(axes)
        for dimension in _parts(network, name)[1] if values.ndim > len(axes) else ():
            own.append(free_name(dimension.name, own))
            labels[own[-1]] = list(dimension.labels)
        variables[free_name(name, [*axes, *variables])] = own, values
    return xarray.Dataset(variables, labels, about)
