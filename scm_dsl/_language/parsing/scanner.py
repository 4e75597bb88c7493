"""Text to tokens, a statement at a time.

Three things need more than a regular lexer: words are keywords only where a name could not stand,
`2E1` is two of `E1` on the side of a reaction, and a bracket that is never closed must not swallow
the statements after it.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from scm_dsl._language import limits
from scm_dsl._language.source import Span, TooLarge

Kind = Literal["NAME", "NUMBER", "DATE", "STRING", "FIXED", "STRAY"]
"""FIXED is a keyword or punctuation. STRAY is anything that the language has no use for."""

EVENT_WORDS = ("at", "when", "every")
STATEMENT_WORDS = (
    "model",
    "dim",
    "param",
    "init",
    "let",
    "time",
    "calendar",
    *EVENT_WORDS,
    "stop",
    "observe",
    "prior",
)
RARE_WORDS = ("volume", "alias", "allow")
"""These also start statements, but are mostly written by an import, so no hint offers them."""
_INFIX_WORDS = frozenset({"and", "or", "in", "for", "if", "to", "step"})
_REPEAT_WORDS = frozenset({"from", "until"})
OPENING, CLOSING = ("(", "["), (")", "]")
ARROWS = ("->", "<->")

# What word processors and typeset papers put in place of the plain characters.
DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_PLAIN = (
    {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/"}
    | dict.fromkeys("∼˜", "~")
    | dict.fromkeys(DASHES, "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys(["→", "⟶", *(f"{dash}>" for dash in DASHES)], "->")
    | dict.fromkeys([*"↔⟷⇌⇄⇆⇋", *(f"<{dash}>" for dash in DASHES)], "<->")
    | {mark: mark for mark in ["<=", ">=", "==", "!=", "..", *"+*/^<>=,:@()[]∅~"]}
)
_DIGITS = "[0-9]+(?:_[0-9]+)*"
_MANTISSA = rf"(?:{_DIGITS}(?:\.(?!\.)[0-9]*)?|\.[0-9]+)"
_DATE = r"[12][0-9]{3}-[01][0-9]-[0-3][0-9](?:[T ][0-9]{2}(?::[0-9]{2}){1,2})?\b"
_TOKEN = re.compile(
    rf"""(?:[^\S\n]|[\u200b\u200e\u200f\u2060\ufeff]|\#.*)*+(?:
        (?P<END>\n|\Z)
      | (?P<DATE>{_DATE})
      | (?P<NUMBER>{_MANTISSA}(?:[eE][{DASHES}+]?[0-9]+)?)
      | (?P<NAME>[^\W\d])
      | (?P<STRING>"[^"\n]*"|'[^'\n]*'|[“„][^“”\n]*[“”]|‘[^‘’\n]*’)
      | (?P<FIXED>{"|".join(map(re.escape, sorted(_PLAIN, key=len, reverse=True)))})
      | (?P<STRAY>.))""",
    re.VERBOSE,
)
_COUNT = re.compile(_MANTISSA)


@dataclass(slots=True, eq=False)
class Lexeme(Span):
    kind: Kind
    text: str
    """In plain form: `->` for `→`, a name in Unicode's composed form, a string without quotes."""

    def is_(self, *marks: str) -> bool:
        return self.kind == "FIXED" and self.text in marks

    @property
    def ends_operand(self) -> bool:
        return self.kind != "FIXED" or self.text in (")", "]", "∅")


def statements(text: str) -> Iterator[list[Lexeme]]:
    """Each statement's tokens. A line continues inside brackets and after a comma or operator."""
    current = _OpenStatement(text)
    for line in _lines(text):
        if current.tokens and not current.takes(line):
            yield current.tokens
            current = _OpenStatement(text)
        current.add(line)
    if current.tokens:
        yield current.tokens


class _OpenStatement:
    """The tokens of one statement, with the context that decides what each word is."""

    def __init__(self, text: str) -> None:
        self.tokens: list[Lexeme] = []
        self._text = text
        self._depth = 0
        self._in_sides = True
        self._awaits_arrow = True
        self._action: int | None = None
        """After an event's colon, where its latest assignment or transfer starts."""

    def takes(self, line: list[Lexeme]) -> bool:
        """Whether this statement is unfinished, and the line is not plainly a new one."""
        if self._depth <= 0 and self.tokens[-1].ends_operand:
            return False
        if _opens_with_keyword(line) and line[1:] and _is_operand(line[1]):
            return False
        if self.tokens[0].is_(*EVENT_WORDS) and not any(token.is_("@") for token in line):
            return True
        return self._awaits_arrow or not any(token.is_(*ARROWS) for token in line)

    def add(self, line: list[Lexeme]) -> None:
        if not self.tokens and _opens_with_keyword(line):
            line[0].kind = "FIXED"
            self._in_sides = self._awaits_arrow = False
        for at, token in enumerate(line):
            if token.kind == "NAME" and self._is_keyword(token.text, line[at + 1 : at + 3]):
                token.kind = "FIXED"
            if self._in_sides and self._depth == 0:
                self._add_to_side(token)
            else:
                self.tokens.append(token)
            if token.kind == "FIXED":
                self._follow(token.text)

    def _is_keyword(self, word: str, ahead: list[Lexeme]) -> bool:
        if not self.tokens:
            return False
        first, last = self.tokens[0], self.tokens[-1]
        if self._in_sides and self._depth == 0:
            return word == "by" and self._action is not None and _ends_side(last, ahead)
        if word == "negative":
            return last.is_("allow")
        if word in _REPEAT_WORDS:
            return first.is_("every") and self._action is None and last.ends_operand
        return (word in _INFIX_WORDS and last.ends_operand) or (word == "when" and last.is_("stop"))

    def _follow(self, mark: str) -> None:
        self._depth += (mark in OPENING) - (mark in CLOSING)
        self._in_sides &= mark not in ("@", "by")
        self._awaits_arrow &= mark not in (*ARROWS, "@", "=")
        if self._depth or not self.tokens[0].is_(*EVENT_WORDS):
            return
        if mark == (":" if self._action is None else ","):
            self._action, self._in_sides = len(self.tokens), False
        elif mark in ARROWS and self._action is not None and not self._in_sides:
            self._reread_as_side(self._action)

    def _reread_as_side(self, start: int) -> None:
        """Only its arrow shows that an action is a transfer."""
        side, self.tokens[start:] = self.tokens[start:], []
        for token in side:
            if self._depth:
                self.tokens.append(token)
            else:
                token.kind = "NAME" if token.is_(*_INFIX_WORDS) else token.kind
                self._add_to_side(token)
            self._depth += token.is_(*OPENING) - token.is_(*CLOSING)
        self._action, self._in_sides = len(self.tokens), True

    def _add_to_side(self, token: Lexeme) -> None:
        last = self.tokens[-1] if self.tokens else None
        count = _COUNT.match(self._text, token.start) if token.kind == "NUMBER" else None
        if count and count.end() < token.end:
            # What looked like an exponent is the start of a compartment's name.
            self.tokens.append(Lexeme(token.start, count.end(), "NUMBER", count[0]))
            for rest in _lines(self._text, count.end(), token.end):
                self.tokens += rest
        elif last and last.end == token.start and last.kind == token.kind == "NAME":
            last.end, last.text = token.end, last.text + token.text
        else:
            self.tokens.append(token)


def _opens_with_keyword(line: list[Lexeme]) -> bool:
    if line[0].kind != "NAME" or line[0].text not in (*STATEMENT_WORDS, *RARE_WORDS):
        return False
    if line[0].text in RARE_WORDS:
        return bool(line[1:]) and line[1].kind == "NAME"
    return not (line[1:] and line[1].is_(":", "[", "+", *ARROWS))


def _is_operand(token: Lexeme) -> bool:
    if token.kind == "NAME":
        return token.text not in (*_INFIX_WORDS, *_REPEAT_WORDS, "by")
    return token.kind in ("NUMBER", "DATE")


def _ends_side(last: Lexeme, ahead: list[Lexeme]) -> bool:
    """Whether a `by` between these tokens ends a transfer's sides, and is no compartment."""
    if not (last.is_(*ARROWS) or last.kind == "NUMBER"):
        return last.ends_operand
    match ahead:
        case [Lexeme(kind="FIXED", text="[" | "+"), *_]:
            return False
        case [Lexeme(kind="NAME", text="by"), count]:
            return count.kind == "FIXED" and not count.is_("(")
    return True


def _lines(text: str, at: int = 0, end: int | None = None) -> Iterator[list[Lexeme]]:
    """The tokens of each line that has any."""
    end = len(text) if end is None else end
    line: list[Lexeme] = []
    count = 0
    while at < end and (match := _TOKEN.match(text, at, end)):
        at = match.end()
        if match.lastgroup != "END":
            line.append(_lexeme(match, end))
            at, count = line[-1].end, count + 1
            if count > limits.TOKENS:
                fix = "use strata, and keep large arrays in csv files"
                raise TooLarge(line[-1], "too many names, numbers and signs", limits.TOKENS, fix)
        elif line:
            yield line
            line = []
    if line:
        yield line


def _lexeme(match: re.Match[str], limit: int) -> Lexeme:
    kind = match.lastgroup or "STRAY"
    text, (start, end) = match[kind], match.span(kind)
    if kind == "FIXED":
        return Lexeme(start, end, "FIXED", _PLAIN[text])
    if kind == "NUMBER":
        plain = text if text.isascii() else re.sub(f"[{DASHES}]", "-", text)
        return Lexeme(start, end, "NUMBER", plain)
    if kind == "DATE":
        return Lexeme(start, end, "DATE", text)
    if kind == "STRING":
        return Lexeme(start, end, "STRING", text[1:-1])
    return _name(match.string, start, limit)


def _name(text: str, start: int, limit: int) -> Lexeme:
    """An identifier as Unicode defines it, which `\\w` only approximates."""
    if not text[start].isidentifier():
        return Lexeme(start, start + 1, "STRAY", text[start])
    end = start + 1
    while end < limit and f"_{text[end]}".isidentifier() and text[end] not in "·\u200c\u200d":
        end += 1
        if end - start > limits.NAME_LENGTH:
            what = "too many characters in a name"
            raise TooLarge(Span(start, end), what, limits.NAME_LENGTH, "shorten it")
    name = unicodedata.normalize("NFC", text[start:end])
    return Lexeme(start, end, "FIXED" if name == "not" else "NAME", name)
