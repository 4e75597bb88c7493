"""Parameters and initial counts that differ from the model's, as numbers for single elements."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._base.wording import suggestion
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.settings.dates import days_from
from scm_dsl._runtime.spec import ModelSpec


def real_array(what: str, value: Any, option: str) -> Floats:
    with suppress(ValueError, TypeError, OverflowError):
        array = np.asarray(value)
        if array.dtype.kind in "iufbO" and np.isfinite(array := array.astype(float)).all():
            return array
    raise OptionError(f"{what} must be finite numbers, not {value!r:.60}", option)


def model_numbers(model: ModelSpec, what: str, value: Any, option: str) -> Floats:
    """If the model has a calendar, a date stands for its time."""
    if model.has.calendar:
        value = days_from(model.calendar, value, option)
    return real_array(what, value, option)


def chosen_overrides(
    model: ModelSpec, option: str, settings: Mapping[str, Any] | None
) -> dict[str, Any]:
    """One number for each element. An element's own name beats its array's."""
    if settings is not None and not hasattr(settings, "items"):
        raise OptionError(f"{option} must map names to numbers, not {settings!r:.60}", option)
    given, known = {}, model.parameters if option == "params" else model.compartments
    items = [] if settings is None else settings.items()
    for key, value in sorted(items, key=lambda item: "[" in str(item[0])):
        for name, number in _elements(model, str(key).replace(" ", ""), value, option):
            if not (model.is_parameter(name) if option == "params" else name in known):
                raise _not_settable(model, name if "[" in str(key) else str(key), option, known)
            given[name] = number
    return given


def _elements(model: ModelSpec, name: str, value: Any, option: str) -> Iterable[tuple[str, Any]]:
    if model.has.strata and model.is_array(name):
        dimensions = model.arrays.get(name) or model.matrices[name].dimensions
        shape, ordered = model.shape_of(name), _in_label_order(name, value, model.labels_of(name))
        array = model_numbers(model, f"the values for {name}", ordered, option)
        if array.ndim and array.shape != shape:
            raise OptionError(
                f"{name}[{', '.join(dimensions)}] takes one number or an array of shape {shape},"
                f" not {array.shape}",
                option,
            )
        return zip(model.elements_of(name), np.broadcast_to(array, shape).flat, strict=True)
    number = model_numbers(model, f"the values for {name}", value, option)
    if number.ndim:
        raise OptionError(f"{name} takes one number; to run several, use a sweep", option)
    return [(name, number[()])]


def _in_label_order(name: str, value: Any, dimensions: list[tuple[str, ...]]) -> Any:
    """Mappings, and pandas or xarray objects with labels, are matched by label, not by place."""
    if hasattr(value, "coords") and 0 < value.ndim <= 2:
        value = value.to_pandas()
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        value = value.T.to_dict()
    if not isinstance(value, Mapping) or not dimensions:
        return value
    labels = dimensions[0]
    by_label = {str(key): item for key, item in value.items()}
    if set(by_label) != set(labels):
        if list(value) != list(range(len(labels))):
            raise OptionError(f"the labels for {name} must be {labels}, not {tuple(by_label)}")
        by_label = dict(zip(labels, value.values(), strict=True))
    return [_in_label_order(name, by_label[label], dimensions[1:]) for label in labels]


def _not_settable(model: ModelSpec, name: str, option: str, known: Iterable[str]) -> OptionError:
    first = model.elements_of(name)[0] if model.has.strata else name
    if first in model.lets or (name in model.matrices and not model.is_parameter(first)):
        message = f"{name} is a let, which cannot be set: set what it is made from"
    elif option != "sweep" and (model.is_parameter(first) or first in model.compartments):
        message = f"{name} belongs in {'init' if option == 'params' else 'params'}"
    else:
        kinds = {"params": "parameter", "init": "compartment", "sweep": "parameter or compartment"}
        message = f"there is no {kinds[option]} {name}{suggestion(name, known)}"
    return OptionError(message, option)


def swept_columns(
    model: ModelSpec, sweep: Mapping[str, Any] | None, fixed: set[str]
) -> dict[str, Any]:
    """One column for each swept element. An array's name sets all of its elements."""
    columns: dict[str, Floats] = {}
    for key, column in ({} if sweep is None else sweep).items():
        stem = str(key).replace(" ", "")
        if not (isinstance(column, np.ndarray) and column.dtype == float):
            column = model_numbers(model, f"the swept values of {stem}", column, "sweep")
        if column.ndim != 1 or column.size == 0:
            raise OptionError(f"the sweep needs a list of one or more values for {stem}", "sweep")
        for name in model.elements_of(stem) if model.has.strata else [stem]:
            if not model.is_parameter(name) and name not in model.compartments:
                raise _not_settable(model, stem, "sweep", [*model.parameters, *model.compartments])
            if name in fixed or name in columns:
                raise OptionError(f"{name} is swept, so it cannot be set again", "sweep")
            columns[name] = column
    if len({column.size for column in columns.values()}) > 1:
        message = "every column of a sweep needs the same length: one value for each set"
        raise OptionError(message, "sweep")
    return columns
