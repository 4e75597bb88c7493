"""Slips in `every`, `stop when` and transfers. `hints` tries each in its turn."""

from scm_dsl._language.parsing.failure import Failure
from scm_dsl._language.parsing.scanner import ARROWS, EVENT_WORDS
from scm_dsl._language.source import Mistake, Span
from scm_dsl._language.vocabulary import DAYS_IN

_REPEAT_WORDS = dict.fromkeys(
    ["start", "starting", "after", "at", "since", "offset"], "from"
) | dict.fromkeys(["to", "till", "through", "end", "ending", "before"], "until")
_TRANSFER = "S -> V by Binomial(S, 0.4)"


def remainder(failure: Failure) -> Mistake | None:
    """`when t % 7 == 0`, and R's `%%`."""
    match [token.text for token in failure.tokens[:8] if token.text != "%"]:
        case ["when", "t", period, "==", "0", ":", *_] if failure.tokens[2].text == "%":
            fix = f"start the line with `every {period}:`; elsewhere, a remainder is `mod(a, b)`"
            message = "`%` belongs to another language"
            return Mistake("foreign-syntax", failure.tokens[2], message, fix)
    return None


def stop(failure: Failure) -> Mistake | None:
    tokens, quote = failure.tokens, failure.source.quote
    if failure.keyword in ("at", "when") and tokens[-1].text == "stop" and tokens[-2].is_(":"):
        head = quote(Span(tokens[0].end, tokens[-2].start))
        fix = f"write `stop when {'t >= ' * (failure.keyword == 'at')}{head}`"
        return Mistake("syntax", tokens[-1], "stopping is a statement of its own", fix)
    if failure.keyword != "stop":
        return None
    if failure.token and failure.token.is_(":"):
        fix = "delete the colon, and give any assignments a `when` of their own"
        return Mistake("syntax", failure.token, "`stop when` takes only a test", fix)
    if failure.at > 1:
        return None
    fix = "write `stop when I == 0`, say"
    if tokens[2:]:
        word, rest = tokens[1].text, quote(Span(tokens[2].start, tokens[-1].end))
        if word in ("at", "after"):
            fix = f"end the `time` line there, or write `stop when t >= {rest}`"
        elif word in ("if", "once", "on", "whenever"):
            fix = f"write `stop when {rest}`"
    return Mistake("syntax", failure.token or tokens[0], "`stop` is followed by `when`", fix)


def repeat(failure: Failure) -> Mistake | None:
    token, before = failure.token, failure.tokens[: failure.at]
    if not token or failure.keyword not in EVENT_WORDS or any(each.is_(":") for each in before):
        return None
    form = "`every 7 from 14 until 70:`"
    if (unit := token.text.removesuffix("s")) in DAYS_IN and token.kind == "NAME":
        fix = "leave it out, since times are in the model's own unit"
        if unit != "day":
            fix = f"if time is in days, multiply by {DAYS_IN[unit]} in its place; else leave it out"
        return Mistake("syntax", token, f"a time has no unit, such as `{token.text}`", fix)
    if failure.keyword == "at" and token.text in ("every", ","):
        fix = f"write an `at` for each time, or repeat it: {form}"
        return Mistake("syntax", token, "`at` takes one time", fix)
    if failure.keyword != "every":
        return None
    if meant := _REPEAT_WORDS.get(token.text):
        return Mistake(
            "syntax", token, f"`every` takes no `{token.text}`", f"write `{meant}`: {form}"
        )
    if token.text in ("if", "when", "while"):
        fix = "put the test in the event, as in `every 7: S -> V by if(I > 100, 500, 0)`"
        return Mistake("syntax", token, "`every` takes no test", fix)
    return None


def assignment(failure: Failure) -> Mistake | None:
    """R's `<-`."""
    token = failure.token
    if not (token and token.is_("<") and failure.source.text.startswith("<-", token.start)):
        return None
    at = Span(token.start, token.start + 2)
    return Mistake("foreign-syntax", at, "`<-` belongs to another language", "write `=`")


def transfer(failure: Failure) -> Mistake | None:
    token, before = failure.token, failure.tokens[: failure.at]
    if failure.keyword not in EVENT_WORDS or not any(each.is_(":") for each in before):
        return None
    if token and token.is_("<->"):
        return Mistake("syntax", token, "a transfer goes one way", f"write `{_TRANSFER}`, say")
    marks = [each for each in before if each.is_("by", *ARROWS)]
    if not marks or marks[-1].is_("by"):
        return None
    if token and token.is_("@"):
        fix = (
            f"say how many move, as in `{_TRANSFER}` for 40% at random, or `by 100`; "
            "a reaction at a rate stands on a line of its own"
        )
        return Mistake("syntax", token, "a transfer has a count, not a rate", fix)
    fix = f"put it after `by`, as in `{_TRANSFER}`; `S -> V by S` moves all"
    return Mistake("syntax", token or before[-1], "this transfer does not say how many move", fix)
