"""The two sides of a reaction or a transfer, and the groups that make several reactions of one."""

from dataclasses import replace
from typing import NamedTuple

from scm_dsl._expr.arrays import Element
from scm_dsl._expr.printing import number_text
from scm_dsl._language import limits
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import Checked
from scm_dsl._language.checking.scope import NOUNS
from scm_dsl._language.checking.strata import Context, bare_name
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, TooLarge
from scm_dsl._model.families import Side

_Term = tuple[Element, Checked, int]


class CheckedSides(NamedTuple):
    left: Side
    right: Side
    terms: list[Checked]
    """Those of both, for their sizes and obligations."""


def check_sides(
    checker: Expressions,
    left: list[syntax.Term],
    right: list[syntax.Term],
    context: Context,
    at: syntax.ReactionLine | syntax.TransferClause,
) -> CheckedSides:
    """The mistakes of all the terms are reported before giving up."""
    sides: tuple[list[_Term], list[_Term]] = ([], [])
    passed, reacts = 0, isinstance(at, syntax.ReactionLine)
    for side, terms in zip(sides, (left, right), strict=True):
        for term in terms:
            with checker.source.independently():
                side += _term(checker, term, context, "rate" if reacts else "count")
                passed += 1
    if passed < len(left) + len(right):
        raise Consequence
    if not any(sides):
        noun = "reaction" if reacts else "transfer"
        fix = "name a compartment on at least one side"
        raise Mistake("bad-stoichiometry", at, f"both sides of this {noun} are empty", fix)
    reactants, products = (tuple((element, k) for element, _, k in side) for side in sides)
    return CheckedSides(reactants, products, [term for side in sides for _, term, _ in side])


def _term(checker: Expressions, term: syntax.Term, context: Context, place: str) -> list[_Term]:
    number = term.count.value if term.count else 1.0
    if term.compartment is None:
        if number == 0:
            return []
        fix = "add its compartment; an empty side is `0`, `∅` or nothing"
        raise Mistake("bad-stoichiometry", term, "this number counts nothing", fix)
    if number > limits.STOICHIOMETRY:
        raise TooLarge(term, "too many of one kind", limits.STOICHIOMETRY, "use a larger unit")
    if number < 1 or not number.is_integer():
        fix = "for a chance of each outcome, write one reaction for each and share out the rate"
        message = "individuals come in whole numbers, from 1 up"
        raise Mistake("bad-stoichiometry", term, message, fix)
    word = term.compartment.name
    fix = f"declare it: `init {word.text} = 0`"
    if word.text in ("Ø", "ø", "φ", "ϕ", "Φ", "null", "nothing", "None"):
        fix = "an empty side is `0`, `∅` or nothing at all"
    declared = checker.scope.variable(word, fix=fix)
    if declared.kind != "init":
        message = f"`{word.text}` is {NOUNS[declared.kind]}, and only compartments react"
        raise Mistake(
            "wrong-kind", word, message, f"declare it with `init`, or move it to the {place}"
        )
    return [(*checker.element(term.compartment, declared.variable, context), int(number))]


def ungrouped(node: syntax.ReactionLine) -> dict[tuple[str, ...], syntax.ReactionLine]:
    """A reaction for each member of the group, by the labels that its name gains."""
    groups = [term for term in node.left + node.right if term.group]
    if not groups:
        return {(): node}
    _check_groups(groups, node)
    slots = node.loop.slots if node.loop else []
    indices = {slot.index.text for slot in slots if isinstance(slot, syntax.Binder)}
    found: dict[tuple[str, ...], syntax.ReactionLine] = {}
    for at, member in enumerate(groups[0].group):
        labels = (member.name.text, *_written_labels(member, indices))
        if labels in found:
            message = f"`{member.name.text}` is already in this group"
            fix = "list it once, or give it a line of its own"
            raise Mistake("duplicate", member, message, fix)
        found[labels] = replace(node, left=_picked(node.left, at), right=_picked(node.right, at))
    return found


def _check_groups(groups: list[syntax.Term], node: syntax.ReactionLine) -> None:
    on_left = sum(term in node.left for term in groups)
    if not on_left:
        message = "a group on the right needs one on the left to pair with"
        fix = "to make them all at once, join them with `+`; else write a reaction for each"
        raise Mistake("bad-stoichiometry", groups[0], message, fix)
    if on_left > 1:
        message = "two groups on the left could be taken in pairs or in all combinations"
        raise Mistake("bad-stoichiometry", groups[1], message, "keep one, and write more lines")
    for term in groups:
        if len(term.group) != len(groups[0].group):
            message = f"this group has {len(term.group)}, and the first has {len(groups[0].group)}"
            fix = "give each its partner, in order: `(S, I) -> (S2, I2)`"
            raise Mistake("bad-stoichiometry", term, message, fix)


def _picked(side: list[syntax.Term], at: int) -> list[syntax.Term]:
    return [replace(t, compartment=t.group[at], group=()) if t.group else t for t in side]


def _written_labels(member: syntax.Reference, indices: set[str]) -> list[str]:
    """`child` for `S[child]`, and nothing for `S[a]`."""
    labels = []
    for slot in member.subscript.slots if member.subscript else ():
        if isinstance(slot, syntax.Numeral):
            labels.append(number_text(slot.value))
        elif isinstance(slot, syntax.Text):
            labels.append(slot.text)
        elif (name := bare_name(slot)) and name not in indices:
            labels.append(name)
    return labels
