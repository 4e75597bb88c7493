"""A statement that did not parse, as the hints see it."""

from dataclasses import dataclass

from scm_dsl._language.parsing.scanner import RARE_WORDS, STATEMENT_WORDS, Lexeme
from scm_dsl._language.source import Source


@dataclass(frozen=True)
class Failure:
    source: Source
    tokens: list[Lexeme]
    at: int
    """The token that the grammar refused; past the last if the statement ended too soon."""

    @property
    def token(self) -> Lexeme | None:
        return self.tokens[self.at] if self.at < len(self.tokens) else None

    @property
    def keyword(self) -> str | None:
        return self.tokens[0].text if self.tokens[0].is_(*STATEMENT_WORDS, *RARE_WORDS) else None

    def has(self, *marks: str) -> bool:
        return any(token.is_(*marks) for token in self.tokens)
