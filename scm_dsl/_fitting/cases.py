"""A case series as people save it: wide or long, by time or by date, with gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed, quoted
from scm_dsl._expr.distributions import DISTRIBUTIONS, is_draw
from scm_dsl._io.array_types import Floats, Ints
from scm_dsl._io.tables import Matcher, Table, are_dates, key_of, read_table
from scm_dsl._io.trajectories.headings import COMPARTMENT, TIME, VALUE
from scm_dsl._model.flat import Array, FlatNetwork, stem

MOST_BYTES = 2**28
_NAMING = ("observation", "series", "type", "measure", "metric", *COMPARTMENT)

_Column = tuple[int, int, Ints]
"""An observation, the table's column that has its values, and the rows that are its own."""


@dataclass(frozen=True, eq=False)
class CaseSeries:
    where: str
    times: Floats
    """Increasing."""
    values: Floats
    """`(times, the model's observations)`, with NaN where one is missing."""
    unobserved: tuple[str, ...]
    """The observations that the data does not have at all."""


def read_cases(network: FlatNetwork, source: Any) -> CaseSeries:
    if not network.observations:
        raise InputError(
            "the model does not say how the data arises from it: add a line such as"
            " `observe cases ~ Poisson(0.5*incidence(infection))`"
        )
    if hasattr(source, "to_dataframe"):  # xarray
        source = source.to_dataframe().reset_index()
    elif hasattr(source, "to_frame"):  # a Series of pandas, with its times as the index
        source = source.to_frame()
    if hasattr(source, "iloc") and source.index.dtype.kind == "M" and not source.index.name:
        source = source.rename_axis("date")
    if (table := read_table(source, "the data", limit=MOST_BYTES)) is None:
        raise InputError(
            "the data must be a file, a DataFrame or a mapping of columns, with a time or date"
            f" column and a column for each observation, not {source!r:.60}"
        )
    clock = _time_column(network, table)
    moments = table.times(clock, network.calendar)
    if not moments.size:
        raise InputError(f"{table.where} has no rows")
    if (bad := ~np.isfinite(moments)).any():
        raise table.error(bad, clock, "the time is missing")
    times, row_of = np.unique(moments, return_inverse=True)
    values = np.full((len(times), len(network.observations)), np.nan)
    found = set[int]()
    for at, column, rows in _columns(network, table, clock, len(moments)):
        numbers = _checked(network, table, at, column, rows)
        _refuse_repeats(table, rows, row_of[rows], network.observations[at].name, at in found)
        values[row_of[rows], at] = numbers
        found.add(at)
    names = [each.name for each in network.observations]
    if np.isnan(values).all():
        raise InputError(
            f"{table.where} has no values of {listed(list(dict.fromkeys(map(stem, names))))}: its"
            f" columns are {listed([name[:40] for name in table.names])}. Name each column as its"
            " `observe` line does"
        )
    unobserved = tuple(name for at, name in enumerate(names) if np.isnan(values[:, at]).all())
    return CaseSeries(table.where, times, values, unobserved)


def _time_column(network: FlatNetwork, table: Table) -> int:
    """With a calendar, dates come before a week's or a day's number."""
    observed = {key_of(stem(each.name)) for each in network.observations}
    keys = ["" if key_of(name) in observed else key_of(name) for name in table.names]
    named = [keys.index(name) for name in TIME if name in keys]
    if named and (keys[named[0]] in ("time", "t") or not network.calendar):
        return next((at for at in named if not keys[at].startswith("date")), named[0])
    dated = [at for at in range(len(keys)) if are_dates(table.encoded(at)[1])]
    dated = [at for at in dated if at in named] or dated
    if len(dated) > 1:
        choices = listed([table.names[at] for at in dated])
        raise InputError(f"{table.where} has dates in {choices}: name one of them time or date")
    numbered = [at for at in named if keys[at].startswith(("time", "da"))]
    if not (dated or numbered):
        raise InputError(
            f"{table.where} has no column of dates, and none named time, t or day: its columns are"
            f" {listed([name[:40] for name in table.names])}"
        )
    return (dated or numbered)[0]


def _columns(network: FlatNetwork, table: Table, clock: int, size: int) -> Iterator[_Column]:
    names = [each.name for each in network.observations]
    arrays = [each for each in network.arrays if each.elements[0] in names]
    keys = ["" if at == clock else key_of(name) for at, name in enumerate(table.names)]
    everything = np.arange(size)
    # A column for one element; or, if the model has one array, for each of its labels.
    matcher = Matcher(names)
    labels = Matcher([name.partition("[")[2][:-1] for name in names] if len(arrays) == 1 else [])
    whole = Matcher([*(each.name for each in arrays), *(n for n in names if n == stem(n))])
    for column, heading in enumerate(table.names):
        if not keys[column]:
            continue
        if (at := whole.find(heading)) is not None and at < len(arrays):
            yield from _by_strata(network, table, arrays[at], column, everything)
        elif (at := matcher.find(heading)) is not None:
            yield at, column, _once_each(table, column, clock, everything, bool(arrays))
        elif (at := labels.find(heading)) is not None:
            yield at, column, everything
    naming = next((keys.index(key) for key in _NAMING if key in keys), None)
    value = next((keys.index(key) for key in VALUE if key in keys), None)
    if naming is not None and value is not None and whole.find(table.names[value]) is None:
        codes, cells = table.labels(naming)
        for code, cell in enumerate(cells):
            rows = np.flatnonzero(codes == code)
            if (at := matcher.find(cell)) is not None:
                yield at, value, rows
            elif (at := whole.find(cell)) is not None:
                yield from _by_strata(network, table, arrays[at], value, rows)


def _once_each(table: Table, column: int, clock: int, rows: Ints, stratified: bool) -> Ints:
    """In long form, what has no strata is repeated beside each stratum, or is beside only one."""
    if not stratified:
        return rows
    numbers, moments = table.numbers(column), table.encoded(clock)[0]
    known = rows[~np.isnan(numbers)]
    return np.sort(known[np.unique([moments[known], numbers[known]], axis=1, return_index=True)[1]])


def _by_strata(
    network: FlatNetwork, table: Table, array: Array, column: int, rows: Ints
) -> Iterator[_Column]:
    """Long form, with a column of labels for each dimension."""
    dimensions = {each.name: each.labels for each in network.dimensions}
    place = np.zeros(len(rows), np.int64)
    for name in array.dimensions:
        at = _label_column(table, name, dimensions[name], array)
        (codes, cells), matcher = table.labels(at), Matcher(dimensions[name])
        found = np.array([-1 if (k := matcher.find(cell)) is None else k for cell in cells])[codes]
        if (wrong := np.isin(np.arange(len(codes)), rows) & (found < 0)).any():
            cell = quoted(cells[codes[wrong.argmax()]])
            raise table.error(wrong, at, f"{cell} is not among {listed(dimensions[name])}")
        place = place * len(dimensions[name]) + found[rows]
    first = [each.name for each in network.observations].index(array.elements[0])
    for element in np.unique(place).tolist():
        yield first + element, column, rows[place == element]


def _label_column(table: Table, name: str, labels: Sequence[str], array: Array) -> int:
    """The one that is named for the dimension, or else the only one of words that all fit it."""
    if (at := Matcher(table.names).find(name)) is not None:
        return at
    matcher, columns = Matcher(labels), range(len(table.names))
    fitting = [at for at in columns if None not in map(matcher.find, table.encoded(at)[1])]
    if len(fitting) != 1 or labels[0].isdecimal():
        raise InputError(
            f"{table.where} has {array.name} but no column named {name}: add one with the labels,"
            f" or give each stratum a column of its own, such as {array.elements[0]}"
        )
    return fitting[0]


def _checked(network: FlatNetwork, table: Table, at: int, column: int, rows: Ints) -> Floats:
    numbers, observation = table.numbers(column), network.observations[at]
    assert is_draw(observation.value)
    law, known = DISTRIBUTIONS[observation.value.op], np.nan_to_num(numbers, posinf=0, neginf=0)
    own = np.isin(np.arange(len(numbers)), rows)
    what = f"{observation.name} is {law.name} (line {observation.line})"
    for wrong, why in (
        (np.isinf(numbers), "it is infinite"),
        ((known < 0) & (not law.signed), f"it is negative, but {what}: leave the cell empty"),
        ((known % 1 != 0) & law.whole, f"it is not a whole number, but {what}"),
    ):
        if (wrong & own).any():
            raise table.error(wrong & own, column, why)
    return numbers[rows]


def _refuse_repeats(table: Table, rows: Ints, times: Ints, name: str, seen: bool) -> None:
    if seen:
        raise InputError(f"{table.where} has {name} twice: remove one")
    order = np.argsort(times, kind="stable")
    if (again := np.flatnonzero(np.diff(times[order]) == 0)).size:
        raise InputError(
            f"{table.place(int(rows[order[again[0] + 1]]))}: an earlier row has {name} at the same"
            " time: give one series, with one row for each time and stratum"
        )
