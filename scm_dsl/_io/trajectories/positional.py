"""Columns that have no names, as in `(t, S, I, R)`, turned into a mapping."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import counted, listed
from scm_dsl._io.trajectories.reading import Reading

_CLOCK = "t"  # no compartment can have this name


def names_by_position(reading: Reading) -> list[str]:
    """What `columns=` calls the columns 0, 1, 2, ..., if it does."""
    places = [str(at) for at in range(len(reading.columns))]
    if set(places) != set(reading.columns):
        return []
    reading.met.update(places)
    return [reading.columns[each] for each in places]


def from_tuple(reading: Reading, parts: Sequence[Any]) -> dict[str, Any] | None:
    """The times and then each compartment, or the times and then the states, if it is that."""
    if not (isinstance(parts, tuple | list) and len(parts) > 1 and _is_column(parts[0])):
        return None
    named, compartments = names_by_position(reading), reading.network.compartment_names
    if named and isinstance(parts, tuple) and len(parts) == len(named):
        return dict(zip(named, parts, strict=True))
    if not _is_clock(reading, parts[0]):
        return None
    length, names = len(parts[0]), named or compartments
    if len(parts) == 2 and (shape := _shape(parts[1]))[-2:] == (length, len(names)):
        block = np.asanyarray(parts[1]).reshape(shape)
        return {_CLOCK: parts[0]} | {name: block[..., at] for at, name in enumerate(names)}
    is_rows = isinstance(parts, list) and length == len(compartments)
    if is_rows or any(_shape(each)[-1:] != (length,) for each in parts):
        return None
    if len(parts) == 1 + len(compartments) and not named:
        return dict(zip((_CLOCK, *compartments), parts, strict=True))
    if isinstance(parts, tuple) and length != len(names):
        raise InputError(
            f"{reading.where} seems to be the times and {counted(len(parts) - 1, 'column')}, and"
            f" the model has {listed(compartments)}: say what each is, as in"
            f" columns={['time', compartments[-1]]}"
        )
    return None


def _shape(part: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(part))
    except ValueError:  # its rows differ in length
        return ()


def _is_column(part: Any) -> bool:
    return len(shape := _shape(part)) == 1 and shape[0] > 0


def _is_clock(reading: Reading, part: Any) -> bool:
    """It never goes back, and is not the first row of a run."""
    times = np.asarray(part)
    if times.dtype.kind in "Mm" or hasattr(times[0], "year") or hasattr(times[0], "days"):
        return True
    start = [reading.values.get(name) for name in reading.network.compartment_names]
    return times.dtype.kind in "iuf" and bool((np.diff(times) >= 0).all()) and start != [*times]
