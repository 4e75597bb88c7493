"""Tables: a column for each compartment, or long form, with or without a column for a stratum."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.array_types import Floats, Ints
from scm_dsl._io.tables import Table, is_missing, is_number
from scm_dsl._io.trajectories import headings as role
from scm_dsl._io.trajectories.assembly import Samples, assemble
from scm_dsl._io.trajectories.headings import Headings, arrays_named, loose
from scm_dsl._io.trajectories.observed import Observed
from scm_dsl._io.trajectories.quantities import in_stratum
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.renaming import NUMBERED, renamed
from scm_dsl._io.trajectories.wide import side_by_side
from scm_dsl._model.flat import stem

_MOST_DIGITS = 100  # in a run's number; Python is slow to convert thousands
_NAMED = ""  # stands for the compartment that, in long form, each row names
_Series = Iterator[tuple[str, Ints, Floats]]
"""Names, each with its rows of the table and its counts there."""


def from_table(reading: Reading, table: Table) -> Observed:
    headings = Headings(reading, table.names)
    time, run = headings.take(role.TIME), headings.take(role.RUN)
    is_summary = any(name.startswith("mean(") for name in table.names) and run is None
    if is_summary and not reading.columns:
        raise reading.summary_error()
    if time is None and run is None:
        time = _numbered_time(reading, table)
    if time is None:
        raise InputError(
            f"{reading.where} has no column named time, t or date, other than a compartment: "
            f"its columns are {listed([name[:40] for name in table.names])}. Say which is the time"
            " with --column NAME=time (columns=)"
        )
    sets = headings.take(role.SET)
    _check_settings(reading, table, headings, sets)
    if run is None and (wide := side_by_side(reading, table, time)):
        return assemble(reading, wide, gaps=reading.called)
    strata = {
        dimension.name: column
        for dimension in reading.network.dimensions
        if (column := headings.take([loose(dimension.name)])) is not None
    }
    times = table.times(time, reading.network.calendar)
    runs = None if run is None else _runs(table, run)
    if sets is not None and reading.request.from_data:
        runs = _within_sets(table.labels(sets), runs)
    found = headings.compartments()
    if not found and (key := headings.take(role.COMPARTMENT)) is not None:
        found, strata = (
            {_NAMED: _value_column(reading, table, headings, key)},
            {_NAMED: key} | strata,
        )
        settings = reading.request.parameters
        found |= {name: at for at, name in headings.unused.items() if name in settings}
    elif strata:
        arrays = {loose(array.name) for array in reading.network.arrays}
        found |= {name: at for at, name in headings.unused.items() if loose(name) in arrays}
        found |= headings.series(())
    else:
        found |= headings.series(found)
        if headings.take(role.REACTION) is not None and not reading.events:
            reading.notes.append("the data has a reaction column, so it was read as an event log")
            reading.events = True
    rows = Samples(
        *runs or (np.zeros(len(times), np.int64), ["0"]),
        times,
        {name: table.numbers(at) for name, at in found.items()},
        table.place,
        headings.strangers(),
    )
    if strata:
        rows = _pivot(reading, rows, _series(reading, table, rows.counts, strata))
    if runs is None:
        rows = _split_at_restarts(reading, rows)
    return assemble(reading, rows, gaps=reading.called)


def _numbered_time(reading: Reading, table: Table) -> int | None:
    """In wide form, each run may have a column of times: `time.1`, `time.2`, ..."""
    stems = [parts[1] if (parts := NUMBERED.fullmatch(name)) else "" for name in table.names]
    return Headings(reading, stems).take(role.TIME)


def _within_sets(
    sets: tuple[Ints, list[str]], runs: tuple[Ints, list[str]] | None
) -> tuple[Ints, list[str]]:
    """A sweep numbers its runs afresh in each set."""
    if runs is None:
        return sets
    pairs, codes = np.unique(sets[0] * len(runs[1]) + runs[0], return_inverse=True)
    places = (divmod(each, len(runs[1])) for each in pairs.tolist())
    return codes, [f"{runs[1][run]} of set {sets[1][at]}" for at, run in places]


def _check_settings(reading: Reading, table: Table, headings: Headings, sets: int | None) -> None:
    """Columns of parameters and initial counts must be constant, and are compared with ours."""
    fixed, stated = reading.fixed, {}
    starts = {f"{name}(0)" for name in reading.request.from_data}
    columns = [
        at
        for at, name in headings.unused.items()
        if name in fixed or (name.endswith("(0)") and name not in starts)
    ]
    for column in [*columns, None if reading.request.from_data else sets]:
        if column is not None:
            labels = [label for label in table.labels(column)[1] if not is_missing(label)]
            reading.refuse_sweep(name := table.names[column], len(labels))
            if labels and is_number(labels[0]):
                stated[name.removesuffix("(0)")] = np.nanmax(table.numbers(column))
    reading.notes += reading.differences(stated)


def _runs(table: Table, column: int) -> tuple[Ints, list[str]] | None:
    """Each row's run. Runs go by their numbers, if they have them, and else as they come."""
    codes, labels = table.labels(column)
    for code, label in enumerate(labels):
        if is_missing(label):
            raise InputError(f"{table.place(int((codes == code).argmax()))}: the run is missing")
    _refuse_stray(table, column, codes, labels)
    wholes = [label.removesuffix(".0") for label in labels]
    if all(whole.isdecimal() and len(whole) < _MOST_DIGITS for whole in wholes):
        numbers = [int(whole) for whole in wholes]
        rank = {number: at for at, number in enumerate(sorted(set(numbers)))}
        codes = np.array([rank[number] for number in numbers], np.int64)[codes]
        labels = [*map(str, rank)]
    if len(labels) == len(codes) and loose(table.names[column]) not in role.SURELY_RUN:
        return None  # an `id` or `iteration` that never repeats counts rows, not runs
    return codes, labels


def _refuse_stray(table: Table, column: int, codes: Ints, labels: list[str]) -> None:
    """Among numbered runs, a lone row with another kind of label is a damaged cell."""
    numbered = np.array([label.removesuffix(".0").isdecimal() for label in labels], bool)
    rows = np.bincount(codes, minlength=len(labels))
    strays = np.flatnonzero(~numbered)
    if len(strays) and rows[strays].max() == 1 and rows[numbered].sum() > 2 * len(labels):
        why = f"{labels[strays[0]]!r} is no run's number, and no other row has it"
        raise table.error(codes == strays[0], column, why)


def _split_at_restarts(reading: Reading, rows: Samples) -> Samples:
    """Without a run column, a run starts wherever the time goes back."""
    starts = np.flatnonzero(np.diff(rows.times) < 0) + 1
    if not len(starts):
        return rows
    stray = starts[rows.times[starts] != rows.times[0]]
    if len(stray):
        raise InputError(
            f"{rows.place(int(stray[0]))}: time goes back, and no column says which run a row "
            "belongs to: name one run, sim or replicate"
        )
    reading.notes.append(
        f"with no run column, a run was taken to start at each t = {rows.times[0]:g}"
    )
    runs = np.searchsorted(starts, np.arange(len(rows.times)), side="right")
    return replace(rows, runs=runs, labels=[str(run) for run in range(len(starts) + 1)])


def _value_column(reading: Reading, table: Table, headings: Headings, key: int) -> int:
    """The counts of a table in long form, each of which needs its compartment in column `key`."""
    if (value := headings.take(role.VALUE)) is None:
        raise InputError(
            f"{reading.where} seems to be in long form, but has no column named value or count"
        )
    codes, names = table.labels(key)
    known = {loose(stem(name)) for name in reading.network.compartment_names}
    gaps = [
        code for code, name in enumerate(names) if is_missing(name) and loose(name) not in known
    ]
    if gaps and (rows := np.isin(codes, gaps) & np.isfinite(table.numbers(value))).any():
        raise table.error(rows, key, "the compartment is missing")
    return value


def _series(
    reading: Reading, table: Table, counts: dict[str, Floats], strata: dict[str, int]
) -> _Series:
    """Each column of counts, split by each combination of labels in the columns of `strata`."""
    columns = {dimension: table.labels(column) for dimension, column in strata.items()}
    codes = np.array([codes for codes, _ in columns.values()])
    order = np.lexsort(codes)
    groups = np.split(order, np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1)
    named = cache(partial(arrays_named, reading.network))
    for members in filter(len, groups):
        stratum = {name: labels[each[members[0]]] for name, (each, labels) in columns.items()}
        labels = ",".join(label for dimension, label in stratum.items() if dimension != _NAMED)
        for heading, column in counts.items():
            name = heading or renamed(reading, [stratum[_NAMED]])[0]
            arrays = named(name)
            if len(arrays) == 1 and set(arrays[0].dimensions) <= set(stratum):
                name += f"[{','.join(stratum[dimension] for dimension in arrays[0].dimensions)}]"
            elif name.endswith(")") and in_stratum(name, labels) in reading.quantities:
                name = in_stratum(name, labels)
            yield name, members, column[members]


def _pivot(reading: Reading, rows: Samples, series: _Series) -> Samples:
    """Line the series up. Each must have the same runs and times."""
    if (bad := np.isnan(rows.times)).any():
        raise InputError(f"{rows.place(int(bad.argmax()))}: the time is missing")
    aligned: dict[str, tuple[Ints, Floats]] = {}
    for name, members, counts in series:
        # One run's rows keep their order, unless the table has runs and is only a grid.
        by_time = len(rows.labels) > 1 and not reading.events
        order = np.lexsort((rows.times[members] * by_time, rows.runs[members]))
        # What has no strata is repeated beside each stratum, or stands beside only one.
        if name not in aligned or np.isnan(aligned[name][1]).all():
            aligned[name] = members[order], counts[order]
    headings = Headings(reading, list(aligned))
    entries = list(aligned.values())
    found = {name: entries[at] for name, at in headings.compartments().items()}
    compartments = list(found)
    for name, at in headings.series(compartments).items():
        if not compartments or len(entries[at][0]) == len(found[compartments[0]][0]):
            found[name] = entries[at]
        else:
            reading.notes.append(f"ignored, as its rows are not those of the counts: {name}")
    if not found:
        return replace(rows, counts={}, strangers=headings.strangers())
    first = max((members for members, _ in found.values()), key=len)
    for name, (members, _) in found.items():
        _require_same_rows(rows, first, members, name)
    wide = {name: counts for name, (_, counts) in found.items()}
    has_counts = ~np.isnan([wide[name] for name in compartments]).all(axis=0)
    for name in compartments:  # later, only the first series has its lines
        members, counts = found[name]
        if (gaps := np.isnan(counts) & has_counts).any() and not reading.called:
            place = rows.place(int(members[gaps.argmax()]))
            raise InputError(f"{place}: the count of {name} is missing")
    return Samples(
        rows.runs[first],
        rows.labels,
        rows.times[first],
        wide,
        lambda row: rows.place(int(first[row])),
        headings.strangers(),
    )


def _require_same_rows(rows: Samples, longest: Ints, members: Ints, name: str) -> None:
    shared = longest[: len(members)]
    differ = (rows.runs[shared] != rows.runs[members]) | (rows.times[shared] != rows.times[members])
    if differ.any() or len(members) < len(longest):
        row = int(longest[differ.argmax() if differ.any() else len(members)])
        raise InputError(
            f"{rows.place(row)}: no row for {name} matches this one, of run "
            f"{rows.labels[rows.runs[row]]} at t = {rows.times[row]:g}: each compartment needs "
            "one row for each run and time"
        )
