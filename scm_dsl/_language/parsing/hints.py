"""Why a statement did not parse, in the modeller's terms.

Each function below knows one kind of slip. The first that recognises the statement speaks.
"""

import re
import unicodedata

from scm_dsl._base.wording import closest
from scm_dsl._language.parsing import event_hints
from scm_dsl._language.parsing.failure import Failure
from scm_dsl._language.parsing.scanner import (
    ARROWS,
    CLOSING,
    EVENT_WORDS,
    OPENING,
    RARE_WORDS,
    STATEMENT_WORDS,
    Lexeme,
)
from scm_dsl._language.source import DECIMAL_FIX, Mistake, Source, Span
from scm_dsl._language.vocabulary import DRAWS, FUNCTIONS, function_fix

_REACTION = "infection: S + I -> 2 I @ beta/N"
_FORMS = {
    "model": "model sir",
    "dim": "dim age = child, adult` or `dim patch = 1..50",
    "param": "param beta = 0.28, gamma = 0.14",
    "init": "init S = 990, I = 10",
    "let": "let N = S + I + R",
    "time": "time 0 to 100 step 1",
    "at": "at 25: X = 50",
    "when": "when I > 200: beta = beta/2",
    "every": "every 7 from 14 until 70: S -> V by 500",
    "stop": "stop when I == 0",
    "calendar": "calendar 2020-03-01",
    "volume": "volume N` or `volume cell: A, B",
    "alias": "alias b = beta",
    "allow": "allow negative",
    "observe": "observe cases ~ Poisson(0.5*incidence(infection))",
    "prior": "prior beta ~ LogNormal(meanlog = -1, sdlog = 0.5)",
}
_OTHER_KEYWORDS = (
    dict.fromkeys(["parameter", "parameters", "const", "constant", "par"], "param")
    | dict.fromkeys(["species", "compartment", "compartments", "initial", "state", "var"], "init")
    | dict.fromkeys(["def", "define"], "let")
    | {"dimension": "dim", "if": "when"}
    | dict.fromkeys(["each", "repeat", "periodic"], "every")
    | dict.fromkeys(["end", "halt", "terminate", "exit", "break", "until"], "stop")
    | dict.fromkeys(["date", "start", "origin", "epoch"], "calendar")
)
_FOREIGN_ARROW = re.compile(r"<-{2,}>|<=+>|-{2,}>|=+>|~>|>>|<-+(?![->])|[⇒⟹⇔⟺←⟵↦➔➜]")
# `np.exp(`, `stats::plogis(`, `as.integer(` and Julia's `exp.(`
_DOTTED_CALL = re.compile(r"\w+(?:(?:\.|::)[^\W\d]\w*)+\.?(?=\()|\w+\.(?=\()")
_FOREIGN_MARKS = {
    ";": "put each statement on a line of its own, and a rate after `@`",
    "//": "start a comment with `#`",
    "/*": "start a comment with `#`",
    "%": "write `mod(a, b)` for a remainder, 0.05 for 5%, and `#` before a comment",
    "&": "write `and`",
    "|": "write `or`",
    "!": "write `not`, or `!=` for a test of difference",
    "?": "write `if(test, a, b)`",
    "\\": "end the line with an operator or a comma, and it continues by itself",
    "{": "use round brackets in expressions, and square ones for lists",
    "+=": "write it out: `X = X + 1`",
    "-=": "write it out: `X = X - 1`",
    "*=": "write it out: `X = X*2`",
    "/=": "write it out: `X = X/2`",
    "~": "write `=`, as in `param beta = Uniform(0.2, 0.4)`, which is drawn once a run",
    ":=": "write `let name = expression`",
}


def explain(source: Source, tokens: list[Lexeme], at: int) -> Mistake:
    failure = Failure(source, tokens, at)
    for hint in _HINTS:
        if mistake := hint(failure):
            return mistake
    form = _FORMS.get(failure.keyword or "", _REACTION)
    fix = f"follow this form: `{form}`"
    if token := failure.token:
        return Mistake("syntax", token, f"`{source.quote(token)}` cannot stand here", fix)
    last = tokens[-1]
    return Mistake("syntax", last, f"something is missing after `{source.quote(last)}`", fix)


def refuse_grouped_digits(source: Source, tokens: list[Lexeme]) -> None:
    """Refuse `[1,000]` and `max(0,05, x)`, which parse, though not as they were meant."""
    for at, token in enumerate(tokens):
        padded = token.kind == "NUMBER" and token.text[0] == "0" and token.text[1:2].isdigit()
        if padded and (mistake := _comma(Failure(source, tokens, at))):
            raise mistake


def _arrow(failure: Failure) -> Mistake | None:
    if failure.keyword:
        return None
    tokens = failure.tokens
    sides_end = next((token.start for token in tokens if token.is_("@")), tokens[-1].end)
    starts = {token.start for token in tokens}
    for found in _FOREIGN_ARROW.finditer(failure.source.text, tokens[0].start, sides_end):
        if found.start() in starts:
            two_way = found[0][0] + found[0][-1] == "<>" or found[0] in "⇔⟺"
            fix = f"write `{'<->' if two_way else '->'}`, with the rate last: `{_REACTION}`"
            if found[0][0] in "<←⟵" and not two_way:
                fix = f"define with `let name = ...`, or point a reaction right: `{_REACTION}`"
            message = f"`{found[0]}` is another tool's arrow"
            return Mistake("foreign-syntax", Span(*found.span()), message, fix)
    return None


def _call(failure: Failure) -> Mistake | None:
    first = failure.tokens[failure.at - 1]
    found = _DOTTED_CALL.match(failure.source.text, first.start)
    if not (found and failure.at and first.kind == "NAME"):
        return None
    at, name = Span(*found.span()), re.findall(r"\w+", found[0])[-1]
    fix = f"write `{name}(...)`" if name in (*FUNCTIONS, *DRAWS) else function_fix(name)
    return Mistake("foreign-syntax", at, f"`{failure.source.quote(at)}` is not a function", fix)


def _mark(failure: Failure) -> Mistake | None:
    if not failure.token:
        return None
    for token in failure.tokens[max(0, failure.at - 1) : failure.at + 1]:
        for mark, fix in _FOREIGN_MARKS.items():
            end = token.start + len(mark)
            if failure.source.text.startswith(mark, token.start) and end > failure.token.start:
                message = f"`{mark}` belongs to another language"
                return Mistake("foreign-syntax", Span(token.start, end), message, fix)
    return None


def _stray(failure: Failure) -> Mistake | None:
    token = failure.token
    if not token or token.kind != "STRAY":
        return None
    mark, plain = token.text, unicodedata.normalize("NFKC", token.text)
    name = f"U+{ord(mark):04X} {unicodedata.name(mark, '')}".strip()
    fix = "delete it; names are made of letters, digits and `_`"
    if mark in "\"'“”‘’„":
        fix = "close the quotes on the same line; for a prime, write a name such as `S_prime`"
    elif mark == "\ufffd":
        fix = "a character was lost when the file was saved: type it again, and save as UTF-8"
    elif plain != mark and plain.isascii() and plain.strip():
        fix = f"write `{'^' * ('SUPERSCRIPT' in name)}{plain}` in its place"
    shown = f"`{mark}`" if mark.isascii() and mark.isprintable() else name
    return Mistake("stray-character", token, f"{shown} has no meaning here", fix)


def _comma(failure: Failure) -> Mistake | None:
    for first in (failure.at - 1, failure.at - 2, failure.at - 3):
        trio = failure.tokens[max(first, 0) : first + 3]
        if [token.kind for token in trio] == ["NUMBER", "FIXED", "NUMBER"] and first >= 0:
            whole = Span(trio[0].start, trio[2].end)
            text = failure.source.text[whole.start : whole.end]
            if re.fullmatch(r"[0-9.]+,[0-9][-+0-9.eE]*", text):
                message = f"`{text}` has a decimal comma or a thousands mark"
                return Mistake("decimal-comma", whole, message, DECIMAL_FIX)
    return None


def _opening(failure: Failure) -> Mistake | None:
    first = failure.tokens[0]
    if failure.keyword:
        return None
    if failure.at == 0 or (first.is_("[") and not failure.has(*ARROWS)):
        fix = "to continue a line, end the one before with the operator or comma"
        return Mistake("syntax", first, f"a statement cannot start with `{first.text}`", fix)
    if first.kind != "NAME" or failure.has("@"):
        return None
    if failure.has(*ARROWS) and not (failure.at == 1 and failure.has(":")):
        return None
    meant = _OTHER_KEYWORDS.get(first.text.lower()) or closest(first.text, STATEMENT_WORDS)
    if failure.token and failure.token.is_("="):
        fix = "start the line with `param` (a constant), `init` (a compartment) or `let`"
        return Mistake("syntax", first, f"nothing says what `{first.text}` is", fix)
    fix = f"write a reaction, or start with one of: {', '.join(STATEMENT_WORDS)}"
    if meant:
        fix = f"did you mean `{meant}`? For example: `{_FORMS[meant]}`"
    return Mistake("syntax", first, f"`{first.text}` does not start a statement", fix)


def _reaction(failure: Failure) -> Mistake | None:
    token = failure.token
    if failure.keyword or any(each.is_("@") for each in failure.tokens[: failure.at]):
        return None
    if not failure.has(*ARROWS):
        at = token or failure.tokens[-1]
        return Mistake("syntax", at, "this reaction has no arrow", f"write `->`: `{_REACTION}`")
    if not failure.has("@") and token and token.text == "by":
        fix = "say when it happens, as in `at 25: S -> V by 100`; for a reaction, write `@ rate`"
        return Mistake("syntax", token, "a transfer belongs in an event", fix)
    if not failure.has("@"):
        fix = f"put the rate after `@`: `{_REACTION}`"
        return Mistake("syntax", token or failure.tokens[-1], "this reaction has no `@`", fix)
    if token and token.is_(*ARROWS) and any(t.is_(*ARROWS) for t in failure.tokens[: failure.at]):
        return Mistake("syntax", token, "a reaction has one arrow", "give each step its own line")
    return None


def _bracket(failure: Failure) -> Mistake | None:
    still_open: list[Lexeme] = []
    for token in failure.tokens:
        if token.is_(*OPENING):
            still_open.append(token)
        elif token.is_(*CLOSING):
            if not still_open:
                message = f"this `{token.text}` closes nothing"
                return Mistake("unclosed-bracket", token, message, "delete it, or open it")
            if OPENING.index(still_open[-1].text) != CLOSING.index(token.text):
                break
            still_open.pop()
    if not still_open:
        return None
    opened = still_open[-1]
    fix = f"add the `{CLOSING[OPENING.index(opened.text)]}`"
    return Mistake("unclosed-bracket", opened, f"this `{opened.text}` is never closed", fix)


def _neighbours(failure: Failure) -> Mistake | None:
    """Slips that show in the refused token and the one before it."""
    token, before = failure.token, failure.tokens[failure.at - 1]
    after_rate_sign = any(each.is_("@") for each in failure.tokens[: failure.at])
    in_expression = after_rate_sign or failure.keyword not in (None, "model", "dim", *RARE_WORDS)
    if any(each and each.is_("not") for each in (token, before)):
        at = token if token and token.is_("not") else before
        return Mistake("reserved-name", at, "`not` cannot be a name", "choose another name")
    declared = failure.at > 1 and failure.tokens[failure.at - 2].is_(",", "param", "init", "let")
    if declared and before.kind == "NAME" and (not token or token.is_(",")):
        return Mistake("syntax", before, f"`{before.text}` has no value", "add `=` and its value")
    if not token or not in_expression:
        return None
    if token.is_("=") and before.ends_operand:
        fix = "write `==` to compare, or put a comma between two assignments"
        return Mistake("syntax", token, "`=` cannot stand in an expression", fix)
    if token.is_("if"):
        fix = "write `if(test, a, b)`"
        return Mistake("foreign-syntax", token, "`a if test else b` is Python's spelling", fix)
    if before.ends_operand and (token.kind in ("NAME", "NUMBER") or token.is_("(")):
        return _juxtaposed(failure, before, token)
    return None


def _juxtaposed(failure: Failure, before: Lexeme, token: Lexeme) -> Mistake | None:
    if failure.keyword in ("time", "calendar"):
        return None
    left, right = failure.source.quote(before), failure.source.quote(token)
    fix = "put an operator between them, such as `*`; units belong in a comment"
    if before.kind == token.kind == "NUMBER":
        fix = DECIMAL_FIX
    elif failure.tokens[failure.at + 1 :] and failure.tokens[failure.at + 1].is_("="):
        timed = failure.keyword in EVENT_WORDS and not failure.has(":")
        fix = f"put a {'colon' if timed else 'comma'} between them"
    return Mistake("syntax", token, f"nothing joins `{left}` and `{right}`", fix)


_HINTS = (
    _arrow, _call, event_hints.remainder, _mark, _stray, _comma, _opening, _reaction, _bracket,
    event_hints.stop, event_hints.repeat, event_hints.assignment, event_hints.transfer,
    _neighbours,
)  # fmt: skip
