"""The table in a delimited text: its header, its row names, its remarks and its numbers.

An error in a table's shape is `InputError(message, fix)`, from which a model makes a diagnostic.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cached_property
from itertools import islice, zip_longest
from math import isfinite, isnan
from typing import TYPE_CHECKING

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import counted, elided
from scm_dsl._io.tables.cells import NumberFormat, are_remarks, clean
from scm_dsl._io.tables.dates import (
    DateError,
    are_dates,
    are_durations,
    date_days,
    disguised_days,
    duration_days,
)
from scm_dsl._io.tables.delimited import Delimited, TextRow, sniff
from scm_dsl._io.tables.spelling import Matcher, key_of
from scm_dsl._io.tables.table import Encoder, MemoryTable, Table

if TYPE_CHECKING:
    from scm_dsl._io.array_types import Floats, Ints

_NOT_PLAIN = re.compile(r"[^-+.0-9eE ]")
_SAMPLE_ROWS = 49  # enough that first cells which never repeat are unlikely to be runs or counts
_ROWS_AT_ONCE = 500  # more would outlive the garbage collector's young generation, and be slower
_MOST_PADDING = 20  # a file so ragged is no table, and to fill it out could take all the memory
_EXACT_FLOATS = 2.0**53  # past this a float could merge two runs that are labelled by their seeds


def parse_table(text: str, where: str, *, header: bool) -> TextTable:
    """With `header`, the first row must name the columns. Without, see `TextTable.shaped`."""
    delimited = sniff(text, where, header=header)
    if not header:
        return TextTable(delimited)
    first, *sample = islice(delimited.scan(), 1 + _SAMPLE_ROWS)
    width = len(first.cells)
    # R does not name its column of row names, which are distinct whole numbers from 1 up.
    firsts = {row.cells[0] for row in sample if len(row.cells) == width + 1} - {"0"}
    if not 0 < sum(map(str.isdigit, firsts)) == len(sample):
        return TextTable(delimited, first, width)
    table = TextTable(delimited, first, width + 1)
    codes, row_names = table.encoded(0)
    if len(row_names) < len(codes):
        raise table._ragged(sample[0].line, width + 1, width)
    return table


class TextTable(Table):
    """A small table is read by `rows`, without NumPy, and a large one a column at a time."""

    def __init__(self, text: Delimited, header: TextRow | None = None, width: int = 0) -> None:
        self.where, self.separator = text.where, text.separator
        self._text, self.header = text, header
        headings = header.cells if header else ()
        self.names = (*[""] * (width - len(headings)), *headings)[:width]  # R's lacks the first

    @cached_property
    def rows(self) -> tuple[TextRow, ...]:
        """Those below the header."""
        return self._text.rows[bool(self.header) :]

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(name) for name in self.names]

    @property
    def has_row_names(self) -> bool:
        """Whether the first column has no heading, as when R or pandas names each row."""
        return bool(self.header) and not self.keys[0]

    def counts_rows(self, start: int) -> bool:
        """Whether the first column numbers the rows from `start`."""
        return all(row.cells[0] == str(at) for at, row in enumerate(self.rows, start))

    def remarks(self, *, headed: bool) -> set[int]:
        """The columns of remarks, leaving out the first row if it is taken for a header."""
        rows = [row.cells for row in self._text.rows[headed:]]
        if len(rows) * max(map(len, rows), default=0) > _MOST_PADDING * sum(map(len, rows)):
            return set()
        columns = zip_longest(*rows, fillvalue="")
        return {at for at, column in enumerate(columns) if are_remarks(column)}

    def shaped(
        self, *, headed: bool, remarks: Collection[int] = (), numbers: int = 0, named: bool = False
    ) -> TextTable:
        """With a header or not, as the caller has judged, since labels can look like numbers.

        Remarks at the end may have no heading, and are then left out. R's header is short too, but
        at its start. The two are told apart if no more columns of `numbers` are there than are
        needed. A table with even rows, whose column is `named` by the user, follows R.
        """
        header, rows = self._text.rows[0], self._text.rows[headed:]
        width, headings = self._width(rows, remarks), len(header.cells)
        unheaded_remarks = headed and width > headings and width - 1 in remarks
        if unheaded_remarks and not (named and all(len(row.cells) == width for row in rows)):
            values = [at for at in range(width) if at not in remarks]
            if not (0 < len(values) <= numbers and values[-1] < headings):
                raise InputError(
                    f"{self.at(header.line)} has {counted(headings, 'heading')} "
                    f"for {width} columns",
                    "give every column a heading, and put a remark that holds a separator in "
                    "quotes",
                )
            width = headings
        return TextTable(self._text, header if headed else None, width)

    def below(self, heading: str) -> TextTable:
        """With the first row that has this heading as its header, for a table of words."""
        rows = self._text.rows
        header = next((row for row in rows if Matcher(row.cells).candidates(heading)), rows[0])
        table = TextTable(replace(self._text, first_line=header.line))
        return table.shaped(headed=True, remarks=table.remarks(headed=True), named=True)

    def _width(self, rows: Sequence[TextRow], remarks: Collection[int]) -> int:
        """The number of columns. A row may end early only by leaving out remarks."""
        if not rows:
            raise InputError(f"{self.where} has no numbers", "put them below the header")
        lengths = [len(row.cells) for row in rows]
        if all(at in remarks for at in range(min(lengths), max(lengths))):
            return max(lengths)
        odd = next(row for row in rows if len(row.cells) != lengths[0])
        raise InputError(
            f"{self.at(odd.line)} has {counted(len(odd.cells), 'cell')}, "
            f"but line {rows[0].line} has {lengths[0]}",
            "fill every cell, with 0 if need be, and delete any notes",
        )

    def column_named(self, name: str) -> int:
        assert self.header
        line, headings = self.header
        at = Matcher(headings).find(name)
        if at is None or headings.count(headings[at]) > 1 or len(headings) > len(self.names):
            raise InputError(
                f"{self.at(line)}: no single column is named {name!r}",
                f"use one of those in the header: {elided([cell[:40] for cell in headings])}",
            )
        return at + len(self.names) - len(headings)

    def require_clear_rows(self) -> None:
        """For rows with no time or label to check them by: none may be lost or shifted unseen."""
        assert self.header
        line, headings = self.header
        if headings[0][:1].isdigit():
            raise InputError(
                f"{self.at(line)}: expected a header that names the columns, and then rows with a "
                "cell for each"
            )
        # With decimal commas, `1,5` and `2,5` would pass for row names, but R puts those in quotes.
        from_r = self.counts_rows(1) and '"1"' in self._text.text
        width = len(self.names if from_r else headings)
        for row in self.rows:
            if len(row.cells) > width:
                raise self._ragged(row.line, len(row.cells), width)
        if "" in self.names[1:] and any(self.cells(unnamed := self.names.index("", 1))):
            raise InputError(f"{self.at(line)}: column {unnamed + 1} has no name")
        if width == 1 and (gap := self._text.first_gap()):
            why = "a number is missing: fill the cell, or remove its row"
            raise InputError(f"{self.at(gap)}: {why}")

    def at(self, line: int) -> str:
        """A line, as a message names it."""
        return f"{self.where}, line {line}"

    def place(self, row: int) -> str:
        return self.at(next(islice(self._records(even=False), row, None))[0])

    def number(self, row: TextRow, column: int) -> float:
        """The finite number in a cell, or an InputError with its place."""
        try:
            return self._text.number_format.read(row.cell(column))
        except InputError as error:
            place = f"{self.at(row.line)}, column {self._text.margin + column + 1}"
            raise InputError(f"{place}: {error}") from None

    def numbers_along(self, row: TextRow, first: int, count: int) -> list[float]:
        """As `number` for so many cells, but quicker where they are plain."""
        cells, written = row.cells[first : first + count], self._text.number_format
        joined = " ".join(cells)
        if not _NOT_PLAIN.search(joined) and (written.decimal == "." or "." not in joined):
            with suppress(ValueError):
                if isfinite(sum(numbers := list(map(float, cells)))) and len(numbers) == count:
                    return numbers
        return [self.number(row, column) for column in range(first, first + count)]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def values(self, column: int) -> list[float]:
        return [self.number(row, column) for row in self.rows]

    def time_values(self, column: int, calendar: date | None) -> list[float]:
        """As `values` is to `numbers`, so this is to `times`."""
        cells = self.cells(column)
        try:
            days = date_days(cells, calendar) if are_dates(cells) else None
        except DateError as error:
            cause, fix = error.args
            raise InputError(f"{self.at(self.rows[error.cell].line)}: {cause}", fix) from None
        days = duration_days(cells) if are_durations(cells) else days
        if days is None:
            numbers = self.values(column)
            return (calendar and disguised_days(numbers, calendar)) or numbers
        if gaps := [row for row, day in zip(self.rows, days, strict=True) if isnan(day)]:
            raise InputError(f"{self.at(gaps[0].line)}: a time is missing")
        return days

    def times(self, column: int, calendar: date | None) -> Floats:
        return (
            self._plain.times(column, calendar) if self._plain else super().times(column, calendar)
        )

    def numbers(self, column: int) -> Floats:
        return self._plain.numbers(column) if self._plain else self._parsed(column, self._format)

    def encoded(self, column: int) -> tuple[Ints, list[str]]:
        return self._plain.encoded(column) if self._plain else self._encoded[column]

    @cached_property
    def _plain(self) -> MemoryTable | None:
        """Read at C speed a table of nothing but unambiguous numbers, as programs write them."""
        import numpy as np

        first = next(islice(self._text.scan(), bool(self.header), None), None)
        if first is None:
            raise InputError(f"{self.where} has a header and no rows")
        if self.separator not in ", " or self._text.margin:
            return None
        lines = replace(self._text, first_line=first.line).lines()
        delimiter = self.separator.strip() or None
        try:
            block = np.loadtxt(lines, delimiter=delimiter, quotechar='"', comments=None, ndmin=2)
        except ValueError:
            return None
        if block.shape[1] != len(self.names) or (block > _EXACT_FLOATS).any():
            return None
        return MemoryTable(self.where, self.names, list(block.T))

    @cached_property
    def _encoded(self) -> list[tuple[Ints, list[str]]]:
        encoders = [Encoder() for _ in self.names]
        rows = (cells for _, cells in self._records(even=True))
        while chunk := list(islice(rows, _ROWS_AT_ONCE)):
            for encoder, cells in zip(encoders, zip(*chunk, strict=True), strict=True):
                encoder.add(cells)
        return [encoder.result() for encoder in encoders]

    @cached_property
    def _format(self) -> NumberFormat:
        distinct = (cell for _, cells in self._encoded for cell in cells)
        return NumberFormat.of(distinct, self.separator)

    def _records(self, *, even: bool) -> Iterator[tuple[int, list[str]]]:
        """The rows below the header, not yet cleaned. If `even`, each must be as wide as it is."""
        margin, width = self._text.margin, len(self.names)
        records, end = self._text.records(), margin + width
        header = next(records)[1] if self.header else None
        for line, cells in records:
            if cells == header:
                continue  # files that were joined end to end
            if margin or len(cells) != width or not cells[0].strip():
                if not any(map(clean, cells)):
                    continue
                if even and (len(cells) < end or any(map(clean, cells[end:]))):
                    raise self._ragged(line, len(cells) - margin, width)
                cells = cells[margin:end]
            yield line, cells

    def _ragged(self, line: int, cells: int, width: int) -> InputError:
        if cells < width:
            hint = "is the file cut short, or is this a note below the table?"
        elif self.separator == ",":
            hint = "is a heading missing, or do numbers have decimal commas or thousands marks?"
        else:
            hint = "does each column have a name?"
        return InputError(
            f"{self.at(line)}: {counted(cells, 'cell')} where the header "
            f"(line {self._text.first_line}) has {width}: {hint}"
        )
