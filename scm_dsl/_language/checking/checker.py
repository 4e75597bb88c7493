"""The steps of checking, in order."""

import math
import re
import unicodedata
from dataclasses import replace
from pathlib import PurePath
from typing import TypeVar

from scm_dsl._language import limits
from scm_dsl._language.checking.calls import check_call
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.laws import check_observations, check_priors
from scm_dsl._language.checking.reactions.families import Reactions
from scm_dsl._language.checking.scope import Scope
from scm_dsl._language.checking.shorthands import check_aliases, check_volumes
from scm_dsl._language.checking.timing.events import Events
from scm_dsl._language.checking.timing.grid import check_tables, time_grid
from scm_dsl._language.checking.timing.instants import warn_of_instants
from scm_dsl._language.data.sheets import Sheets
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, Source, Span
from scm_dsl._model.flat import TimeGrid
from scm_dsl._model.network import Network
from scm_dsl._model.sizes import written_terms

_Statement = TypeVar("_Statement", bound=syntax.Statement)


def check(source: Source, file: syntax.File, sheets: Sheets) -> Network:
    """The network, which is whole only if no error was reported to `source`."""
    _single(source, file, syntax.CalendarLine, "calendar")
    sheets.calendar = file.calendar
    scope = Scope(source, file, sheets)
    checker = Expressions(scope, sheets, check_call)
    checker.auditor.excess = scope.excess
    definitions = Definitions(checker, signed=bool(_all(file, syntax.AllowLine)))
    reactions = Reactions(checker, definitions).build(_all(file, syntax.ReactionLine))

    grid, start = TimeGrid(), -math.inf
    with source.independently():
        time = _single(source, file, syntax.TimeLine, "time")
        grid = time_grid(checker, time) if time else grid
        start = grid.start if time or file.complete else start
    run = replace(grid, start=start)
    timing = Events(checker, definitions, run)
    events = timing.build(_all(file, syntax.EventLine))
    observations = check_observations(checker, reactions, _all(file, syntax.LawLine))
    priors = check_priors(checker, _all(file, syntax.LawLine))
    check_tables(checker, definitions, timing.assigned, run)

    volumes = check_volumes(_all(file, syntax.VolumeLine), scope, timing.assigned)
    aliases = check_aliases(_all(file, syntax.AliasLine), scope, timing.assigned, volumes)

    title = _single(source, file, syntax.ModelLine, "model")
    if not definitions.compartments and not source.errors:
        fix = "declare them with their initial counts: `init S = 990, I = 10, R = 0`"
        source.report(Mistake("no-compartments", Span(0, 0), "the model has no compartments", fix))
    network = Network(
        name=title.name.text if title else identifier(PurePath(source.filename).stem, "model"),
        dimensions=tuple(scope.axes.values()),
        declarations=definitions.declarations,
        reactions=reactions,
        events=events,
        time=grid,
        source=source.text,
        data_files=tuple(sheets.texts.items()),
        calendar=file.calendar,
        volumes=volumes,
        aliases=aliases,
        signed=definitions.signed,
        observations=observations,
        priors=priors,
    )
    warn_of_instants(checker, definitions, network, timing.assigned)
    if excess := checker.auditor.excess:
        if not (source.errors or _fits_with_products(network)):
            raise excess
        return replace(network, excess=excess.message)
    return network


def _fits_with_products(network: Network) -> bool:
    rewritten, sums = network.with_products
    terms = written_terms(rewritten.declarations, rewritten.reactions, rewritten.events)
    elements = sum(each.over.size for each in rewritten.declarations)
    return bool(sums.matrices) and terms <= limits.TERMS and elements <= limits.ELEMENTS


def identifier(text: str, noun: str) -> str:
    """A name made from any text: `2020 sir-v2` becomes `model_2020_sir_v2`."""
    letters = (c if f"_{c}".isidentifier() else " " for c in unicodedata.normalize("NFC", text))
    name = re.sub("[ ·]+", "_", "".join(letters).strip(" ·"))[:100]
    return name if name.isidentifier() and name != "not" else f"{noun}_{name}".rstrip("_")


def _all(file: syntax.File, kind: type[_Statement]) -> list[_Statement]:
    return [statement for statement in file.statements if isinstance(statement, kind)]


def _single(
    source: Source, file: syntax.File, kind: type[_Statement], word: str
) -> _Statement | None:
    statements = _all(file, kind)
    for extra in statements[1:]:
        message = f"there is already a `{word}` statement on line {source.line(statements[0])}"
        source.report(Mistake("duplicate", extra, message, "delete one of the two"))
    return statements[0] if statements else None
