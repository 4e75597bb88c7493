"""Tokens to a syntax tree, by the LALR grammar in grammars/scm.lark."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedToken
from lark.lexer import Lexer

from scm_dsl._io.files import bundled
from scm_dsl._language.parsing import syntax
from scm_dsl._language.parsing.dates import Calendar
from scm_dsl._language.parsing.hints import explain, refuse_grouped_digits
from scm_dsl._language.parsing.scanner import EVENT_WORDS, Lexeme, statements
from scm_dsl._language.source import Mistake, Source


def parse_file(source: Source) -> syntax.File:
    """Every statement that parses. Each that does not is reported."""
    scanned = list(statements(source.text))
    calendar = Calendar(source, scanned)
    file = syntax.File([], set(), complete=True, calendar=calendar.origin)
    for tokens in scanned:
        try:
            file.statements.append(_statement(source, tokens, calendar))
        except Mistake as mistake:
            source.report(mistake)
            file.doubtful.update(_perhaps_declared(tokens))
            file.complete = False
    return file


def _perhaps_declared(tokens: list[Lexeme]) -> Iterator[str]:
    if not any(token.is_("->", "<->", "time", *EVENT_WORDS) for token in tokens):
        yield from (token.text for token in tokens if token.kind == "NAME")
        # `R₀` is cut at the subscript, and may be spelled `R0` where it is used.
        yield from (a.text + b.text for a, b in pairwise(tokens) if a.end == b.start)


def _statement(source: Source, tokens: list[Lexeme], calendar: Calendar) -> syntax.Statement:
    calendar.refuse_other_spellings(tokens)
    parser, terminals = _parser()
    session = parser.parse_interactive()
    for at, token in enumerate(tokens):
        kind = terminals[token.text] if token.kind == "FIXED" else token.kind
        text = repr(calendar.days(token)) if kind == "DATE" else token.text
        try:
            session.feed_token(Token(kind, text, token.start, end_pos=token.end))
        except UnexpectedToken:
            raise explain(source, tokens, at) from None
    try:
        statement: syntax.Statement = session.feed_token(Token("$END", ""))
    except UnexpectedToken:
        raise explain(source, tokens, len(tokens)) from None
    refuse_grouped_digits(source, tokens)
    return statement


class _FedByHand(Lexer):
    """Tells Lark that the tokens come from our scanner."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, lexer_state: object, parser_state: object = None) -> Iterator[Token]:
        return iter(())


@cache
def _parser() -> tuple[Lark, dict[str, str]]:
    """The parser, and Lark's name for each keyword and punctuation mark."""
    grammar = (bundled("grammars") / "scm.lark").read_text(encoding="utf-8")
    parser = Lark(
        grammar, parser="lalr", lexer=_FedByHand, transformer=_TreeBuilder(), keep_all_tokens=True
    )
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


def _span(children: list[Any]) -> tuple[int, int]:
    """From the first to the last child that is a token or a node."""
    first: Any = next(child for child in children if child)
    last: Any = next(child for child in reversed(children) if child)
    while isinstance(first, list):
        first = first[0]
    while isinstance(last, list):
        last = last[-1]
    start: Any = first.start_pos if isinstance(first, Token) else first.start
    end: Any = last.end_pos if isinstance(last, Token) else last.end
    return start, end


def _nodes(children: Iterable[Any]) -> list[Any]:
    return [child for child in children if child is not None and not isinstance(child, Token)]


def _word(token: Any) -> syntax.Word:
    return syntax.Word(token.start_pos, token.end_pos, token.value)


def _numeral(token: Any) -> syntax.Numeral:
    return syntax.Numeral(token.start_pos, token.end_pos, float(token.value))


class _TreeBuilder(Transformer[Token, Any]):
    """One method for each rule. Lark calls them as it reduces, so no depth of nesting recurses."""

    def model(self, children: list[Any]) -> syntax.ModelLine:
        return syntax.ModelLine(*_span(children), _word(children[1]))

    def calendar(self, children: list[Any]) -> syntax.CalendarLine:
        return syntax.CalendarLine(*_span(children))

    def time(self, children: list[Any]) -> syntax.TimeLine:
        return syntax.TimeLine(*_span(children), children[1], children[3], children[-1])

    def volume(self, children: list[Any]) -> syntax.VolumeLine:
        size, *names = (_word(each) for each in children[1::2] if each)
        return syntax.VolumeLine(*_span(children), size, names)

    def alias(self, children: list[Any]) -> syntax.AliasLine:
        alias, original = (self.reference([each, None]) for each in children[1::2])
        clause = self.assignment([alias, None, original])
        return syntax.AliasLine(*_span(children), "param", [clause], original.name)

    def allow(self, children: list[Any]) -> syntax.AllowLine:
        return syntax.AllowLine(*_span(children))

    def dimension(self, children: list[Any]) -> syntax.DimensionLine:
        return syntax.DimensionLine(*_span(children), _word(children[1]), _nodes(children), False)

    def dimension_range(self, children: list[Any]) -> syntax.DimensionLine:
        return syntax.DimensionLine(*_span(children), _word(children[1]), _nodes(children), True)

    def dimension_file(self, children: list[Any]) -> syntax.DimensionLine:
        return syntax.DimensionLine(*_span(children), _word(children[1]), [], False, children[-1])

    def label(self, children: list[Any]) -> syntax.Word:
        return syntax.Word(children[0].start_pos, children[-1].end_pos, "".join(children))

    def declaration(self, children: list[Any]) -> syntax.DeclarationLine:
        return syntax.DeclarationLine(*_span(children), children[0].value, children[1])

    def event(self, children: list[Any]) -> syntax.EventLine:
        keyword, condition, loop, _, actions = children
        return syntax.EventLine(*_span(children), keyword.value, condition, loop, actions)

    def repeat(self, children: list[Any]) -> syntax.EventLine:
        _, period, _, first, _, until, loop, _, actions = children
        return syntax.EventLine(*_span(children), "every", period, loop, actions, first, until)

    def law(self, children: list[Any]) -> syntax.LawLine:
        return syntax.LawLine(*_span(children), children[0].value, _nodes(children))

    def distributed(self, children: list[Any]) -> syntax.AssignmentClause:
        return self.assignment(children)

    def stop(self, children: list[Any]) -> syntax.EventLine:
        return syntax.EventLine(*_span(children), "stop", children[2], children[3], [])

    def actions(self, children: list[Any]) -> list[syntax.Clause]:
        return _nodes(children)

    def transfer(self, children: list[Any]) -> syntax.TransferClause:
        return syntax.TransferClause(*_span(children), *children[::2])

    def assignments(self, children: list[Any]) -> list[syntax.AssignmentClause]:
        return _nodes(children)

    def assignment(self, children: list[Any]) -> syntax.AssignmentClause:
        return syntax.AssignmentClause(*_span(children), children[0], children[2])

    def reaction(self, children: list[Any]) -> syntax.ReactionLine:
        title, _, left, arrow, right, *rates = children
        named = isinstance(title, syntax.Reference)
        label, loop = (title.name, title.subscript) if named else (None, title)
        return syntax.ReactionLine(
            *_span(children), label, loop, left, right, arrow == "<->", _nodes(rates)
        )

    def title(self, children: list[Any]) -> Any:
        return children[0]

    def side(self, children: list[Any]) -> list[syntax.Term]:
        if children and isinstance(children[0], Token) and children[0].type == "NUMBER":
            return [syntax.Term(*_span(children), _numeral(children[0]), None)]
        return _nodes(children)

    def term(self, children: list[Any]) -> syntax.Term:
        return syntax.Term(*_span(children), children[0] and _numeral(children[0]), children[-1])

    def group(self, children: list[Any]) -> syntax.Term:
        return syntax.Term(*_span(children), None, None, tuple(_nodes(children)))

    def rate(self, children: list[Any]) -> syntax.RateClause:
        return syntax.RateClause(*_span(children), children[0] and _word(children[0]), children[-1])

    def reference(self, children: list[Any]) -> syntax.Reference:
        name, subscript = _word(children[0]), children[1]
        return syntax.Reference(name.start, (subscript or name).end, name, subscript)

    def subscript(self, children: list[Any]) -> syntax.Subscript:
        return syntax.Subscript(*_span(children), _nodes(children[:-2]), children[-2])

    def loop(self, children: list[Any]) -> syntax.Subscript:
        return syntax.Subscript(*_span(children), _nodes(children[:-1]), children[-1])

    def binder(self, children: list[Any]) -> syntax.Binder:
        return syntax.Binder(*_span(children), _word(children[0]), _word(children[2]))

    def condition(self, children: list[Any]) -> Any:
        return children[1]

    def _chain(self, children: list[Any]) -> syntax.OperatorChain:
        operators = [token.value for token in children[1::2]]
        return syntax.OperatorChain(children[0].start, children[-1].end, children[::2], operators)

    expression = conjunction = comparison = sum = product = power = _chain

    def prefix(self, children: list[Any]) -> syntax.Prefix:
        return syntax.Prefix(*_span(children), children[0].value, children[1])

    def number(self, children: list[Any]) -> syntax.Numeral:
        return _numeral(children[0])

    def text(self, children: list[Any]) -> syntax.Text:
        return syntax.Text(children[0].start_pos, children[0].end_pos, children[0].value)

    def bracketed(self, children: list[Any]) -> Any:
        inner = children[1]
        inner.start, inner.end = _span(children)
        return inner

    def listing(self, children: list[Any]) -> syntax.Listing:
        return syntax.Listing(*_span(children), _nodes(children))

    def application(self, children: list[Any]) -> syntax.Application:
        return syntax.Application(*_span(children), _word(children[0]), _nodes(children))

    def named(self, children: list[Any]) -> syntax.Named:
        return syntax.Named(*_span(children), _word(children[0]), children[2])

    def element_at(self, children: list[Any]) -> syntax.ElementAt:
        return syntax.ElementAt(*_span(children), self.reference(children), children[3])

    def aggregate(self, children: list[Any]) -> syntax.Aggregate:
        return syntax.Aggregate(*_span(children), _word(children[0]), children[2], children[3])

    def entry(self, children: list[Any]) -> syntax.TableEntry:
        return syntax.TableEntry(*_span(children), children[0], children[2])
