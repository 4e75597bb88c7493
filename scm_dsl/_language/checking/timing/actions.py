"""What an event does: its assignments and its transfers."""

from dataclasses import dataclass, replace

from scm_dsl._expr.arrays import Formula
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.printing import number_text
from scm_dsl._language.checking.assignments import check_assignment
from scm_dsl._language.checking.definitions import Definitions, negative_count
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.obligations import ForEach, Obligation
from scm_dsl._language.checking.reactions.sides import check_sides
from scm_dsl._language.checking.strata import Context
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, Span
from scm_dsl._model.families import Assignment, TransferFamily
from scm_dsl._model.flatten import name_of
from scm_dsl._model.indexing import Indices, members, selected, value_at


@dataclass(frozen=True)
class Action:
    family: Assignment | TransferFamily
    obligations: list[Obligation]
    node: syntax.Clause


class Actions:
    def __init__(self, checker: Expressions, definitions: Definitions) -> None:
        self._checker, self._source, self._definitions = checker, checker.source, definitions
        self.assigned: dict[str, int] = {}
        """The line of an event that sets each parameter."""

    def check(self, node: syntax.Clause, context: Context) -> Action:
        context = replace(context, draws=True)
        if isinstance(node, syntax.TransferClause):
            return self._transfer(node, context)
        return self._assignment(node, context)

    def check_member(self, actions: list[Action], member: Indices, line: int) -> None:
        """Check one event of a family, element by element."""
        auditor, targets, moved = self._checker.auditor, set[str](), dict[str, Span]()
        for action in actions:
            family, node = action.family, action.node
            auditor.meet(action.obligations, member)
            if isinstance(family, TransferFamily):
                auditor.enrol(len(selected(family.over, member)), node)
                for indices in members(family.over, member):
                    self._check_count(family.count, indices, node.value)
                    for element, _ in family.reactants + family.products:
                        moved.setdefault(name_of(element, indices), node)
            else:
                for value, indices in family.each(member):
                    name = name_of(family.target, indices)
                    _require_new(name, targets, node)
                    self._check_value(name, value, indices, node.value, line)
        if both := next((name for name in moved if name in targets), None):
            message = f"this event both sets `{both}` and has it in a transfer"
            fix = "write two events: at one instant, they fire in the file's order"
            raise Mistake("bad-event", moved[both], message, fix)
        auditor.reactions += bool(targets)

    def _assignment(self, node: syntax.AssignmentClause, context: Context) -> Action:
        word = node.target.name
        if word.text == "t":
            raise Mistake("wrong-kind", word, "time cannot be set", "set a parameter to `t`")
        declared = self._checker.scope.variable(word)
        if declared.kind == "let":
            message = f"`{word.text}` is a let, which always equals its definition"
            fix = "set a parameter that it uses, or declare it with `param`"
            raise Mistake("wrong-kind", word, message, fix)
        return Action(*check_assignment(self._checker, node, declared.variable, context), node)

    def _transfer(self, node: syntax.TransferClause, context: Context) -> Action:
        for term in node.left + node.right:
            self._require_one_compartment(term)
        loop = self._checker.loop(_bound_in(node), context, node)
        left, right = ([_unbound(term) for term in side] for side in (node.left, node.right))
        sides = None
        with self._source.independently():
            sides = check_sides(self._checker, left, right, loop.context, node)
        count = self._checker.number(node.value, loop.context)
        if sides is None:
            raise Consequence
        parts = [*sides.terms, count]
        inner = tuple(each for part in parts for each in part.obligations)
        family = TransferFamily(loop.over, sides.left, sides.right, count.formula)
        return Action(family, [ForEach(loop, sum(part.size for part in parts), inner)], node)

    def _require_one_compartment(self, term: syntax.Term) -> None:
        if term.group:
            fix = "write a transfer for each, with commas between them"
            raise Mistake("bad-event", term, "a transfer takes no group", fix)
        if term.compartment and not term.compartment.subscript:
            name = term.compartment.name.text
            declared = self._checker.scope.variables.get(name)
            if declared and declared.kind == "init" and (axes := declared.variable.dimensions):
                bound = ", ".join(
                    f"{i} in {d.name}" for i, d in zip("abcdefgh", axes, strict=False)
                )
                message = f"`{name}` has strata, so the count could be for each or for all"
                fix = f"for a transfer in each, write `{name}[{bound}]`, and use its indices after"
                raise Mistake("bad-index", term, message, fix)

    def _check_value(
        self, name: str, value: Formula, indices: Indices, at: Span, line: int
    ) -> None:
        self._definitions.require_fit(value, indices, at)
        if self._definitions.declared(name).kind == "param":
            self.assigned.setdefault(name, line)
        elif (count := value_at(value, indices, {})) < 0 and not self._definitions.signed:
            raise negative_count(name, count, at)
        else:
            self._warn_of_fractions(value, at)

    def _check_count(self, value: Formula, indices: Indices, at: Span) -> None:
        self._definitions.require_fit(value, indices, at)
        if (count := value_at(value, indices, {})) < 0:
            message = f"this would move {number_text(count)}, and a count cannot be negative"
            raise Mistake("negative-count", at, message, "to move the other way, swap the sides")
        self._warn_of_fractions(value, at)

    def _warn_of_fractions(self, count: Formula, at: Span) -> None:
        """The ODE takes an event's draw at its mean, so the draw is meant for the other methods."""
        row = DISTRIBUTIONS.get(getattr(count, "op", ""))
        if row and not row.whole:
            message = f"`{row.name}` gives fractions, and a stochastic method needs whole counts"
            fix = (
                f"write `round({self._source.quote(at)})`, "
                "or draw a whole number, as with `Binomial(n, p)` or `Poisson(mean)`"
            )
            self._source.warn(Mistake("fractional-draw", at, message, fix))


def _require_new(name: str, targets: set[str], node: syntax.Clause) -> None:
    if name in targets:
        at = node.target if isinstance(node, syntax.AssignmentClause) else node
        fix = "set it once: every right-hand side is read before anything is set"
        raise Mistake("bad-event", at, f"this event sets `{name}` twice", fix)
    targets.add(name)


def _bound_in(node: syntax.TransferClause) -> syntax.Subscript:
    """The indices that either side binds, with all their conditions."""
    references = (term.compartment for term in node.left + node.right if term.compartment)
    subscripts = [each.subscript for each in references if each.subscript]
    binders = [
        slot for each in subscripts for slot in each.slots if isinstance(slot, syntax.Binder)
    ]
    tests = [each.condition for each in subscripts if each.condition]
    if tests[1:]:
        tests = [
            syntax.OperatorChain(tests[0].start, tests[-1].end, tests, ["and"] * len(tests[1:]))
        ]
    return syntax.Subscript(node.start, node.end, [*binders], tests[0] if tests else None)


def _unbound(term: syntax.Term) -> syntax.Term:
    """`S[a]`, for `S[a in age if a < 80]`."""
    if not (term.compartment and (subscript := term.compartment.subscript)):
        return term
    slots: list[syntax.Node | syntax.Binder] = [
        syntax.Reference(slot.start, slot.end, slot.index, None)
        if isinstance(slot, syntax.Binder)
        else slot
        for slot in subscript.slots
    ]
    plain = replace(subscript, slots=slots, condition=None)
    return replace(term, compartment=replace(term.compartment, subscript=plain))
