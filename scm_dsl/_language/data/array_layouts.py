"""Where the numbers stand in a csv file: the layouts of vectors, matrices and larger arrays."""

import re
from collections.abc import Sequence
from itertools import product

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import closest, counted, elided, quoted
from scm_dsl._expr.arrays import Dimension
from scm_dsl._io.tables import Matcher, TextRow, TextTable, is_number, key_of, parse_table

_REMARK_LIKE = re.compile(r"(.*_)?(note|remark|comment|source|description|reference|ref)s?(_.*)?")
_THOUSANDS = re.compile(r"\d{1,3},0\d\d")


def read_array(text: str, where: str, axes: Sequence[Dimension], column: str | None) -> list[float]:
    table = parse_table(text, where, header=False)
    if len(axes) == 1:
        return _vector(table, axes[0], column)
    if len(axes) > 2 or _is_long(table, axes):
        return _long(table, axes)
    return _matrix(table, axes[0], axes[1])


def value_column(table: TextTable, name: str | None, values: Sequence[int]) -> int:
    """The column that the model names; or, if it names none, the only one of `values`."""
    if name is not None:
        return table.column_named(name)
    if len(values) > 1:
        example = next((table.names[at] for at in reversed(values) if table.names[at]), "column")
        raise InputError(
            f"{table.where} has {len(table.names)} columns",
            f'name the one to use, as in `csv("{table.where}", "{example}")`',
        )
    return values[0]


def _ends_in_name(row: TextRow) -> bool:
    """Whether a row is the header of a matrix, whose other rows may start with a label too."""
    return not is_number(row.cells[-1])


def _order(table: TextTable, entries: Sequence[TextRow], *axes: Dimension) -> list[int]:
    """For each element of an array, which entry names it. An entry has a cell for each axis."""
    matchers = [Matcher(axis.labels) for axis in axes]
    found: dict[tuple[str, ...], int] = {}
    for at, (line, cells) in enumerate(entries):
        element = []
        for cell, axis, matcher in zip(cells, axes, matchers, strict=True):
            if (position := matcher.find(cell)) is None:
                meant = closest(cell[:100], axis.labels)
                fix = "use the dimension's labels in the file, or none"
                message = f"{table.at(line)}: {quoted(cell)} is not a label of {axis}"
                raise InputError(message, f"did you mean `{meant}`?" if meant else fix)
            element.append(axis.labels[position])
        if found.setdefault(tuple(element), at) != at:
            raise InputError(f"{table.at(line)}: {', '.join(cells)!r} comes twice", "delete one")
    labels = [axis.labels for axis in axes]
    missing = (element for element in product(*labels) if element not in found)
    if first := next(missing, ()):
        shown = elided([*first, *(label for (label,) in missing)] if len(axes) == 1 else first)
        raise InputError(f"{table.where} has nothing for {shown}", "give a value, or 0 if need be")
    return [found[element] for element in product(*labels)]


def _rows_in_order(
    table: TextTable, columns: Sequence[int], *axes: Dimension
) -> tuple[TextRow, ...]:
    """The row for each element, by the labels in some columns."""
    entries = [TextRow(row.line, tuple(map(row.cell, columns))) for row in table.rows]
    return tuple(table.rows[at] for at in _order(table, entries, *axes))


def _columns_in_order(
    table: TextTable, line: int, names: Sequence[str], axis: Dimension
) -> list[int]:
    return _order(table, [TextRow(line, (name,)) for name in names], axis)


def _matrix(table: TextTable, down: Dimension, across: Dimension) -> list[float]:
    height, width = len(down.labels), len(across.labels)
    # Numbered labels look like data, so a header of them shows only as one row too many.
    table = table.shaped(headed=_ends_in_name(table.rows[0]) or len(table.rows) == height + 1)
    header, rows, found = table.header, table.rows, len(table.names)
    labelled = found == width + 1 or not is_number(rows[-1].cells[0])
    if not any(is_number(row.cells[-1]) for row in rows):
        fix = "put the labels in the first column, and delete any notes"
        raise InputError(f"{table.where} has no numbers in its last column", fix)
    if (len(rows), found - labelled) != (height, width):
        raise InputError(
            f"{table.where} has {counted(len(rows), 'row')} of "
            f"{counted(found - labelled, 'number')}, not {height} of {width}",
            f"give a row for each label of `{down.name}` and a column for each of `{across.name}`",
        )
    if labelled:
        rows = _rows_in_order(table, [0], down)
    columns = list(range(width))
    if header:
        names = header.cells[len(header.cells) > width and labelled :]
        columns = _columns_in_order(table, header.line, names, across)
    # The unlabelled side of a square matrix may follow the dimension or the labelled side.
    in_order = columns == sorted(columns) and rows == table.rows
    if down is across and bool(header) != labelled and not in_order:
        raise InputError(
            f"{table.where} labels only one side, and not in the order of {down}",
            "label both the rows and the columns, so that the order of neither is a guess",
        )
    numbers = (table.numbers_along(row, labelled, width) for row in rows)
    return [each[column] for each in numbers for column in columns]


def _is_long(table: TextTable, axes: Sequence[Dimension]) -> bool:
    """Whether a file for a matrix has a row for each element. Its shape alone nearly tells."""
    down, across = (len(axis.labels) for axis in axes)
    first, rows = table.rows[0].cells, table.rows[_ends_in_name(table.rows[0]) :]
    last = rows[-1].cells if rows else ()
    if len(last) == 4 and (len(first) < 4 or not key_of(first[0])) and not is_number(last[2]):
        return True  # after R's row names
    if len(last) != 3:
        return False
    return not is_number(last[1]) or (len(rows) == down * across and across > 1)


def _long(table: TextTable, axes: Sequence[Dimension]) -> list[float]:
    """A column of labels for each dimension, then the value."""
    table = table.shaped(headed=_ends_in_name(table.rows[0]))
    names, width = table.keys, len(table.names)
    skipped = table.has_row_names and width == len(axes) + 2
    if width - skipped != len(axes) + 1:
        raise InputError(
            f"{table.where} does not have {len(axes) + 1} columns",
            f"give a row for each element: {', '.join(axis.name for axis in axes)}, then its value",
        )
    columns = list(range(skipped, width - 1))
    wanted = {key_of(axis.name) for axis in axes}
    if table.header and len(wanted) == len(axes) and set(names[skipped : width - 1]) == wanted:
        columns = [names.index(key_of(axis.name)) for axis in axes]
    return [table.number(row, width - 1) for row in _rows_in_order(table, columns, *axes)]


def _vector(table: TextTable, axis: Dimension, column: str | None) -> list[float]:
    """A row or a column of numbers, with or without labels; or one named column of several."""
    length, first = len(axis.labels), table.rows[0]
    if column is None and len(table.rows) <= 2 and _lies_flat(table, axis):
        row = table.rows[-1]
        offset = len(row.cells) - length
        order = list(range(length))
        if len(table.rows) == 2:
            order = _columns_in_order(table, first.line, first.cells[-length:], axis)
        return [table.number(row, offset + at) for at in order]
    # A first row such as `child,NA` has no number, but is no header.
    headed = column is not None or not (first.has_number or first.cells[0] in axis.labels)
    table, labels, values = _vector_columns(table, axis, headed=headed, named=column is not None)
    at, rows = value_column(table, column, values), table.rows
    if labels is not None:
        _refuse_thousands(table)
        rows = _rows_in_order(table, [labels], axis)
    if len(rows) != length:
        raise InputError(
            f"{table.where} has {counted(len(rows), 'number')}, not {length}",
            f"give one for each label of {axis}, all in one column or all in one row",
        )
    return [table.number(row, at) for row in rows]


def _vector_columns(
    table: TextTable, axis: Dimension, *, headed: bool, named: bool
) -> tuple[TextTable, int | None, list[int]]:
    """The table with its header, its column of labels if any, and those that may be the values."""
    rows, remarks, matcher = table.rows[headed:], table.remarks(headed=headed), Matcher(axis.labels)
    fitting = [at for at in sorted(remarks) if None not in (matcher.find(r.cell(at)) for r in rows)]
    remarks -= set(fitting[:1])
    numbers = 1 + bool(fitting or axis.numeric)
    table = table.shaped(headed=headed, remarks=remarks, numbers=numbers, named=named)
    columns = range(len(table.names))
    plain = {at for at in remarks if at in columns and _is_plainly_remarks(table, at, matcher)}
    labels = _label_column(table, axis, [at for at in fitting if at in columns], plain)
    others = [at for at in columns if at != labels]
    if table.has_row_names and others[1:] and others[0] == 0:
        others.pop(0)
        if labels is None and not (table.counts_rows(0) or table.counts_rows(1)):
            labels = 0
    values = [at for at in others if at not in (plain if labels is None else remarks)]
    return table, labels, values or others[:1]


def _refuse_thousands(table: TextTable) -> None:
    """Or a column of 1,000 and 2,000 would pass for the labels 1 and 2, each with a 0."""
    for row in table.rows:
        if _THOUSANDS.fullmatch(text := table.separator.join(row.cells)):
            raise InputError(
                f"{table.at(row.line)}: {text} could be one number or two",
                "save the table with no thousands marks",
            )


def _lies_flat(table: TextTable, axis: Dimension) -> bool:
    """Whether a vector in one or two lines runs along them."""
    first, last, length = table.rows[0].cells, table.rows[-1].cells, len(axis.labels)
    if len(table.rows) == 1:
        return len(last) - (not is_number(last[0])) == length > 1
    if len(last) - (not is_number(last[0])) != length or length == 1:
        return False
    if length > 2 or not is_number(first[-1]):
        return True
    across, down = (set(cells) == set(axis.labels) for cells in (first, (first[0], last[0])))
    if across and down and first[1] != last[0]:
        raise InputError(f"{table.where} could be read along or down", "add a header row")
    return across


def _is_plainly_remarks(table: TextTable, at: int, matcher: Matcher) -> bool:
    """Other words may be misspelt labels, and to pass over those would mix up the rows."""
    cells = table.cells(at)
    marked = _REMARK_LIKE.fullmatch(table.keys[at]) or not all(cells)
    return bool(marked) and all(is_number(cell) or matcher.find(cell) is None for cell in cells)


def _label_column(
    table: TextTable, axis: Dimension, fitting: list[int], plain: set[int]
) -> int | None:
    """The column named for the dimension, or one that fits it, or else the first of words."""
    if len(table.names) == 1:
        return None
    if any(table.keys) and key_of(axis.name) in table.keys:
        return table.keys.index(key_of(axis.name))
    if fitting:
        return fitting[0]
    if set(table.cells(0)) == set(axis.labels):
        return 0
    kept = [at for at in range(len(table.names)) if at not in plain]
    words = (at for at in kept if not any(map(is_number, table.cells(at))))
    return next(words, 0 if 0 in kept and not all(map(is_number, table.cells(0))) else None)
