"""What an import has to say: what it refuses, and where it may differ from other simulators."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from scm_dsl._language import Diagnostic, ModelError, limits


class Unsupported(Exception):
    """A construct with no faithful form here. The message reads on from the element's name."""


class Remarks:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._refusals: dict[Diagnostic, None] = {}
        self.caveats: dict[str, None] = {}
        """Each once, in order. They are warned of, and written at the top of the model."""

    def refuse(self, cause: str, line: int = 1) -> None:
        self._refusals[self._diagnostic(cause, line)] = None

    def caveat(self, text: str) -> None:
        self.caveats[one_line(text)] = None

    @contextmanager
    def reading(self, element: Any) -> Iterator[None]:
        """Read one element. If it is refused, the rest are still read, so that all are named."""
        try:
            yield
        except Unsupported as cause:
            self.refuse(f"{describe(element)} {cause}", element.getLine())

    def raise_refusals(self) -> None:
        if self._refusals:
            found = sorted(self._refusals, key=lambda each: each.line)
            raise ModelError(found[: limits.DIAGNOSTICS])

    def fail(self, cause: str, line: int = 1) -> NoReturn:
        """Refuse the file as a whole."""
        raise ModelError([self._diagnostic(cause, line)]) from None

    def _diagnostic(self, cause: str, line: int) -> Diagnostic:
        return Diagnostic("sbml", one_line(cause), "", str(self.path), max(line, 1))


def describe(element: Any) -> str:
    """`rate rule for x`, `reaction J0`."""
    kind = "".join(f" {c.lower()}" if c.isupper() else c for c in element.getElementName())
    for getter in ("getVariable", "getSymbol"):
        if target := getattr(element, getter, str)():
            return f"the {kind} for `{target}`"
    return f"{kind} `{element.getId()}`" if element.getId() else f"this {kind}"


def one_line(text: str, most: int = 300) -> str:
    """Text from the file, made fit for a comment or a message."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= most else f"{line[: most - 3]}..."


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text)).casefold()


def names_in_the_file(element: Any, ours: str) -> list[str]:
    """Comments that give an element's name and its id, where they differ from our name for it."""
    id_, name = element.getId(), element.getName()
    comments = [] if _letters(name) in ("", _letters(id_)) else [name]
    return comments if ours == id_ else [*comments, f"`{id_}` in the SBML file"]
