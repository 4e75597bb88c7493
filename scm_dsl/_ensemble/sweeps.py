"""Parameter sets, from a table or as a grid, as one column for each element that varies."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import closest
from scm_dsl._ensemble.dates import time_parameters, without_dates
from scm_dsl._io.array_types import Floats as Floats
from scm_dsl._io.tables import (
    Matcher,
    MemoryTable,
    Table,
    TextTable,
    are_dates,
    disguised_days,
    read_table,
)
from scm_dsl._model.flat import Array, FlatNetwork, stem
from scm_dsl._runtime.values import count_problem

MOST_NUMBERS = 10**8  # every set is held in memory, and these take 800 MB
MOST_BYTES = 2**28  # of a file, whose cells take many times that as Python strings
# What R, pandas, Stan and ArviZ write beside the draws. Any other unknown name may be a slip.
_BOOKKEEPING = re.compile(
    r"|unnamed: ?0|\w+__|\.?(set|chain|draw|iter|iteration|sample|index|id|scenario|label|name)",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"\W*\d")


def parameter_sets(
    network: FlatNetwork, sweep: Any, grid: Any, *, whole: bool
) -> dict[str, Floats]:
    """Each row of `sweep` with each point of `grid`. The last name in the grid varies fastest.

    With `whole`, initial counts must be whole numbers.
    """
    if isinstance(sweep, Mapping):
        sweep = without_dates(network, sweep, "sweep")
    factors = [] if sweep is None else [_columns(network, _table(sweep), whole=whole)]
    if grid is not None and not (hasattr(grid, "items") and len(grid)):
        raise InputError(f"grid must map names to lists of values, not {grid!r:.60}")
    for name, values in () if grid is None else grid.items():
        axis = MemoryTable("the grid", [str(name)], [without_dates(network, values, "grid")])
        factors.append(_columns(network, axis, whole=whole))
    sizes = [len(next(iter(factor.values()))) for factor in factors]
    if (numbers := math.prod(sizes) * sum(map(len, factors))) > MOST_NUMBERS:
        raise InputError(
            f"the sweep has {math.prod(sizes):,} sets and {numbers:,} numbers, and the limit is"
            f" {MOST_NUMBERS:,} numbers: take a coarser grid"
        )
    return _once(
        (name, np.tile(np.repeat(column, math.prod(sizes[at + 1 :])), math.prod(sizes[:at])))
        for at, factor in enumerate(factors)
        for name, column in factor.items()
    )


def _once(columns: Iterable[tuple[str, Floats]]) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for name, column in columns:
        if name in found:
            raise InputError(f"{name} is swept twice: give it one column")
        found[name] = column
    return found


def _table(sweep: Any) -> Table:
    table = read_table(sweep, "the sweep", limit=MOST_BYTES)
    if table is None:
        raise InputError(
            "sweep must be a mapping from names to lists, a list of mappings, a DataFrame or the"
            f" path of a CSV file, not {sweep!r:.60}"
        )
    if isinstance(table, TextTable):
        table.require_clear_rows()
        for line, cells in table.rows[-1:]:
            if {"total", "totals", "sum"} & {cell.lower() for cell in cells}:
                raise InputError(f"{table.at(line)}: a row of totals is not a set: remove it")
    return table


def _columns(network: FlatNetwork, table: Table, *, whole: bool) -> dict[str, Floats]:
    found = []
    for at, name in enumerate(_meanings(network, table)):
        if name:
            found += _elements(network, name, _values(network, table, at, name), table.where)
        elif len(table.names) == 1 or not _is_aside(table, at):
            raise InputError(f"{table.where}: {_unknown(network, table.names[at])}")
    sizes = sorted({len(column) for _, column in found})
    if len(sizes) > 1:
        raise InputError(
            f"{table.where} has columns of {sizes[0]:,} and of {sizes[-1]:,} values: a sweep has"
            " one value in each column for each set; for every combination, use grid"
        )
    if not any(sizes):
        raise InputError(f"{table.where} has no sets: it needs a name, and one or more values")
    counts = set(network.compartment_names)
    for name, column in found:
        _require_usable(
            name,
            column,
            table,
            is_count=name in counts and (whole or not network.signed),
            whole=whole,
        )
    return _once(found)


def _values(network: FlatNetwork, table: Table, column: int, name: str) -> Floats:
    """Numbers, or the times of dates. If `name` is a time, a spreadsheet's 43913 may be a date."""
    try:
        numbers = np.asarray(table.values(column))
    except InputError:
        if not are_dates([str(cell) for cell in table.cells(column)]):
            raise
        return table.times(column, network.calendar)
    least = numbers.min() if numbers.size and numbers.ndim == 1 else -math.inf
    if network.calendar and least > network.time.stop and disguised_days([least], network.calendar):
        times = time_parameters(network)
        if name in times or name in map(stem, times):
            return table.times(column, network.calendar)
    return numbers


def _meanings(network: FlatNetwork, table: Table) -> list[str | None]:
    """What each column sets. Only case is forgiven, and not in a single letter: `r` is not `R`."""
    matrices = _matrices(network, table.names)
    settable = {each.name for each in (*network.parameters, *network.compartments)}
    settable.update(name for array in matrices for name in array.elements)
    arrays = (*network.arrays, *matrices)
    known = [*settable, *(array.name for array in arrays if array.elements[0] in settable)]
    matcher, lets = Matcher(known, str.casefold), {let.name for let in network.lets}

    def meaning(heading: str) -> str | None:
        name = heading.replace(" ", "").removesuffix("(0)")
        if (at := matcher.find(name)) is None or name in lets:
            return None
        return known[at] if known[at] == name or len(stem(name)) > 1 else None

    return [meaning(heading) for heading in table.names]


def _matrices(network: FlatNetwork, headings: Iterable[str]) -> list[Array]:
    """The large parameters that are named, since their elements take a while to list."""
    named = {stem(heading).strip().casefold() for heading in headings}
    return [m.array for m in network.matrices if m.kind == "param" and m.name.casefold() in named]


def _is_aside(table: Table, column: int) -> bool:
    """Whether a column cannot have been meant as a parameter: it numbers the rows, or is words."""
    return bool(_BOOKKEEPING.fullmatch(table.names[column])) or all(
        isinstance(cell, str) and not _NUMERIC.match(cell) for cell in table.cells(column)
    )


def _elements(
    network: FlatNetwork, name: str, values: Floats, where: str
) -> list[tuple[str, Floats]]:
    """An array takes, for each set, one number for all its elements or an array of its shape."""
    arrays = (*network.arrays, *_matrices(network, [name]))
    array = next((each for each in arrays if each.name == name), None)
    elements = array.elements if array else (name,)
    if values.ndim == 1:
        return [(element, values) for element in elements]
    sizes = {dimension.name: len(dimension.labels) for dimension in network.dimensions}
    shape = tuple(sizes[dimension] for dimension in array.dimensions) if array else ()
    if values.shape[1:] != shape:
        wanted = f"one number or an array of shape {shape}" if shape else "one number"
        raise InputError(f"{where}: each set takes {wanted} for {name}, not {values.shape[1:]}")
    return list(zip(elements, values.reshape(len(values), len(elements)).T, strict=True))


def _require_usable(
    name: str, column: Floats, table: Table, *, is_count: bool, whole: bool
) -> None:
    """The engine would refuse these too, but only on reaching them, and without their row."""
    if (missing := ~np.isfinite(column)).any():
        raise InputError(f"{table.place(int(missing.argmax()))}: {name} is not a finite number")
    if is_count and count_problem(column, whole=whole):
        row = next(at for at, count in enumerate(column) if count_problem(count, whole=whole))
        problem = count_problem(column[row], whole=whole)
        raise InputError(f"{table.place(row)}: the initial count of {name} is {problem}")


def _unknown(network: FlatNetwork, heading: str) -> str:
    if any(heading in (let.name, stem(let.name)) for let in network.lets):
        return f"{heading} is a let, which cannot be set: sweep what it is made from"
    close = closest(heading, (each.name for each in (*network.parameters, *network.compartments)))
    advice = f"did you mean {close}?" if close else "rename it, or leave it out"
    return f"the model has no parameter or compartment {heading!r:.60}: {advice}"
