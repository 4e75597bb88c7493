"""The table that every source becomes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import count
from typing import TYPE_CHECKING, Any

from scm_dsl._base.errors import InputError
from scm_dsl._io.tables.cells import SPREADSHEET_ERROR, NumberFormat, clean
from scm_dsl._io.tables.dates import (
    DateError,
    are_dates,
    are_durations,
    date_days,
    disguised_days,
    duration_days,
)

if TYPE_CHECKING:
    from scm_dsl._io.array_types import Floats, Ints, Mask

_NUMERIC_KINDS = "biuf"  # of NumPy's types


class Table(ABC):
    """Named columns. Each is converted only when asked for, so an unused one may hold anything."""

    where: str
    """The table, as a message names it."""
    names: Sequence[str]
    """A heading for each column, or "" if it has none."""

    @abstractmethod
    def cells(self, column: int) -> Sequence[Any]:
        """A column as it stands."""

    @abstractmethod
    def values(self, column: int) -> Sequence[float] | Floats:
        """A column of settings, in which every cell must hold a number."""

    @abstractmethod
    def numbers(self, column: int) -> Floats:
        """A column of data, however long, with NaN where a value is missing."""

    @abstractmethod
    def encoded(self, column: int) -> tuple[Ints, list[str]]:
        """For each row an index into the column's distinct cells, and those cells as text."""

    @abstractmethod
    def place(self, row: int) -> str:
        """A row, as a message names it."""

    def times(self, column: int, calendar: date | None) -> Floats:
        """As `numbers`, but a duration is in days, and a date in days since the calendar's."""
        import numpy as np

        codes, cells = self.encoded(column)
        try:
            if are_dates(cells):
                return np.array(date_days(cells, calendar))[codes]
        except DateError as error:
            raise self.error(codes == error.cell, column, ": ".join(error.args)) from None
        if are_durations(cells):
            return np.array(duration_days(cells))[codes]
        numbers = self.numbers(column)
        if calendar and numbers.size:
            distinct, codes = np.unique(numbers, return_inverse=True)
            if days := disguised_days(distinct.tolist(), calendar):
                return np.array(days)[codes]
        return numbers

    def labels(self, column: int) -> tuple[Ints, list[str]]:
        """As `encoded`, but a spreadsheet's error is refused, as it would pass for a label."""
        codes, cells = self.encoded(column)
        for code, cell in enumerate(cells):
            if SPREADSHEET_ERROR.fullmatch(cell):
                raise self.error(codes == code, column, f"{cell!r} is a spreadsheet's error")
        return codes, cells

    def error(self, rows: Mask, column: int, why: str) -> InputError:
        """An error that names the first of some rows, and the column."""
        return InputError(f"{self.place(int(rows.argmax()))}, column {self.names[column]!r}: {why}")

    def _parsed(self, column: int, number_format: NumberFormat) -> Floats:
        """Counts repeat, so each distinct cell is read once."""
        import numpy as np

        codes, cells = self.encoded(column)
        values = np.empty(len(cells))
        for code, cell in enumerate(cells):
            try:
                values[code] = number_format.read_any(cell)
            except InputError as error:
                raise self.error(codes == code, column, str(error)) from None
        return values[codes]


class MemoryTable(Table):
    """Columns that are arrays already, or that NumPy can make arrays of."""

    def __init__(self, where: str, names: Sequence[str], columns: Sequence[Any]) -> None:
        self.where, self.names, self._columns = where, names, columns

    def cells(self, column: int) -> list[Any]:
        import numpy as np

        return list(np.asarray(self._columns[column], object).flat)

    def values(self, column: int) -> Floats:
        """A cell may also hold an array of numbers, which gives the result further axes."""
        import numpy as np

        given = self._columns[column]
        with suppress(ValueError, TypeError, OverflowError):
            array = np.asarray(list(given) if isinstance(given, Iterator) else given)
            if array.ndim and array.dtype.kind in _NUMERIC_KINDS + "O":
                return array.astype(float)
        name = self.names[column]
        raise InputError(f"{self.where} needs a list of numbers for {name}, not {given!r:.60}")

    def numbers(self, column: int) -> Floats:
        import numpy as np

        array = np.asarray(self._columns[column])
        if array.dtype.kind in _NUMERIC_KINDS:
            return array.astype(float)
        if array.dtype.kind in "mM":
            raise InputError(
                f"{self.where}: column {self.names[column]!r} holds dates or durations, and not "
                "numbers"
            )
        return self._parsed(column, NumberFormat.of(self.encoded(column)[1], ","))

    def times(self, column: int, calendar: date | None) -> Floats:
        import numpy as np

        array = np.asarray(self._columns[column])
        if array.dtype.kind == "m":
            return np.asarray(array / np.timedelta64(1, "D"))
        if array.dtype.kind in _NUMERIC_KINDS and not (calendar and (array[:1] > 0).any()):
            return array.astype(float)  # an event log has too many times to look at each
        return super().times(column, calendar)

    def encoded(self, column: int) -> tuple[Ints, list[str]]:
        import numpy as np

        array = np.asarray(self._columns[column])
        if array.dtype.kind == "M":
            distinct, codes = np.unique(array, return_inverse=True)
            return codes, distinct.astype("M8[us]").astype(str).tolist()
        if array.dtype.kind in _NUMERIC_KINDS:
            distinct, codes = np.unique(array, return_inverse=True)
            return codes, [str(value).removesuffix(".0") for value in distinct.tolist()]
        encoder = Encoder()
        encoder.add(map(str, array.tolist()))
        return encoder.result()

    def place(self, row: int) -> str:
        return f"{self.where}, row {row} (counting from 0)"


class Encoder:
    """Dictionary encoding: a column as its distinct cells, and an index into them for each row."""

    def __init__(self) -> None:
        self._index: defaultdict[str, int] = defaultdict(count().__next__)
        self._codes: list[Ints] = []

    def add(self, cells: Iterable[str]) -> None:
        import numpy as np

        self._codes.append(np.fromiter(map(self._index.__getitem__, cells), np.int64))

    def result(self) -> tuple[Ints, list[str]]:
        """Cells that differ only in padding are one."""
        import numpy as np

        cleaned = Encoder()
        cleaned.add(map(clean, self._index))
        codes = np.concatenate([np.zeros(0, np.int64), *self._codes])
        return cleaned._codes[0][codes], list(cleaned._index)
