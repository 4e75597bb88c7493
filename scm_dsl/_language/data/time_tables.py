"""A table over time in a csv file."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from itertools import pairwise

from scm_dsl._base.errors import InputError
from scm_dsl._expr.nodes import Number
from scm_dsl._io.tables import TextTable, are_dates, parse_table
from scm_dsl._language.data.array_layouts import value_column

_TIME_LIKE = re.compile(r"t|(time|hour|day|week|month|year)s?|time_.*|date")


class TimeTable:
    """A column of times, and one or more of values. Entries are read later, within `blame`."""

    def __init__(
        self,
        text: str,
        where: str,
        calendar: date | None,
        blame: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._calendar = calendar
        self._table, self._blame = parse_table(text, where, header=False), blame
        first, *rest = self._table.rows
        self._headed = not (first.has_number or (rest and first.is_dated_like(rest[0])))
        self._remarks = self._table.remarks(headed=self._headed)
        self.size = 2 * len(self._table.rows)

    def entries(self, column: str | None) -> list[Number]:
        """Times and values in turn."""
        with self._blame():
            named = column is not None
            table = self._table.shaped(
                headed=named or self._headed, remarks=self._remarks, numbers=2, named=named
            )
            clock, at = self._columns(table, column)
            times = table.time_values(clock, self._calendar)
            for row, (before, time) in zip(table.rows[1:], pairwise(times), strict=True):
                if time <= before:
                    message = f"{table.at(row.line)}: the times do not increase"
                    raise InputError(message, "sort the rows by time, and give each time once")
            pairs = zip(times, table.values(at), strict=True)
            return [Number(number + 0.0) for pair in pairs for number in pair]

    def _columns(self, table: TextTable, column: str | None) -> tuple[int, int]:
        """The times are in the column named so, or of dates, or the first but for row names."""
        names, remarks = table.keys, self._remarks
        usable = list(range(table.has_row_names and len(names) > 2, len(names)))
        timelike = [at for at in usable if _TIME_LIKE.fullmatch(names[at])]
        first = timelike[0] if usable[0] in remarks and len(timelike) == 1 else usable[0]
        clock = next((at for at in usable if names[at] in ("t", "time", "day")), first)
        dated = [at for at in usable if at in remarks and are_dates(table.cells(at))]
        # Beside numbers for the times, dates are a remark, unless the model has a calendar.
        if dated and (clock in remarks or (self._calendar and names[clock] not in ("t", "time"))):
            clock = clock if clock in dated else dated[0]
            usable = [at for at in usable if at == clock or at not in timelike]
        usable.remove(clock)
        if not usable:
            raise InputError(f"{table.where} has one column", "give a time and a value in each row")
        values = [at for at in usable if at not in remarks] or usable[:1]
        if column is None and len(values) == 1 and values[0] in timelike and clock not in timelike:
            raise InputError(
                f"the times of {table.where} could be in either column", "head their column `time`"
            )
        return clock, value_column(table, column, values)
