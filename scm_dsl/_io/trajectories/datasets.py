"""xarray's Datasets and DataArrays, whose axes are matched by name and label, never by order."""

from itertools import product
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.trajectories.arrays import end_to_end, from_mapping
from scm_dsl._io.trajectories.headings import (
    COMPARTMENT,
    RUN,
    SET,
    TIME,
    Headings,
    arrays_named,
    loose,
)
from scm_dsl._io.trajectories.observed import Observed
from scm_dsl._io.trajectories.quantities import in_stratum
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.renaming import renamed, renamed_dataset
from scm_dsl._model.flat import Array, stem


def from_xarray(reading: Reading, data: Any) -> Observed:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "value")
    return _from_dataset(reading, renamed_dataset(reading, data) if reading.columns else data)


def _from_dataset(reading: Reading, data: Any) -> Observed:
    axes = list(data.sizes)
    headings = Headings(reading, [str(axis) for axis in axes])
    time, run, species, sweep = (
        None if (at := headings.take(role)) is None else axes[at]
        for role in (TIME, RUN, COMPARTMENT, SET)
    )
    if time is None and len(axes) == 1:  # a table
        return from_mapping(reading, {name: each.values for name, each in data.variables.items()})
    if time is None:
        raise InputError(
            f"{reading.where} has no dimension named time or t: it has {listed([*map(str, axes)])}"
        )
    if sweep is not None and reading.request.from_data:
        sets = (data.isel({sweep: at}) for at in range(data.sizes[sweep]))
        return end_to_end([_from_dataset(reading, each) for each in sets])
    reading.refuse_sweep(str(sweep), data.sizes.get(sweep, 1))
    settings = reading.fixed | set(SET)
    for name, variable in data.variables.items():
        if name in settings and variable.dims == (run,):
            reading.refuse_sweep(name, len(np.unique(variable.values)))
    data = data if sweep is None else data.isel({sweep: 0})
    leading = [time] if run is None else [run, time]
    entries: dict[str, Any] = {}
    variables = _variables(reading, data, species) | _settings(reading, data, leading)
    for name, variable in variables.items():
        if time in variable.dims:
            entries |= _elements(reading, name, variable, leading)
    if time in data.coords:
        entries[str(time)] = data[time].values
    return from_mapping(reading, entries)


def _settings(reading: Reading, data: Any, leading: list[Any]) -> dict[str, Any]:
    """The parameters that are asked for, each repeated along the axes that it lacks."""
    found = {}
    for name in dict.fromkeys(map(stem, reading.request.parameters)):
        # What events set has changed since it was drawn.
        is_set = any(stem(each) == name for each in reading.network.assigned)
        for heading in [x for x in (name, f"drawn({name})")[: 2 - is_set] if x in data][:1]:
            variable = data[heading]
            lacking = {axis: data.sizes[axis] for axis in leading if axis not in variable.dims}
            found[name] = variable.expand_dims(lacking)
    return found


def _variables(reading: Reading, data: Any, species: Any) -> dict[str, Any]:
    variables = {str(name): variable for name, variable in data.data_vars.items()}
    stacked = [name for name, variable in variables.items() if species in variable.dims]
    if len(stacked) > 1:
        raise InputError(f"{reading.where}: pass just one of {listed(stacked)}")
    for name in stacked:
        variable = variables.pop(name)
        labels = _labels(reading, variable, species, reading.network.compartment_names)
        meanings = enumerate(renamed(reading, labels))
        variables |= {label: variable.isel({species: at}) for at, label in meanings}
    return variables


def _elements(reading: Reading, name: str, variable: Any, leading: list[Any]) -> dict[str, Any]:
    """One `(runs, times)` array for each stratum of a variable."""
    network = reading.network
    extra = [axis for axis in variable.dims if axis not in leading]
    present = [axis for axis in leading if axis in variable.dims]
    if not extra:
        return {name: variable.transpose(*present).values}
    if name in reading.quantities and reading.quantities[name].is_firings:
        return _firings(reading, name, variable.transpose(*present, *extra), extra)
    arrays = arrays_named(network, name)
    if len(arrays) != 1 or len(extra) != len(arrays[0].dimensions):
        if not arrays and loose(name) not in map(loose, network.compartment_names):
            return {}
        raise InputError(
            f"{reading.where}: {name} has the dimensions {listed([*map(str, variable.dims)])}, but "
            f"needs {listed(['run', 'time', *(arrays[0].dimensions if arrays else ())])}"
        )
    extra = _in_model_order(arrays[0], extra)
    known = {dimension.name: dimension.labels for dimension in network.dimensions}
    labels = [
        _labels(reading, variable, axis, known[dimension])
        for axis, dimension in zip(extra, arrays[0].dimensions, strict=True)
    ]
    block = variable.transpose(*extra, *present).values
    flat = block.reshape(-1, *block.shape[len(extra) :])
    elements = (f"{name}[{','.join(stratum)}]" for stratum in product(*labels))
    return dict(zip(elements, flat, strict=True))


def _firings(reading: Reading, name: str, variable: Any, strata: list[Any]) -> dict[str, Any]:
    """Those strata whose labels name a reaction."""
    labels = product(*(variable[axis].values.astype(str) for axis in strata))
    block = variable.values.reshape(*variable.shape[: -len(strata)], -1)
    names = (in_stratum(name, ",".join(each)) for each in labels)
    return {x: block[..., at] for at, x in enumerate(names) if x in reading.quantities}


def _in_model_order(array: Array, axes: list[Any]) -> list[Any]:
    """Axes named as in the model go to their places, and the others fill the gaps in order."""
    spare = iter([axis for axis in axes if axis not in array.dimensions])
    return [
        dimension if dimension in axes and dimension not in array.dimensions[:at] else next(spare)
        for at, dimension in enumerate(array.dimensions)
    ]


def _labels(reading: Reading, variable: Any, axis: Any, known: tuple[str, ...]) -> list[str]:
    """An axis's coordinates, or the model's labels if it has none."""
    if axis in variable.coords:
        values = variable[axis].values.astype(str).tolist()
        if len(set(values)) < len(values):
            raise InputError(f"{reading.where}: the dimension {axis} has a label twice")
        return [value.removesuffix(".0") for value in values]
    if variable.sizes[axis] != len(known):
        raise InputError(
            f"{reading.where}: the dimension {axis} has length {variable.sizes[axis]} and no "
            f"labels, but the model has {listed(known)}"
        )
    return list(known)
