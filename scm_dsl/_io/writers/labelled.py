"""Results as pandas and xarray objects."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.extras import require
from scm_dsl._io.metadata import stored
from scm_dsl._io.writers.layouts import Cube, OutputTable, Variable, flat_columns, free_name
from scm_dsl._io.writers.times import Times

Coordinates = dict[str, tuple[str, Times | range]]
"""For each name, its dimension and its values."""


def data_frame(table: OutputTable) -> Any:
    pandas = require("pandas", extra="data", purpose="to_pandas")
    parts = zip(*map(flat_columns, table.blocks), strict=True)
    columns = (each[0] if len(each) == 1 else np.concatenate(each) for each in parts)
    frame = pandas.DataFrame(dict(zip(table.names, columns, strict=True)), copy=False)
    frame.attrs.update(stored(table.metadata))
    return frame


def dataset(cube: Cube) -> Any:
    xarray = require("xarray", extra="data", purpose="to_xarray")
    placed, variables = list(cube.placed()), {}
    for at, variable in enumerate(cube.variables):
        parts = [each.block[at] for each in placed]
        if not variable.timed:
            parts = [each.block[at][:, 0] for each in placed if each.times.start == 0]
        shape = (*cube.sizes_of(variable).values(), *variable.shape)
        values = np.concatenate(parts, axis=None).reshape(shape)
        variables[variable.name] = (dimension_names(cube, variable), values)
    labels = {name: (axis, values[:]) for name, (axis, values) in coordinates(cube).items()}
    if cube.dating and cube.times is not None:
        dates = cube.dating.dates(cube.times[:]).astype("M8[ms]")
        labels[cube.axis_name("date")] = (cube.axis_name("time"), dates)
    return xarray.Dataset(variables, labels, stored(cube.metadata))


def dimension_names(cube: Cube, variable: Variable) -> tuple[str, ...]:
    """A dimension cannot stand twice, so those of `M[age, age]` are `age` and `age_2`."""
    names = [cube.axis_name(axis) for axis in cube.sizes_of(variable)]
    seen: Counter[str] = Counter()
    for dimension in variable.dimensions:
        seen[name := dimension.name] += 1
        names.append(name if seen[name] == 1 else free_name(f"{name}_{seen[name]}", cube.taken))
    return tuple(names)


def coordinates(cube: Cube) -> Coordinates:
    found: Coordinates = {}
    for axis, size in cube.sizes.items():
        values = cube.times if axis == "time" and cube.times is not None else range(size)
        found[cube.axis_name(axis)] = (cube.axis_name(axis), values)
    found |= {name: (cube.axis_name("set"), column) for name, column in cube.sweep.items()}
    for variable in cube.variables:
        names = dimension_names(cube, variable)[len(cube.sizes_of(variable)) :]
        for name, dimension in zip(names, variable.dimensions, strict=True):
            found[name] = (name, _labels(dimension.labels))
    return found


def _labels(labels: tuple[str, ...]) -> NDArray[Any]:
    """Numbers where the model counts its strata, so that `sel(patch=3)` works."""
    try:
        numbers = np.array([int(label) for label in labels], np.int64)
    except (ValueError, OverflowError):
        return np.array(labels)
    return numbers if tuple(map(str, numbers)) == labels else np.array(labels)
