"""Arrays and time series from csv files. Labels are matched by name, never by position."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from scm_dsl._base.errors import InputError
from scm_dsl._expr.arrays import Dimension
from scm_dsl._io.text import read_text, tidy
from scm_dsl._language import limits
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, TooLarge

if TYPE_CHECKING:
    from scm_dsl._language.data.time_tables import TimeTable


def is_csv(node: syntax.Node) -> TypeGuard[syntax.Application]:
    return isinstance(node, syntax.Application) and node.function.text == "csv"


class Sheets:
    """The csv files of one model: from a folder, or from texts that are given."""

    def __init__(self, folder: Path | None, given: Mapping[str, str] | None) -> None:
        self._folder, self._given = folder or Path(), given
        self.texts: dict[str, str] = {}
        """Each file that was read, by its path as written."""
        self.calendar: date | None = None
        """The model's, for the dates in tables over time."""
        self._read = 0

    def array(self, node: syntax.Application, axes: Sequence[Dimension]) -> list[float]:
        """A value for each element, with the last dimension varying fastest."""
        from scm_dsl._language.data.array_layouts import read_array

        path, text = self._open(node)
        column = node.arguments[1] if len(node.arguments) == 2 else None
        if column and not (isinstance(column, syntax.Text) and len(axes) == 1):
            message = "only an array of one dimension takes a column, named in quotes"
            raise Mistake("bad-arguments", column, message, 'write `csv("x.csv", "column")`')
        name = column.text if isinstance(column, syntax.Text) else None
        with _blaming(node):
            values = read_array(text, path, axes, name)
        return [value + 0.0 for value in values]

    def labels(self, node: syntax.Application) -> list[str]:
        """A dimension's, as they are written in a column."""
        from scm_dsl._language.data.label_lists import read_labels

        path, text = self._open(node)
        column = node.arguments[1] if len(node.arguments) == 2 else None
        if column and not isinstance(column, syntax.Text):
            message, fix = "a column is named in quotes", 'write `csv("x.csv", "column")`'
            raise Mistake("bad-arguments", column, message, fix)
        with _blaming(node):
            return read_labels(text, path, column.text if isinstance(column, syntax.Text) else None)

    def series(self, node: syntax.Application) -> "TimeTable":
        from scm_dsl._language.data.time_tables import TimeTable

        path, text = self._open(node)
        with _blaming(node):
            return TimeTable(text, path, self.calendar, lambda: _blaming(node))

    def _open(self, node: syntax.Application) -> tuple[str, str]:
        name = node.arguments[0] if 1 <= len(node.arguments) <= 2 else None
        if not isinstance(name, syntax.Text):
            fix = 'write `csv("contacts.csv")`'
            raise Mistake("bad-arguments", node, "`csv` takes a file's path in quotes", fix)
        if name.text not in self.texts:
            self.texts[name.text] = self._text(name)
        self._read += len(self.texts[name.text])
        if self._read > limits.CSV_BYTES:
            fix = "read each file once, and use smaller ones"
            raise TooLarge(node, "too many characters of csv", limits.CSV_BYTES, fix)
        return name.text, self.texts[name.text]

    def _text(self, name: syntax.Text) -> str:
        if self._given is not None:
            if name.text not in self._given:
                message = f"{name.text} is not among the files given with the model"
                raise Mistake("unreadable-file", name, message, "add its text to `files`")
            return tidy(self._given[name.text])
        # A model written on Windows should work elsewhere.
        path = self._folder / name.text.replace("\\", "/")
        fix = "give the path of a text file, relative to the model file"
        if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
            raise Mistake("unreadable-file", name, f"{path} is not a regular file", fix)
        try:
            return read_text(path, limit=limits.CSV_BYTES)
        except InputError as error:
            raise Mistake("unreadable-file", name, str(error), fix) from None


@contextmanager
def _blaming(node: syntax.Application) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message, *fix = error.args
        raise Mistake("bad-csv", node, message, "".join(fix) or "mend the file there") from None
