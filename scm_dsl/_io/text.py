"""The one place where a user's file becomes text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from scm_dsl._base.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook (save the sheet as CSV)",
    b"\xd0\xcf\x11\xe0": "an Office document (save it as CSV or plain text)",
    b"\x1f\x8b": "compressed with gzip (unpack it first)",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "rich text (save it as plain text)",
}


def read_text(path: Path, *, limit: int | None = None) -> str:
    """A file's text, as `decode` gives it. A file of more than `limit` bytes is refused."""
    return decode(read_bytes(path, limit=limit), str(path))


def read_start(path: Path) -> bytes:
    """The first four bytes, which tell a file's kind."""
    with _opened(path) as file:
        return file.read(4)


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from error


def read_bytes(path: Path, *, limit: int | None, stop_at: tuple[bytes, ...] = ()) -> bytes:
    """All of a file, or only its first four bytes if they are among `stop_at`."""
    with _opened(path) as file:
        if (start := file.peek(4)[:4]) in stop_at:
            return start
        data = file.read(-1 if limit is None else limit + 1)
    if limit is not None and len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    return data


def decode(data: bytes, where: str) -> str:
    """Text with no byte-order mark and `\\n` for every line end. `where` names it in errors.

    Bytes that are neither UTF-8 nor UTF-16 are read as Windows-1252. Digits and punctuation are the
    same in the other legacy code pages, so a wrong guess can garble a name but not a number.
    """
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{where} is not a text file: it is {kind}")
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{where} starts as {encoding.upper()} but is damaged at byte {error.start}"
            ) from error
        text = _not_utf8(data)
    if "\0" in text:
        raise InputError(f"{where} is not a text file: it has NUL bytes")
    return tidy(text)


def tidy(text: str) -> str:
    """Drop a byte-order mark and a DOS end-of-file mark, and end every line with `\\n`."""
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _not_utf8(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    mixed = data.decode("utf-8", errors="surrogateescape")
    text, strays = re.subn(
        "[\udc80-\udcff]",
        lambda found: bytes([ord(found[0]) & 0xFF]).decode("cp1252", errors="replace"),
        mixed,
    )
    beyond_ascii = len(mixed) - len(mixed.encode("ascii", errors="ignore"))
    return text if beyond_ascii >= 2 * strays else data.decode("cp1252", errors="replace")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a NUL beside each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) // 2 and low.count(0) <= len(low) // 10:
            return encoding
    return None
