"""Arrays, mappings of arrays, and sequences that hold one run each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.array_types import Floats
from scm_dsl._io.tables import MemoryTable
from scm_dsl._io.trajectories.assembly import Samples, assemble
from scm_dsl._io.trajectories.headings import TIME, Headings, loose
from scm_dsl._io.trajectories.observed import Observed
from scm_dsl._io.trajectories.positional import names_by_position
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.tabular import from_table
from scm_dsl._model.flat import stem


def from_array(reading: Reading, source: Any) -> Observed:
    """From `(runs, times, compartments)`, or `(times, compartments)` for one run."""
    block = _floats(reading, source, "it")
    if named := names_by_position(reading):
        return from_mapping(reading, _by_position(reading, block, named))
    compartments = reading.network.compartment_names
    shape = (len(reading.times), len(compartments))
    if block.ndim not in (2, 3) or block.shape[-2:] != shape:
        if block.ndim in (2, 3) and block.shape[-1] == shape[1]:
            hint = f"it has {block.shape[-2]} times, so say which they are with times="
            hint = "return a state for each of `times`" if reading.called else hint
        elif block.ndim == 3 and shape in permutations(block.shape, 2):
            hint = "its axes seem to be in another order"
        else:
            hint = "to leave a compartment out, give a mapping, or list the names in columns="
        raise InputError(
            f"{reading.where} has shape {block.shape}, but (runs, times, compartments) is "
            f"(runs, {shape[0]}, {shape[1]}), for {listed(compartments)}: {hint}"
        )
    block = block if block.ndim == 3 else block[None]
    return from_mapping(reading, {name: block[..., at] for at, name in enumerate(compartments)})


def _by_position(reading: Reading, block: Floats, names: list[str]) -> dict[str, Floats]:
    """A lone quantity needs no last axis."""
    if len(names) == 1 and block.ndim in (1, 2) and block.shape[-1] == len(reading.times):
        return {names[0]: block}
    if block.ndim not in (2, 3) or block.shape[-1] != len(names):
        raise InputError(
            f"{reading.where} has shape {block.shape}, but (runs, times, columns) is "
            f"(runs, {len(reading.times)}, {len(names)}), for {listed(names)}"
        )
    return {name: block[..., at] for at, name in enumerate(names)}


def from_mapping(reading: Reading, source: Mapping[Any, Any]) -> Observed:
    """From `(runs, times)` under each name, with strata as further axes; or from columns."""
    entries = {str(name): value for name, value in source.items()}
    for name in sorted(reading.fixed & entries.keys()):
        if not _is_list_of_runs(value := entries[name]) and np.ndim(value) == 1:
            reading.refuse_sweep(name, len(np.unique(_floats(reading, value, name))))
    by_run = {name: value for name, value in entries.items() if _is_list_of_runs(value)}
    if any(len({len(run) for run in value}) > 1 for value in by_run.values()):
        return _from_ragged(reading, entries, by_run)
    keys = list(entries)
    time = Headings(reading, keys).take(TIME)
    clock = reading.times if time is None else entries.pop(keys[time])
    entries = _by_element(reading, _for_each_time(reading, entries, clock))
    if time is not None and all(np.shape(each) == (np.size(clock),) for each in entries.values()):
        columns = [np.ravel(each) for each in (clock, *entries.values())]
        return from_table(reading, MemoryTable(reading.where, [keys[time], *entries], columns))
    headings = Headings(reading, list(entries))
    values = list(entries.values())
    found, times = headings.compartments(), _times(reading, clock)
    blocks = {name: np.atleast_2d(_floats(reading, values[at], name)) for name, at in found.items()}
    for name, at in headings.series(found).items():
        block = np.atleast_2d(_floats(reading, values[at], name))
        if block.shape[1:] == (times.shape[-1] - 1,):  # a value for each interval
            block = np.insert(block, 0, np.nan, axis=1)
        blocks[name] = block
    return assemble(reading, _samples(reading, blocks, times, headings.strangers()))


def _samples(
    reading: Reading, blocks: dict[str, Floats], times: Floats, rest: list[str]
) -> Samples:
    runs = len(next(iter(blocks.values()), ()))
    shape = (runs, np.atleast_1d(times).shape[-1])
    for name, block in blocks.items():
        if block.shape != shape or times.shape not in (shape, shape[1:]):
            raise InputError(
                f"{reading.where}: {name} has shape {block.shape}, but (runs, times) is {shape}"
                + ("" if reading.called else ": give the times under the key time, or with times=")
            )
    return Samples(
        np.repeat(np.arange(runs), shape[1]),
        [str(run) for run in range(runs)],
        np.broadcast_to(times, shape).ravel() if blocks else times,
        {name: block.ravel() for name, block in blocks.items()},
        lambda row: f"{reading.where}, at index {divmod(row, shape[1])}",
        rest,
    )


def _for_each_time(reading: Reading, entries: dict[str, Any], clock: Any) -> dict[str, Any]:
    """A parameter that is given once for each run is repeated at each of its times."""
    ranks = {each.name: len(each.dimensions) for each in reading.network.arrays}
    settings = {x for name in reading.request.parameters for x in (name, stem(name))}
    shapes = (np.shape(x)[: np.ndim(x) - ranks.get(k, 0)] for k, x in entries.items())
    shape = max(shapes, key=len) if settings & entries.keys() else ()
    result = dict(entries)
    for name in settings & entries.keys():
        block, rank = _floats(reading, entries[name], name), ranks.get(name, 0)
        if block.ndim - rank == len(shape) - 1 and block.shape[: len(shape) - 1] == shape[:-1]:
            axis = len(shape) - 1
            result[name] = np.repeat(np.expand_dims(block, axis), np.shape(clock)[-1], axis)
    return result


def _by_element(reading: Reading, entries: dict[str, Any]) -> dict[str, Any]:
    """Split `S`, with an axis for each of its dimensions, into `S[child]` and the rest."""
    network = reading.network
    sizes = {dimension.name: len(dimension.labels) for dimension in network.dimensions}
    arrays = {each.name: each for each in network.arrays if each.elements[0] in reading.quantities}
    result: dict[str, Any] = {}
    for name, value in entries.items():
        strata = tuple(sizes[each] for each in arrays[name].dimensions) if name in arrays else ()
        if (firings := reading.quantities.get(name)) and firings.is_firings and np.ndim(value) > 2:
            result |= _by_reaction(reading, name, value)
            continue
        if not strata or np.ndim(value) == 1:
            result[name] = value
            continue
        block = _floats(reading, value, name)
        if block.shape[-len(strata) :] != strata or block.ndim - len(strata) not in (1, 2):
            axes = ", ".join(f"{each}: {sizes[each]}" for each in arrays[name].dimensions)
            raise InputError(
                f"{reading.where}: {name} has shape {block.shape}, not (runs, times, {axes})"
            )
        flat = block.reshape(*block.shape[: -len(strata)], len(arrays[name].elements))
        result.update(zip(arrays[name].elements, np.moveaxis(flat, -1, 0), strict=True))
    return result


def _by_reaction(reading: Reading, name: str, value: Any) -> dict[str, Floats]:
    """Split `incidence(infection)`, with further axes, into a series for each stratum."""
    quantity, block = reading.quantities[name], _floats(reading, value, name)
    flat = block.reshape(*block.shape[:2], -1)
    if flat.shape[2] != len(quantity.terms):
        raise InputError(
            f"{reading.where}: {name} has shape {block.shape}, but the model has"
            f" {listed(quantity.terms)}"
        )
    return {f"{quantity.kind}({each})": flat[..., at] for at, each in enumerate(quantity.terms)}


def _is_list_of_runs(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(
        isinstance(run, list | tuple) or getattr(run, "ndim", 0) for run in value
    )


def _from_ragged(reading: Reading, entries: dict[str, Any], by_run: dict[str, Any]) -> Observed:
    """From lists of runs, of which some are shorter than others."""
    lengths, *others = {tuple(map(len, value)) for value in by_run.values()}
    if others:
        raise InputError(f"{reading.where}: the runs of {listed([*by_run])} do not match in length")
    if clocks := [name for name in entries if name not in by_run and loose(name) in TIME]:
        reading.times = _times(reading, entries[clocks[0]])
    settings = (x for x in reading.request.parameters if x in entries and x not in by_run)
    by_run |= {
        name: entries[name] for name in settings if np.shape(entries[name]) == (len(lengths),)
    }
    runs = [{name: each[run] for name, each in by_run.items()} for run in range(len(lengths))]
    return end_to_end(
        [from_mapping(reading.of_run(at, lengths[at]), run) for at, run in enumerate(runs)]
    )


def end_to_end(parts: Sequence[Observed]) -> Observed:
    lengths = np.concatenate([np.diff(part.offsets) for part in parts])
    ends = [part.ends for part in parts if part.ends is not None]
    names = [name for name in parts[0].series if all(name in part.series for part in parts)]
    return replace(
        parts[0],
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        times=np.concatenate([part.times for part in parts]),
        states=np.concatenate([part.states for part in parts]),
        ends=np.concatenate(ends) if len(ends) == len(parts) else None,
        labels=(),
        filled=tuple(dict.fromkeys(name for part in parts for name in part.filled)),
        missing=tuple(dict.fromkeys(name for part in parts for name in part.missing)),
        series={name: np.concatenate([part.series[name] for part in parts]) for name in names},
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _times(reading: Reading, clock: Any) -> Floats:
    """They may be dates or durations."""
    given = np.asarray(clock, object if _is_list_of_runs(clock) else None)
    if given.dtype.kind in "MmU" or (given.dtype.kind == "O" and given.ndim == 1):
        table = MemoryTable(reading.where, ["time"], [given.ravel()])
        return table.times(0, reading.network.calendar).reshape(given.shape)
    return _floats(reading, clock, "the time")


def _floats(reading: Reading, value: Any, what: str) -> Floats:
    try:
        array = np.asanyarray(value)
        if array.dtype.kind not in "biufO":
            raise InputError(f"it holds {array.dtype.name}")
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        problem = f"{what} is not an array of plain numbers: {error}"
        raise InputError(f"{reading.where}: {problem}") from error
