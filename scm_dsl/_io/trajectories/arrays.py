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
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.tabular import from_table


def from_array(reading: Reading, source: Any) -> Observed:
    """From `(runs, times, compartments)`, or `(times, compartments)` for one run."""
    block = _floats(reading, source, "it")
    compartments = reading.network.compartment_names
    shape = (len(reading.times), len(compartments))
    if block.ndim not in (2, 3) or block.shape[-2:] != shape:
        if block.ndim in (2, 3) and block.shape[-1] == shape[1]:
            hint = f"it has {block.shape[-2]} times, so say which they are with times="
            hint = "return a state for each of `times`" if reading.called else hint
        elif block.ndim == 3 and shape in permutations(block.shape, 2):
            hint = "its axes seem to be in another order"
        else:
            hint = "to leave a compartment out, give a mapping from names to (runs, times)"
        raise InputError(
            f"{reading.where} has shape {block.shape}, but (runs, times, compartments) is "
            f"(runs, {shape[0]}, {shape[1]}), for {listed(compartments)}: {hint}"
        )
    block = block if block.ndim == 3 else block[None]
    return from_mapping(reading, {name: block[..., at] for at, name in enumerate(compartments)})


def from_mapping(reading: Reading, source: Mapping[Any, Any]) -> Observed:
    """From `(runs, times)` under each name, with strata as further axes; or from columns."""
    entries = {str(name): value for name, value in source.items()}
    by_run = {name: value for name, value in entries.items() if _is_list_of_runs(value)}
    if any(len({len(run) for run in value}) > 1 for value in by_run.values()):
        return _from_ragged(reading, entries, by_run)
    keys = list(entries)
    time = Headings(reading, keys).take(TIME)
    clock = reading.times if time is None else entries.pop(keys[time])
    entries = _by_element(reading, entries)
    if time is not None and all(np.shape(each) == (np.size(clock),) for each in entries.values()):
        columns = [np.ravel(each) for each in (clock, *entries.values())]
        return from_table(reading, MemoryTable(reading.where, [keys[time], *entries], columns))
    headings = Headings(reading, list(entries))
    values = list(entries.values())
    blocks = {
        name: np.atleast_2d(_floats(reading, values[at], name))
        for name, at in headings.compartments().items()
    }
    times = _times(reading, clock)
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


def _by_element(reading: Reading, entries: dict[str, Any]) -> dict[str, Any]:
    """Split `S`, with an axis for each of its dimensions, into `S[child]` and the rest."""
    network = reading.network
    sizes = {dimension.name: len(dimension.labels) for dimension in network.dimensions}
    compartments = set(network.compartment_names)
    arrays = {array.name: array for array in network.arrays if array.elements[0] in compartments}
    result = {}
    for name, value in entries.items():
        strata = tuple(sizes[each] for each in arrays[name].dimensions) if name in arrays else ()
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
    runs = [{name: each[run] for name, each in by_run.items()} for run in range(len(lengths))]
    return end_to_end(
        [from_mapping(reading.of_run(at, lengths[at]), run) for at, run in enumerate(runs)]
    )


def end_to_end(parts: Sequence[Observed]) -> Observed:
    lengths = np.concatenate([np.diff(part.offsets) for part in parts])
    ends = [part.ends for part in parts if part.ends is not None]
    return replace(
        parts[0],
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        times=np.concatenate([part.times for part in parts]),
        states=np.concatenate([part.states for part in parts]),
        ends=np.concatenate(ends) if len(ends) == len(parts) else None,
        labels=(),
        filled=tuple(dict.fromkeys(name for part in parts for name in part.filled)),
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
