"""A column of dates or durations, as days. The order of day and month is never guessed."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from math import isnan, nan
from typing import NamedTuple

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import quoted
from scm_dsl._io.tables.cells import is_missing

_DAY = timedelta(days=1)
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
)
# A zone is passed over: the clock is read as it is written, so summer time shifts nothing.
_TIME_OF_DAY = rf"(?:(?:t|,? (?:at )?){_CLOCK} ?(?:z|[a-z]{{3,4}})? ?(?:[-+]\d\d(?::?\d\d)?)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY_OF_MONTH, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NAMED = r"(?P<month>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(_WEEKDAY + each + _TIME_OF_DAY)
    for each in (
        r"(?P<year>\d{4})(?:[-/.]|\. |年)(?P<month>\d\d?|[a-z]{3})"
        r"(?:[-/.]|\. |月)(?P<day>\d\d?)[.日]?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second_part>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY_OF_MONTH}(?:[-/ ]|\. | of )?{_NAMED}(?:[-/ ]|, )?{_YEAR}",
        rf"{_NAMED}[- ]{_DAY_OF_MONTH}(?:[-, ]|, ){_YEAR}",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"{_NAMED}[- ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})-?w(?P<week>\d\d)(?:-?(?P<day>[1-7]))?",
    )
]
_DURATION = re.compile(rf"(?:(?P<days>-?\d+(?:\.\d+)?) days?(?:,? \+?|$))?(?:{_CLOCK})?")
_LONGEST_CELL = 60  # characters

_LEAST_DISGUISED, _NEAR = 15_000, timedelta(days=3653)
"""Numbers are dates only if, as days, they start over 40 years late, and as dates within 10."""
_DISGUISES: tuple[Callable[[float], datetime], ...] = (
    lambda x: datetime.strptime(f"{x:.15g}" if 1e7 <= x < 1e8 else "", "%Y%m%d"),
    lambda x: datetime(1899, 12, 30) + timedelta(seconds=round(x * 86_400)),  # a spreadsheet's
    lambda x: datetime(1970, 1, 1) + timedelta(seconds=x if x > 1e8 else nan),  # Unix time
    lambda x: datetime(1970, 1, 1) + timedelta(milliseconds=x if x > 1e11 else nan),
)


class DateError(InputError):
    """A cause and a fix. `cell` is the place of the one at fault, which the caller names."""

    def __init__(self, cell: int, cause: str, fix: str) -> None:
        super().__init__(cause, fix)
        self.cell = cell


class _Written(NamedTuple):
    """What a cell would mean if the day came before the month, and after it. None if nothing."""

    day_first: datetime | None
    month_first: datetime | None
    mark: str = ""
    """Between the numbers, if their order is in doubt."""


def looks_like_date(cell: str) -> bool:
    return _fields(cell) is not None


def are_dates(cells: Sequence[str]) -> bool:
    """Whether most of what is written in a column is dates."""
    written = [cell for cell in cells if not _is_gap(cell)]
    return 2 * sum(map(looks_like_date, written)) > len(written)


def are_durations(cells: Sequence[str]) -> bool:
    written = [cell for cell in cells if not _is_gap(cell)]
    return bool(written) and all(_DURATION.fullmatch(cell.lower()) for cell in written)


def duration_days(cells: Sequence[str]) -> list[float]:
    """Of cells such as `5 days` and `1 day, 12:00:00`."""
    found = (None if _is_gap(cell) else _DURATION.fullmatch(cell.lower()) for cell in cells)
    return [float(x["days"] or 0) + _seconds(x.groupdict()) / 86_400 if x else nan for x in found]


def date_days(cells: Sequence[str], calendar: date | None) -> list[float]:
    """Days since the calendar's date, or NaN where a cell is missing."""
    moments = _moments(cells, calendar or date(2000, 1, 1))
    if calendar is None:
        first = min(filter(None, moments))
        at = moments.index(first)
        cause = f"{quoted(cells[at])} is a date, but the model has no calendar"
        raise DateError(at, cause, f"add the line `calendar {first.date()}` to the model")
    return [nan if each is None else days_since(calendar, each) for each in moments]


def date_in(text: str) -> datetime | None:
    """One date by itself, as in an option; or None, if the text is no date."""
    return _moments([text.strip()], date(2000, 1, 1))[0] if looks_like_date(text.strip()) else None


def days_since(calendar: date, moment: datetime) -> float:
    return (moment - datetime(calendar.year, calendar.month, calendar.day)) / _DAY


def disguised_days(numbers: Sequence[float], calendar: date) -> list[float] | None:
    """If the numbers are dates, such as 20200301 or a spreadsheet's 43891: their days."""
    if min((x for x in numbers if not isnan(x)), default=0) < _LEAST_DISGUISED:
        return None
    for disguise in _DISGUISES:
        with suppress(ValueError, OverflowError):
            days = [nan if isnan(x) else days_since(calendar, disguise(x)) for x in numbers]
            known = [x for x in days if not isnan(x)]
            if min(known) < _NEAR.days and max(known) > -_NEAR.days:
                return days
    return None


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or cell == "NaT"


def _fields(cell: str) -> dict[str, str | None] | None:
    if len(cell) > _LONGEST_CELL or not any(map(str.isdigit, cell)):
        return None
    text = " ".join(cell.lower().split())
    for spelling in _SPELLINGS:
        if (found := spelling.fullmatch(text)) and _month(found.groupdict().get("month") or "1"):
            return found.groupdict()
    return None


def _month(text: str) -> int | None:
    """None for a word that is no month. A number that is none fails later, by its place."""
    if text.isdecimal():
        return int(text) or 13
    return next((at for at, name in enumerate(_MONTHS, 1) if name.startswith(text)), None)


def _seconds(fields: dict[str, str | None]) -> float:
    hour, half = int(fields["hour"] or 0), fields["half"]
    hour = hour % 12 + 12 * (half == "p") if half else hour
    return 3600 * hour + 60 * int(fields["minute"] or 0) + float(fields["second"] or 0)


def _written(fields: dict[str, str | None], near: date) -> _Written:
    """A year of two digits is taken in the century that brings it nearest to `near`."""
    year = int(digits := fields["year"] or "")
    year += 100 * round((near.year - year) / 100) if len(digits) == 2 else 0

    def moment(make: Callable[..., datetime], *parts: int) -> datetime | None:
        with suppress(ValueError, OverflowError):
            if int(fields["minute"] or 0) < 60 and _seconds(fields) <= 86_400:
                return make(year, *parts) + timedelta(seconds=_seconds(fields))
        return None

    if mark := fields.get("mark"):
        first, second = int(fields["first"] or 0), int(fields["second_part"] or 0)
        return _Written(moment(datetime, second, first), moment(datetime, first, second), mark)
    day = int(fields.get("day") or 1)
    if week := fields.get("week"):
        return _Written(only := moment(datetime.fromisocalendar, int(week), day), only)
    return _Written(only := moment(datetime, _month(fields["month"] or "") or 0, day), only)


def _moments(cells: Sequence[str], near: date) -> list[datetime | None]:
    found: dict[int, _Written] = {}
    for at, cell in enumerate(cells):
        if not _is_gap(cell):
            fields = _fields(cell)
            found[at] = each = _written(fields, near) if fields else _Written(None, None)
            if not (each.day_first or each.month_first):
                raise DateError(at, f"{quoted(cell)} is not a date", "write it like 2020-03-23")
    _refuse_short_years_first(cells, found, near)
    day_first = _is_day_first(cells, found)
    chosen = {at: each.day_first if day_first else each.month_first for at, each in found.items()}
    return [chosen.get(at) for at in range(len(cells))]


def _is_day_first(cells: Sequence[str], found: dict[int, _Written]) -> bool:
    """One order holds for the whole column. With dots, it is the day's unless a cell says not."""
    for_day = next((at for at, each in found.items() if not each.month_first), None)
    for_month = next((at for at, each in found.items() if not each.day_first), None)
    fix = "write the dates like 2020-03-23, or with the month's name"
    if for_day is not None and for_month is not None:
        cause = (
            f"{quoted(cells[for_day])} has the day first, and {quoted(cells[for_month])} the month"
        )
        raise DateError(max(for_day, for_month), cause, fix)
    if for_day is None and for_month is None:
        for at, (one, other, mark) in found.items():
            if one and other and one != other and mark != ".":
                readings = " or ".join(
                    f"{x.day} {_MONTHS[x.month - 1].title()}" for x in (one, other)
                )
                cause = f"day and month cannot be told apart: {quoted(cells[at])} is {readings}"
                raise DateError(at, cause, fix)
    return for_month is None


def _refuse_short_years_first(cells: Sequence[str], found: dict[int, _Written], near: date) -> None:
    """`20-03-01` and `20-03-02` are hardly the 20th of March in 2001 and 2002."""
    short = [re.match(r"(\d\d)\D\d\d\D\d\d(?!\d)", cells[at]) for at in found]
    if short and all(each and abs(int(each[1]) - near.year % 100) <= 1 for each in short):
        years = {each.day_first.year for each in found.values() if each.day_first}
        if years - {near.year}:
            cause = f"{quoted(cells[at := min(found)])} could start with the year or with the day"
            raise DateError(at, cause, "write the year in full")
