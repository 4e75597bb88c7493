"""From reaction statements to families of reactions."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from scm_dsl._base.wording import closest, counted
from scm_dsl._language import limits
from scm_dsl._language.checking import strata
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import Checked, as_number
from scm_dsl._language.checking.reactions.rate_rule import RateRule
from scm_dsl._language.checking.reactions.sides import CheckedSides, check_sides, ungrouped
from scm_dsl._language.checking.scope import Names
from scm_dsl._language.checking.strata import Context, IndexLoop
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, Span, TooLarge
from scm_dsl._model import flatten
from scm_dsl._model.families import Direction, ReactionFamily
from scm_dsl._model.flat import Reaction
from scm_dsl._model.indexing import Indices, members, written

_MODES = ("total", "each", "net")


class Reactions:
    def __init__(self, checker: Expressions, definitions: Definitions) -> None:
        self._checker, self._source, self._definitions = checker, checker.source, definitions
        self._rule = RateRule(checker, definitions)
        self._names = Names(self._source, "a reaction's name")
        self._suffixes: dict[str, Iterator[int]] = {}

    def build(self, statements: Sequence[syntax.ReactionLine]) -> tuple[ReactionFamily, ...]:
        # Labels come first, so that a name that is made up never takes one.
        for node in statements:
            if label := node.label:
                with self._source.independently():
                    for name in dict.fromkeys([label.text, *_labelled_names(node, label.text)]):
                        self._names.claim(replace(label, text=name))
        families = []
        for node in statements:
            with self._source.independently():
                for group, member in ungrouped(node).items():
                    with self._source.independently():
                        families.append(self._family(member, group if node.label else ()))
        return tuple(families)

    def _family(self, node: syntax.ReactionLine, group: tuple[str, ...]) -> ReactionFamily:
        auditor, loop = self._checker.auditor, self._checker.loop(node.loop, Context(), node)
        (left, right, terms), rates = self._parts(node, loop.context)
        size = auditor.admit(loop, sum(part.size for part in terms + rates), len(rates))
        sides, ways = (left, right), []
        for at, name in enumerate(self._name(node)):
            row = (_mode(node.rates[at]) in ("", "each"),) * len(sides[at])
            ways.append(Direction(name, sides[at], sides[1 - at], rates[at].formula, (row,)))
        if all(map(self._is_plain, ways, node.rates)):
            obligations = [each for part in terms + rates for each in part.obligations]
            auditor.meet_throughout(loop.over, obligations, {})
        elif size:
            ways = self._member_by_member(node, loop, ways, terms, rates)
        auditor.reactions += size * len(ways)
        line, labelled = self._source.line(node), node.label is not None
        return ReactionFamily(loop.over, tuple(ways), line, labelled, _is_net(node), group)

    def _is_plain(self, way: Direction, node: syntax.RateClause) -> bool:
        """Whether the array form shows that every member is within the limits and the rate rule."""
        if any(way.multiplies[0]) and sum(k for _, k in way.reactants) > limits.ORDER:
            return False
        fits = self._definitions.surely_fit(way.rate)
        return fits and (node.mode is not None or self._rule.has_no_factor(way))

    def _member_by_member(
        self,
        node: syntax.ReactionLine,
        loop: IndexLoop,
        ways: list[Direction],
        terms: list[Checked],
        rates: list[Checked],
    ) -> list[Direction]:
        rows: list[list[tuple[bool, ...]]] = [[] for _ in ways]
        errors, auditor = self._source.errors, self._checker.auditor
        auditor.require_room()
        for member in members(loop.over, {}):
            auditor.meet((each for term in terms for each in term.obligations), member)
            for way, rate, clause, found in zip(ways, rates, node.rates, rows, strict=True):
                auditor.meet(rate.obligations, member)
                self._definitions.require_fit(way.rate, member, clause)
                with self._source.independently():
                    found.append(self._multiplies(way, member, clause))
            if self._source.errors > errors:
                raise Consequence  # the other members would only repeat it
        return [
            replace(way, multiplies=tuple(found if len(set(found)) > 1 else found[:1]))
            for way, found in zip(ways, rows, strict=True)
        ]

    def _multiplies(
        self, way: Direction, member: Indices, node: syntax.RateClause
    ) -> tuple[bool, ...]:
        reactants = flatten.counts(way.reactants, member)
        if any(way.multiplies[0]) and any(k > limits.ORDER for _, k in reactants):
            what = "too many reactants of one kind for a rate per individual"
            raise TooLarge(node, what, limits.ORDER, "give the whole rate after `total:`")
        if node.mode:
            return way.multiplies[0]
        products, rate = flatten.counts(way.products, member), written(way.rate, member)
        factors = self._rule.factors(Reaction(way.name, reactants, products, rate, ()), node)
        return tuple(flatten.name_of(each, member) not in factors for each, _ in way.reactants)

    def _parts(
        self, node: syntax.ReactionLine, context: Context
    ) -> tuple[CheckedSides, list[Checked]]:
        """Both sides and the rates. The mistakes of all are reported before giving up."""
        sides, counted_right = None, False
        with self._source.independently():
            sides = check_sides(self._checker, node.left, node.right, context, node)
        with self._source.independently():
            self._check_rates(node)
            counted_right = True
        rates = self._checker.each([rate.value for rate in node.rates], context)
        if sides is None or not counted_right:
            raise Consequence
        return sides, [as_number(rate, node) for rate in rates]

    def _check_rates(self, node: syntax.ReactionLine) -> None:
        for mode in (rate.mode for rate in node.rates if rate.mode):
            if mode.text not in _MODES:
                meant = closest(mode.text, _MODES)
                fix = f"did you mean `{meant}:`?" if meant else "write `total:`, `each:` or neither"
                raise Mistake("bad-rates", mode, f"`{mode.text}:` is not a kind of rate", fix)
            if mode.text == "net" and not _is_net(node):
                fix = "write `A <-> B @ net: forward - back`"
                raise Mistake("bad-rates", mode, "`net:` is the single rate of a `<->`", fix)
        wanted = 2 if node.reversible and not _is_net(node) else 1
        if len(node.rates) != wanted:
            at = Span(node.rates[0].start, node.end)
            arrow = "<->" if node.reversible else "->"
            message = f"`{arrow}` takes {counted(wanted, 'rate')}, not {len(node.rates)}"
            fix = "write `A -> B @ rate` or `A <-> B @ forward, back`"
            raise self._source.blame_comma(Mistake("bad-rates", at, message, fix), at)

    def _name(self, node: syntax.ReactionLine) -> list[str]:
        """A name for each direction. One that is made up does not depend on the line's place."""
        if node.label:
            return _labelled_names(node, node.label.text)
        left, right = _stems(node.left, node), _stems(node.right, node)
        stems = [_describe(left, right), _describe(right, left)][: len(node.rates)]
        return [self._unused(stem, node) for stem in stems]

    def _unused(self, stem: str, at: Span) -> str:
        name, suffixes = stem, self._suffixes.setdefault(stem, count(2))
        while name in self._names or name in self._checker.scope.names:
            name = f"{stem}_{next(suffixes)}"
        self._names.claim(syntax.Word(at.start, at.end, name))
        return name


def _mode(node: syntax.RateClause) -> str:
    return node.mode.text if node.mode else ""


def _is_net(node: syntax.ReactionLine) -> bool:
    return node.reversible and [_mode(rate) for rate in node.rates] == ["net"]


def _labelled_names(node: syntax.ReactionLine, label: str) -> list[str]:
    return [f"{label}_forward", f"{label}_back"] if len(node.rates) == 2 else [label]


def _stems(side: list[syntax.Term], node: syntax.ReactionLine) -> Counter[tuple[str, str]]:
    """Each term's part of a made-up name, with what tells it from others of its array."""
    stems: Counter[tuple[str, str]] = Counter()
    for term in side:
        if reference := term.compartment:
            slots = reference.subscript.slots if reference.subscript else []
            labels = [_slot_name(slot) for slot in slots]
            stem = "_".join([reference.name.text, *([] if node.loop else filter(None, labels))])
            stems[stem, repr(labels)] += int(term.count.value) if term.count else 1
    return stems


def _slot_name(slot: syntax.Node | syntax.Binder) -> str:
    if isinstance(slot, syntax.Numeral):
        return str(int(slot.value))
    return strata.bare_name(slot) or ""


def _describe(left: Counter[tuple[str, str]], right: Counter[tuple[str, str]]) -> str:
    """`S_to_I`, `make_X` or `lose_X`, by the net change; `_by_E` tells catalysts apart."""
    used, made, kept = (
        "_".join(sorted({stem for stem, _ in part})[:3])
        for part in (left - right, right - left, [key for key in left if left[key] == right[key]])
    )
    if used and made:
        return f"{used}_to_{made}"
    if not used and not made:
        return f"keep_{kept}"
    return (f"make_{made}" if made else f"lose_{used}") + (f"_by_{kept}" if kept else "")
