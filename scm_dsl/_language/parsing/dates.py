"""Dates in a model's text. Each stands for the number of days since the model's `calendar`."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from scm_dsl._language.parsing.scanner import DASHES, Lexeme
from scm_dsl._language.source import Mistake, Source, Span

_ARITHMETIC = r"[12]\d{3}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2[12]\d{3}"
_PASTED = rf"[12]\d{{3}}[{DASHES}]\d\d[{DASHES}]\d\d"
_SHORT = r"\d\d/\d\d/\d\d|(?:19|20)\d\d[01]\d[0-3]\d"
_NO_DAY = r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SPELT = rf"\d\d?\.\d\d?\.[12]\d{{3}}|\d\d? {_MONTH} [12]\d{{3}}"

# By whether the model has a calendar, and whether only a time can stand in the place. Without a
# calendar, `2/14/2000` in a rate is a division.
_OTHER_SPELLINGS = {
    (False, True): re.compile(rf"(?:{_ARITHMETIC})\b"),
    (True, False): re.compile(rf"(?:{_ARITHMETIC}|{_PASTED}|{_NO_DAY})\b"),
    (True, True): re.compile(rf"(?:{_ARITHMETIC}|{_PASTED}|{_NO_DAY}|{_SHORT})\b"),
}
# Arithmetic, but with a zero in front of a part, or with a table's colon after it.
_DOUBTFUL = re.compile(
    rf"(?=0|[-/\d]*[-/]0)(?:{_ARITHMETIC})\b|(?:{_ARITHMETIC})(?= *:)|{_PASTED}\b"
)
_NO_ARITHMETIC = re.compile(rf"(?:{_SPELT})\b", re.IGNORECASE)


class Calendar:
    def __init__(self, source: Source, statements: Sequence[list[Lexeme]]) -> None:
        self._source = source
        lines = [tokens for tokens in statements if tokens[0].is_("calendar")]
        self._declared = bool(lines)
        # If the line is missing or wrong, a likely date stands in, so that checking can go on.
        times = [tokens for tokens in statements if tokens[0].is_("time")]
        self.origin = _earliest(lines[:1]) or _earliest(times) or _earliest(statements)
        """The date at `t = 0`."""
        dates = (token for tokens in statements for token in tokens if token.kind == "DATE")
        if not lines and (first := next(filter(_moment, dates), None)):
            message = f"`{first.text}` is a date, but the model has no calendar"
            fix = f"add the line `calendar {self.origin}`: `t` then counts days from that date"
            source.report(Mistake("bad-time", first, message, fix))

    def days(self, token: Lexeme) -> float:
        moment = _moment(token)
        if not (moment and self.origin):
            fix = "write the year, the month and the day, as in 2020-03-23 or 2020-03-23T18:30"
            raise Mistake("bad-time", token, f"there is no such date as `{token.text}`", fix)
        return (moment - datetime.combine(self.origin, time())) / timedelta(days=1)

    def refuse_other_spellings(self, tokens: list[Lexeme]) -> None:
        """Refuse `01/03/2020`, which would parse as a division."""
        takes_time = tokens[0].is_("at", "time", "every", "calendar")
        for token in tokens:
            takes_time &= not token.is_(":")
            if token.kind == "NUMBER" and (found := self._other_spelling(token, takes_time)):
                message = f"`{found[0]}` looks like a date, but not in the form that a model takes"
                fix = "write the year, the month and the day, as in 2020-03-23"
                if not self._declared:
                    fix += ", and add a line such as `calendar 2020-03-01`"
                if not takes_time and found.re is not _NO_ARITHMETIC:
                    fix += "; if it is arithmetic, put spaces round the signs"
                raise Mistake("bad-time", Span(*found.span()), message, fix)
            if token.kind == "NUMBER" and (
                found := _DOUBTFUL.match(self._source.text, token.start)
            ):
                message = f"`{found[0]}` looks like a date, but is read as arithmetic"
                fix = "write it as in 2020-03-23, and add a line such as `calendar 2020-03-01`"
                self._source.warn(Mistake("bad-time", Span(*found.span()), message, fix))
            if token.kind == "DATE" and tokens[0].is_("calendar") and self.days(token) % 1:
                message = "a calendar starts at midnight"
                fix = f"write `calendar {self.origin}`, and put the time of day in the `time` line"
                raise Mistake("bad-time", token, message, fix)

    def _other_spelling(self, token: Lexeme, takes_time: bool) -> re.Match[str] | None:
        pattern, text = _OTHER_SPELLINGS.get((self._declared, takes_time)), self._source.text
        found = pattern.match(text, token.start) if pattern else None
        return found or _NO_ARITHMETIC.match(text, token.start)


def _moment(token: Lexeme) -> datetime | None:
    try:
        return datetime.fromisoformat(token.text)
    except ValueError:
        return None


def _earliest(statements: Sequence[list[Lexeme]]) -> date | None:
    moments = (_moment(token) for tokens in statements for token in tokens if token.kind == "DATE")
    return min((moment.date() for moment in moments if moment), default=None)
