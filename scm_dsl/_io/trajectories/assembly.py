"""The last steps for every source: all the compartments side by side, and runs in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.array_types import Floats, Ints, Mask
from scm_dsl._io.trajectories.observed import Observed
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.renaming import require_all_found
from scm_dsl._model.evaluate import starting_values, stoichiometry
from scm_dsl._model.flat import stem

_ROUNDING = 1e-9  # stoichiometries are small whole numbers, so anything less is a zero
# Thirds in a law leave rounding error in a filled count: this much, and this share of the largest.
_FILL_ERROR, _FILL_RELATIVE_ERROR = 1e-6, 1e-11


@dataclass(frozen=True)
class Samples:
    """What a source holds, in its own order."""

    runs: Ints
    """Each row's run, as an index into `labels`."""
    labels: Sequence[str]
    times: Floats
    counts: dict[str, Floats]
    """The compartments, and any other of the reading's quantities."""
    place: Callable[[int], str]
    strangers: Sequence[str]
    """Its names that mean nothing in the model."""


def assemble(reading: Reading, rows: Samples, *, gaps: bool = True) -> Observed:
    """Order the rows and fill in compartments. Without `gaps`, a missing count is refused."""
    network, names = reading.network, list(rows.counts)
    if all(reading.quantities[name].kind == "parameter" for name in names):
        require_all_found(reading)
        raise _nothing_to_judge(reading, rows.strangers)
    if rows.strangers:
        reading.notes.append(f"ignored, as not in the model: {listed(rows.strangers)}")
    compartments = set(network.compartment_names)
    is_count = np.array([name in compartments for name in names])
    known = [name for name in names if name in compartments]
    table = np.column_stack(list(rows.counts.values()))
    is_setting = np.array([reading.quantities[name].kind == "parameter" for name in names])
    kept = _in_order(reading, rows, table[:, is_count if known else ~is_setting])
    table = _scaled(reading, names, table[kept])
    given = table[:, is_count]
    if not gaps and np.isnan(given).any():
        row, column = np.argwhere(np.isnan(given))[0]
        raise InputError(f"{rows.place(int(kept[row]))}: the count of {known[column]} is missing")
    absent = [name for name in network.compartment_names if name not in rows.counts]
    weights, is_free = _laws(reading, known, absent) if absent else (None, np.zeros(0, bool))
    lengths = np.bincount(rows.runs[kept])
    present = np.flatnonzero(lengths)
    return Observed(
        np.concatenate([[0], np.cumsum(lengths[present])]),
        rows.times[kept],
        _with_every_compartment(reading, given, known, absent, weights),
        events=reading.events,
        labels=tuple(rows.labels[run] for run in present.tolist()),
        filled=tuple(compress(absent, ~is_free)),
        notes=tuple(reading.notes),
        missing=tuple(compress(absent, is_free)),
        series=dict(compress(zip(names, table.T, strict=True), ~is_count)),
    )


def _nothing_to_judge(reading: Reading, strangers: Sequence[str]) -> InputError:
    names = reading.network.compartment_names
    message = f"{reading.where} has no counts of {listed(names)}, nor anything else of the model's"
    if strangers:
        example = f"{strangers[0]}=incidence({stem(reading.network.reactions[0].name)})"
        message += (
            f". Not in the model: {listed(strangers)}. Say what a column means with --column"
            f" (columns=), as in {example!r}"
        )
    return InputError(message)


def _scaled(reading: Reading, names: list[str], table: Floats) -> Floats:
    if reading.request.scale == 1:
        return table
    is_scaled = [reading.quantities[name].counts_individuals for name in names]
    return np.asarray(table * np.where(is_scaled, reading.request.scale, 1))


def _in_order(reading: Reading, rows: Samples, given: Floats) -> Ints:
    """The rows to keep, by run and then by time."""
    events, notes = reading.events, reading.notes
    empty = np.asarray(np.isnan(given).all(axis=1))
    # An event log may end with the wait for an event that never comes.
    timeless = (np.isnan(rows.times) & empty) | (np.isposinf(rows.times) & events)
    if (bad := ~np.isfinite(rows.times) & ~timeless).any():
        row = int(bad.argmax())
        cause = "infinite: if the rows are events, say so with --events (events=True)"
        cause = "missing" if np.isnan(rows.times[row]) else cause
        raise InputError(f"{rows.place(row)}: the time is {cause}")
    kept = np.flatnonzero(~timeless)
    if not len(kept):
        raise InputError(f"{reading.where} holds no runs")
    runs, times = rows.runs[kept], rows.times[kept]
    steps = np.diff(runs)
    if ((steps < 0) | ((steps == 0) & (np.diff(times) < 0))).any():
        # The order of an event log is evidence, so it is not mended by sorting on time.
        kept = kept[np.argsort(runs, kind="stable") if events else np.lexsort((times, runs))]
    if empty.any() and not reading.called:
        padding = _padding(rows.runs[kept], empty[kept])
        if padding.any():
            notes.append(f"{padding.sum():,} rows with no counts were read as the end of a run")
            kept = kept[~padding]
    return _without_repeats(reading, rows, given, kept)


def _padding(runs: Ints, empty: Mask) -> Mask:
    """The empty rows that end a run. A lone run is never padded, having no other to match."""
    if runs[0] == runs[-1]:
        return np.zeros(len(runs), bool)
    last_full = np.full(runs.max() + 1, -1)
    last_full[runs[~empty]] = np.flatnonzero(~empty)
    return np.asarray((np.arange(len(runs)) > last_full[runs]) & (last_full[runs] >= 0))


def _without_repeats(reading: Reading, rows: Samples, given: Floats, kept: Ints) -> Ints:
    same_run = np.diff(rows.runs[kept]) == 0
    waits = np.diff(rows.times[kept])
    if (back := same_run & (waits < 0)).any():
        earlier, later = kept[back.argmax() :][:2]
        raise InputError(
            f"{rows.place(int(later))}: time goes back from {rows.times[earlier]:g} to "
            f"{rows.times[later]:g} in run {rows.labels[rows.runs[later]]}: list each run's "
            "events in order, and give each run a label of its own"
        )
    repeats = np.flatnonzero(same_run & (waits == 0))
    if reading.events or not len(repeats):
        return kept
    one, other = given[kept[repeats]], given[kept[repeats + 1]]
    differ = ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)
    if differ.any():
        row = int(kept[repeats[differ.argmax()] + 1])
        raise InputError(
            f"{rows.place(row)}: run {rows.labels[rows.runs[row]]} has two different states at "
            f"t = {rows.times[row]:g}. Give each run its own label in a column named run, or, if "
            "there is a row for every event, say so with --events (events=True)"
        )
    reading.notes.append(f"{len(repeats):,} rows repeated another in full, and were read once")
    return np.delete(kept, repeats + 1)


def _laws(reading: Reading, known: list[str], missing: list[str]) -> tuple[Floats, Mask]:
    """Weights W that turn any change in the known compartments into that of the missing ones.

    With a row of changes for each reaction, split into the columns K (known) and M (missing), W
    solves K W = M. A column of it exists if and only if conservation laws determine that count.
    Any other is marked as free, and is NaN.
    """
    from scipy.linalg import qr

    network = reading.network
    column = {name: at for at, name in enumerate(network.compartment_names)}
    # An event can change the compartment that it sets by any amount.
    jumps = [[name == each for each in column] for name in network.assigned if name in column]
    changes = np.vstack([stoichiometry(network), *jumps]).astype(float)
    left, right = (changes[:, [column[name] for name in side]] for side in (known, missing))
    weights = np.zeros((len(known), len(missing)))
    if left.size:
        # With independent columns only, the weights are those that a person would write.
        triangle, order = qr(left, mode="r", pivoting=True)
        basis = order[: np.count_nonzero(np.abs(np.diag(triangle)) > _ROUNDING)]
        weights[basis] = np.linalg.lstsq(left[:, basis], right)[0].round(12)
    free = (np.abs(left @ weights - right) > _ROUNDING).any(axis=0)
    free |= not known or bool(reading.request.from_data)  # the totals may differ between runs
    return np.where(free, np.nan, weights), free


def _with_every_compartment(
    reading: Reading, given: Floats, known: list[str], missing: list[str], weights: Floats | None
) -> Floats:
    if not known:
        return np.full((len(given), len(missing)), np.nan)
    if weights is not None:
        values = reading.values or starting_values(reading.network)
        with np.errstate(invalid="ignore"):
            filled = (given - [values[name] for name in known]) @ weights
            filled += [values[name] for name in missing]
            whole = filled.round()
            counted = (given == given.round()).all(axis=1, keepdims=True)
            largest = np.abs(given).max(axis=1, keepdims=True)
            near = np.abs(filled - whole) <= _FILL_ERROR + _FILL_RELATIVE_ERROR * largest
        given = np.hstack([given, np.where(counted & near, whole, filled)])
    position = {name: at for at, name in enumerate([*known, *missing])}
    order = [position[name] for name in reading.network.compartment_names]
    return given if order == sorted(order) else np.ascontiguousarray(given[:, order])
