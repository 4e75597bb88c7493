"""Text as people and spreadsheets save it, split into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from scm_dsl._base.errors import InputError
from scm_dsl._io.tables.cells import NumberFormat, clean, is_missing, is_number
from scm_dsl._io.tables.dates import looks_like_date

# A comma may be a decimal mark and a space may be padding, so they come last.
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 200  # enough to reach past any titles, and few enough to try each separator on
_LINES_IN_A_ROW = 2  # a spreadsheet may wrap a heading
_MOST_INDICES = 8  # in a name such as `C[child,adult]`
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECLARATION = re.compile(r'\s*"?sep=([^"\r\n])"?[,;\t ]*(?:\r\n?|\n)', re.IGNORECASE)
# NumPy's savetxt writes the header as the last comment above the numbers.
_COMMENTED_HEADER = re.compile(
    r"(?:#.*\n|\n)*#(?=.*\n[-+\d .,;\t]+(?:[eE][-+\d .,;\t]+)*+(?:\n|$))"
)
# A first cell that is no comment: a heading `#`, or a spreadsheet's error such as `#DIV/0!`.
_HASH_CELL = re.compile(r"#+[,;]|#(?:[^\sa-z,;]+[!?]|N/?[ADV])(?:[,;|\s]|$)")


class TextRow(NamedTuple):
    line: int
    cells: tuple[str, ...]
    """Unquoted and trimmed. Empty cells at the end are dropped, so rows can differ in length."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def is_dated_like(self, other: "TextRow") -> bool:
        """Whether both have a date in one column, as a header and its data never do."""
        pairs = zip(self.cells, other.cells, strict=False)
        return any(looks_like_date(own) and looks_like_date(theirs) for own, theirs in pairs)


@dataclass(frozen=True)
class Delimited:
    """A table's text with its layout worked out. Rows are split only when asked for."""

    text: str
    where: str
    separator: str
    """A space stands for any run of white space."""
    first_line: int = 1
    margin: int = 0
    """Empty columns to the left of the table."""

    @cached_property
    def rows(self) -> tuple[TextRow, ...]:
        """The header, if there is one, and the rest: no titles, blank rows or `#` comments."""
        return tuple(self.scan())

    def scan(self) -> Iterator[TextRow]:
        """The same rows, one at a time."""
        for line, raw in self.records():
            cells = [clean(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if any(cells[: self.margin]):
                raise InputError(f"{self.where}, line {line}: there is text left of the table")
            if cells:
                yield TextRow(line, tuple(_rejoin(cells[self.margin :], self.separator)))

    def lines(self) -> Iterator[str]:
        """The text's lines from `first_line` on, without a second copy of it in memory."""
        return islice(map(re.Match.group, _LINE.finditer(self.text)), self.first_line - 1, None)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells with no cleaning, for a reader of millions of rows."""
        lines = (
            "" if line[0] == "#" and not _HASH_CELL.match(line) else line for line in self.lines()
        )
        if self.separator == " ":
            lines = (clean(line).replace("\t", " ") for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self.first_line
        try:
            for cells in reader:
                if self.first_line + reader.line_num - line > _LINES_IN_A_ROW:
                    raise csv.Error  # else a stray quote would swallow rows in silence
                if any(cells):
                    yield line, cells
                line = self.first_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.where}, line {line}: a quote is never closed, or this is not a table"
            ) from error

    @cached_property
    def number_format(self) -> NumberFormat:
        return NumberFormat.of((cell for row in self.rows for cell in row.cells), self.separator)

    def first_gap(self) -> int | None:
        """The first blank line between rows. With one column, an empty cell is saved as that."""
        lines = [row.line for row in self.rows]
        if len(lines) > 2 and all(after - before == 2 for before, after in pairwise(lines)):
            return None  # Python's csv module on Windows leaves a blank line after every row
        filled = set(lines)
        inside = zip(range(self.first_line, lines[-1]), self.lines(), strict=False)
        return next((at for at, text in inside if at not in filled and text[0] != "#"), None)


def sniff(text: str, where: str, *, header: bool) -> Delimited:
    """Find a table's separator and where it starts. `where` names it in messages.

    With `header`, the first row must be names. Without, it may be names or data.
    """
    if header and (comments := _COMMENTED_HEADER.match(text)):
        text = comments[0][:-1] + text[comments.end() :]
    declared = _DECLARATION.match(text)
    if declared:
        table = Delimited(text, where, declared[1], len(_LINE.findall(declared[0])) + 1)
    else:
        table = _with_separator(text, where, header)
    sample = _sample(table)
    if not any(cell.strip(_SEPARATORS) for row in sample for cell in row.cells):
        raise InputError(f"{where} is empty")
    sample = sample[_titles(sample) :]
    if header and all(is_number(cell) for cell in sample[0].cells if cell):
        raise InputError(
            f"{where}, line {sample[0].line}: expected a header that names the columns"
        )
    margin = min(len(list(takewhile(lambda cell: not cell, row.cells))) for row in sample)
    return replace(table, first_line=sample[0].line, margin=margin)


def _sample(table: Delimited) -> list[TextRow]:
    return list(islice(table.scan(), _SAMPLE_ROWS))


def _with_separator(text: str, where: str, header: bool) -> Delimited:
    for separator in _SEPARATORS:
        table = Delimited(text, where, separator)
        try:
            sample = _sample(table)
        except InputError:
            continue  # quotes that belong to another separator
        if _splits(sample) and not (header and _lacks_header(sample)):
            return table
        if text[-99:].rstrip().endswith(separator) and all(len(row.cells) == 1 for row in sample):
            return table  # one column, with a separator after each cell
    # Either one column, where a comma is a decimal mark, or a table without its header.
    single = Delimited(text, where, "|")
    if all(is_number(row.cells[0]) for row in _sample(single)[-1:]):
        return single
    tables = (Delimited(text, where, separator) for separator in _SEPARATORS)
    return next((table for table in tables if _splits(_sample(table))), single)


def _splits(sample: list[TextRow]) -> bool:
    """Whether the rows that hold digits come apart, leaving numbers and no other separator."""
    body = [row.cells for row in sample if row.has_number]
    body = body or [row.cells for row in sample[-1:]]
    split = [cells for cells in body if len(cells) > 1 and not cells[0].endswith((",", ";"))]
    with_digits = sum(any(map(str.isdigit, row.cells[-1])) for row in sample[len(sample) // 2 :])
    return 2 * len(split) > len(body) and 2 * len(split) >= with_digits


def _lacks_header(sample: list[TextRow]) -> bool:
    return all(is_number(cell) for cell in sample[_titles(sample)].cells if cell)


def _titles(sample: list[TextRow]) -> int:
    """How many rows stand above the header, or above the data if there is no header."""
    numeric = [row.has_number for row in sample]
    widths = Counter(len(row.cells) for row, has in zip(sample, numeric, strict=True) if has)
    if not widths:
        return 0
    width = max(widths, key=lambda each: (widths[each], each))
    # A note such as `seed,1` is told from data by the row of names that comes after it.
    names = [at for at, row in enumerate(sample) if not numeric[at] and len(row.cells) >= width - 1]
    data = next(
        at
        for at, row in enumerate(sample)
        if numeric[at]
        and (len(row.cells) >= width or is_number(row.cells[0]) or at > max(names, default=-1))
    )
    while data and _is_data_without_numbers(sample, data - 1):
        data -= 1
    above = [at for at in range(data) if len(sample[at].cells) >= max(width - 1, min(width, 2))]
    # A row of units under the header repeats itself, and names do not.
    distinct = [at for at in above if len(set(sample[at].cells)) >= width - 1]
    return (distinct or above or [data])[-1]


def _is_data_without_numbers(sample: list[TextRow], at: int) -> bool:
    """By the row below it: it has a date too, or it is not the first and has `NA` for a number."""
    row, below = sample[at : at + 2]
    pairs = zip(row.cells, below.cells, strict=False)
    has_gap = any(own and is_missing(own) and is_number(theirs) for own, theirs in pairs)
    return row.is_dated_like(below) or (at > 0 and has_gap)


def _rejoin(cells: list[str], separator: str) -> Iterator[str]:
    """Mend `C[child,adult]` where it was written without quotes and so came apart."""
    at = 0
    while at < len(cells):
        end = at
        if "[" in cells[at] and "]" not in cells[at]:
            near = range(at + 1, min(at + _MOST_INDICES, len(cells)))
            end = next((later for later in near if cells[later].endswith("]")), at)
        yield separator.join(cells[at : end + 1])
        at = end + 1
