"""Suggestions for misspelt names, and lists of names short enough for a message."""

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice


def skeleton(name: str) -> str:
    """The form in which Python, like many programs, compares names: `µ` and `μ` become one."""
    return unicodedata.normalize("NFKC", name)


def closest(word: str, options: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    folded = {_folded(option): option for option in islice(options, 5000)}
    matches = get_close_matches(_folded(word), list(folded), n=1)
    return folded[matches[0]] if matches else None


def _folded(name: str) -> str:
    return spelled_out(name).casefold()


def spelled_out(name: str) -> str:
    """With Greek letters in Latin ones: `β_Δ` becomes `beta_Delta`."""
    return name if name.isascii() else "".join(map(_latin, skeleton(name)))


def _latin(letter: str) -> str:
    full = unicodedata.name(letter, "").partition(" WITH ")[0]
    if not full.startswith("GREEK"):
        return letter
    word = full.split()[-1].lower().replace("lamda", "lambda")
    return word.title() if letter.isupper() else word


def code_points(name: str) -> str:
    return " ".join(f"U+{ord(letter):04X}" for letter in name if not letter.isascii()) or "ASCII"


def listed(items: Sequence[str], joiner: str = ", ") -> str:
    return joiner.join(items if len(items) <= 8 else [*items[:4], "...", items[-1]])


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
