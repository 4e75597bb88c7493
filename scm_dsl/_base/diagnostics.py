"""What is wrong with a model, as data, and the one way in which it is shown."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from scm_dsl._base.errors import InputError

# Each is explained once, with an example, in docs/errors.md.
Code = Literal[
    "unreadable-file", "syntax", "foreign-syntax", "decimal-comma", "unclosed-bracket",
    "stray-character", "undeclared-name", "duplicate", "reserved-name", "lookalike-names",
    "wrong-kind", "circular-definition", "no-compartments", "unknown-function", "bad-arguments",
    "not-constant", "not-finite", "negative-count", "bad-stoichiometry", "bad-rates",
    "ambiguous-rate", "bad-time", "bad-dimension", "bad-index", "index-out-of-range",
    "wrong-shape", "bad-csv", "bad-table", "bad-event", "misplaced-draw", "bad-law",
    "limit", "sbml",
    "stale-parameter", "true-at-start", "catalyst-twice", "instant-test", "table-outside-run",
    "never-fires", "fractional-draw", "cut-off", "lost-count", "coarse-clock",
    "long-wait", "long-step", "unread-override", "missed-event", "no-data", "doubtful-interval",
    "impossible-row", "noisy-filter", "poor-fit",
]  # fmt: skip

_SHOWN = 100  # characters of a long line


@dataclass(frozen=True)
class Diagnostic:
    """One mistake: where it is, what is wrong, and how to mend it. Positions count from 1.

    One that a run finds has no `file`, and its `line` is 0 if no one line is at fault.
    """

    code: Code
    message: str
    fix: str
    file: str
    line: int = 1
    column: int = 1
    length: int = 1
    source_line: str = ""
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        if not self.file and self.severity == "warning" and not self.source_line:
            return f"warning: {self.message}"
        place = f"{self.file}:{self.line}:{self.column}"
        lines = [f"{place}: {self.severity}[{self.code}]: {self.message}"]
        if self.source_line.strip():
            lines += self._excerpt()
        if self.fix:
            first, *rest = self.fix.split("\n")
            lines += [f"  fix: {first}", *(f"       {line}" for line in rest)]
        return "\n".join(map(_visible, lines))

    def _excerpt(self) -> list[str]:
        text, at = self.source_line.rstrip(), self.column - 1
        if len(text) > _SHOWN:
            skipped = at - _SHOWN // 2 if at > _SHOWN * 3 // 4 else 0
            before, after = "..." * (skipped > 0), "..." * (len(text) > skipped + _SHOWN)
            text, at = before + text[skipped : skipped + _SHOWN] + after, at - skipped + len(before)
        caret = " " * _width(text[:at]) + "^" * max(1, _width(text[at : at + self.length]))
        return [f"  {self.line} | {text}", f"  {' ' * len(str(self.line))} | {caret}"]


def _visible(text: str) -> str:
    """Text that cannot move a terminal's cursor or change its colours."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in _visible(text)
    )


class _Diagnosed(Exception):
    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ModelError(_Diagnosed, InputError):
    """A model with mistakes. `diagnostics` holds all that were found, in the order of the file."""


class ModelWarning(_Diagnosed, UserWarning):
    """A model that runs, though perhaps not as its author meant."""
