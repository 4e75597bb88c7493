"""Opening an SBML file, and refusing what is wrong with it as a whole."""

import re
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from scm_dsl._base.errors import InputError
from scm_dsl._base.extras import require
from scm_dsl._io.text import read_text
from scm_dsl._sbml import draws
from scm_dsl._sbml.importing.remarks import Remarks, one_line

FILE_BYTES = 50_000_000
# libSBML recurses once for each level, and for each term of a sum or product.
NESTING = 300
OPERANDS = 5_000

# Faults in notes, annotations and ontology terms, none of which has a part in the mathematics.
_HARMLESS = (range(10401, 10405), range(10801, 10806), range(10307, 10310), range(99401, 99408))
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


def libsbml() -> Any:
    return require("libsbml", extra="sbml", purpose="reading SBML")


def read_document(path: Path, remarks: Remarks) -> Any:
    """The file's libSBML document, which holds a model."""
    # The text is decoded already, so whatever encoding it declares no longer holds.
    try:
        body = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", read_text(path, limit=FILE_BYTES))
    except InputError as error:
        remarks.fail(str(error))
    text = _Screen(f'<?xml version="1.0" encoding="UTF-8"?>{body}', remarks).passed()
    remarks.raise_refusals()
    document = libsbml().readSBMLFromString(text)
    for fault in faults(document, ("", "core", "comp")):
        remarks.fail(f"this is not valid SBML: {cause_of(fault)}", fault.getLine())
    if document.getModel() is None:
        remarks.fail("the file holds no model")
    return document


def faults(document: Any, packages: tuple[str, ...]) -> list[Any]:
    """libSBML's errors that bear on the mathematics."""
    return [
        fault
        for fault in map(document.getError, range(document.getNumErrors()))
        if (fault.isError() or fault.isFatal())
        and fault.getPackage() in packages
        and not any(fault.getErrorId() in codes for codes in _HARMLESS)
    ]


def cause_of(fault: Any) -> str:
    # The general rule comes first, then a reference, and last what was found here.
    detail: str = fault.getMessage().strip().split("\n")[-1]
    return fault.getShortMessage() if detail.startswith("Reference") else detail


class _Screen:
    """A first pass with Python's XML parser, for plain messages and to keep libSBML safe.

    It also takes out the diagrams, which tools often write in ways that libSBML rejects, and the
    declarations of packages that nothing uses.
    """

    def __init__(self, text: str, remarks: Remarks) -> None:
        self._bytes, self._remarks = text.encode(errors="replace"), remarks
        self._children: list[int] = []
        """For each open element, how many children it has so far."""
        self._root: tuple[int, int] | None = None
        """Where the first tag starts and ends."""
        self._required: list[str] = []
        self._used: dict[str, int] = {}
        """The first line of each namespace, outside the diagrams."""
        self._diagrams: list[tuple[int, int]] = []
        self._open_diagram: tuple[int, int] | None = None
        """Its depth, and where it starts."""
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = lambda *_: self._fail("declares XML entities")

    def passed(self) -> str:
        """The text for libSBML, with every line where it was."""
        self._parse()
        for namespace in self._required:
            package = _package(namespace) or namespace
            if namespace in self._used and package != "comp":
                cause = f"the required package `{package}` is not supported"
                self._remarks.refuse(cause, self._used[namespace])
        start, end = self._root or (0, 0)
        parts = [self._bytes[:start], self._without_unused_packages(self._bytes[start:end])]
        for start, stop in self._diagrams:
            parts += [self._bytes[end:start], b"\n" * self._bytes.count(b"\n", start, stop)]
            end = stop
        return b"".join([*parts, self._bytes[end:]]).decode()

    def _parse(self) -> None:
        try:
            self._parser.Parse(self._bytes, False)
        except expat.ExpatError as error:
            if not self._root:
                self._fail("is not SBML: it is not XML")
            self._fail(f"is not well-formed XML: {expat.ErrorString(error.code)}")
        try:
            self._parser.Parse(b"", True)
        except expat.ExpatError:
            if not self._root:
                self._fail("is not SBML: it is empty, or ends before its first element does")
            self._fail("is cut short: it ends before `</sbml>`")

    def _without_unused_packages(self, tag: bytes) -> bytes:
        for prefix, namespace in re.findall(
            r"""xmlns:([\w.-]+)\s*=\s*["']([^"']*)""", tag.decode()
        ):
            if _is_diagram(namespace) or (_package(namespace) and namespace not in self._used):
                name = re.escape(prefix)
                pattern = rf"""(?<=\s)(xmlns:{name}|{name}:\w+)\s*=\s*("[^"]*"|'[^']*')"""
                tag = re.sub(pattern.encode(), b"", tag)
        return tag

    def _fail(self, cause: str) -> NoReturn:
        self._remarks.fail(f"the file {cause}", self._parser.CurrentLineNumber)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        at = self._parser.CurrentByteIndex
        if not self._root:
            self._root = at, self._end_of_tag(at)
            self._read_root(tag.rpartition(" ")[2], attributes)
        elif not self._open_diagram and _is_diagram(tag.rpartition(" ")[0]):
            self._open_diagram = len(self._children), at
        elif not self._open_diagram:
            used = [name.rpartition(" ")[0] for name in (tag, *attributes)]
            if attributes.get("definitionURL", "").startswith(draws.SYMBOLS):
                used.append(draws.NAMESPACE)
            for namespace in used:
                self._used.setdefault(namespace, self._parser.CurrentLineNumber)
        if len(self._children) >= NESTING:
            self._fail(f"nests its elements too deeply: the limit is {NESTING}")
        if self._children and self._children[-1] >= 0:
            self._children[-1] += 1
            if sum(count for count in self._children if count > 0) > OPERANDS:
                self._fail(f"has too many terms in one sum or product: the limit is {OPERANDS:,}")
        self._children.append(0 if tag.endswith(" apply") else -1)

    def _end(self, _tag: str) -> None:
        self._children.pop()
        if self._open_diagram and self._open_diagram[0] == len(self._children):
            start = self._open_diagram[1]
            end = self._end_of_tag(start)
            if not self._bytes.endswith(b"/>", start, end):
                end = self._end_of_tag(self._parser.CurrentByteIndex)
            self._diagrams.append((start, end))
            self._open_diagram = None

    def _end_of_tag(self, start: int) -> int:
        found = _TAG.match(self._bytes, start)
        return found.end() if found else start

    def _read_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            self._fail(f"is not SBML: its root element is `{one_line(tag, 40)}`")
        if attributes.get("level", "").strip() == "1":
            self._fail("is SBML Level 1: convert it to Level 2 or 3")
        for name, value in attributes.items():
            namespace, _, local = name.rpartition(" ")
            if namespace and local == "required" and value.strip() in ("true", "1"):
                self._required.append(namespace)


def _is_diagram(namespace: str) -> bool:
    in_level_2 = namespace.startswith("http://projects.eml.org/bcb/sbml/")
    return in_level_2 or _package(namespace) in ("layout", "render")


def _package(namespace: str) -> str:
    """The name of the Level 3 package, if the namespace is one's."""
    found = _PACKAGE.fullmatch(namespace)
    return found[1] if found and found[1] != "core" else ""
