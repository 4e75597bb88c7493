"""From an expression's syntax to a formula: names looked up, types and indices checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count, groupby

from scm_dsl._base.wording import counted
from scm_dsl._expr.arrays import Dimension, Element, Index, IndexSet, ModelVariable
from scm_dsl._expr.nodes import TIME, Number
from scm_dsl._expr.operators import COMPARISONS, LOGIC
from scm_dsl._io.tables import are_dates
from scm_dsl._language import limits
from scm_dsl._language.checking import strata
from scm_dsl._language.checking.formulas import (
    Checked,
    as_number,
    as_test,
    combine,
    literal,
    require_finite,
    too_deep,
)
from scm_dsl._language.checking.obligations import Auditor, Cost, InRange
from scm_dsl._language.checking.scope import NOUNS, Declared, Scope
from scm_dsl._language.checking.strata import Context, IndexLoop
from scm_dsl._language.data.sheets import Sheets
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, Span
from scm_dsl._language.vocabulary import DATE_FIX, FUNCTIONS
from scm_dsl._model.families import ReactionFamily

_MISPLACED = {
    syntax.Text: ("text in quotes is not a number", 'a file is read with `csv("name.csv")`'),
    syntax.Listing: (
        "a list can only be the whole value of an array",
        "declare it with its dimension, as in `param x[age] = [1, 2, 3]`; group with `( )`",
    ),
    syntax.TableEntry: ("`time: value` belongs in a table", "write `steps(0: 1, 30: 0.4)`"),
}

_TERMS_A_TRY = 20  # a condition counts as one more combination for each so many terms

CallChecker = Callable[["Expressions", syntax.Invocation, Context], Checked]


class Expressions:
    """Checks expressions against one model's declarations."""

    def __init__(self, scope: Scope, sheets: Sheets, check_call: CallChecker) -> None:
        self.scope, self.source, self.sheets = scope, scope.source, sheets
        self.auditor = Auditor()
        self._check_call = check_call
        self.equalities: list[tuple[Checked, Span, Span]] = []
        """Each `==` and `!=` that is read during a run, and where its sides are written."""
        self.initial_lets: list[syntax.Reference] = []
        """Each use of a let in an initial count."""
        self.reactions: Sequence[ReactionFamily] | None = None
        """Those whose `incidence` may be read, while observations are checked."""
        self.draws = count()
        """Gives each draw that is written its place among them."""

    def number(self, node: syntax.Node, context: Context) -> Checked:
        return as_number(self.formula(node, context), node)

    def formula(self, node: syntax.Node, context: Context) -> Checked:
        """A number or a test, whichever was written."""
        if isinstance(node, syntax.Numeral):
            require_finite(node.value, node)
            return literal(node.value)
        if context.depth >= limits.DEPTH:
            raise too_deep(node)
        inner = context.deeper()
        match node:
            case syntax.Reference():
                return self._reference(node, inner)
            case syntax.Prefix():
                return self._prefix(node, inner)
            case syntax.OperatorChain():
                return self._chain(node, inner)
            case syntax.Application() | syntax.Aggregate() | syntax.ElementAt():
                return self._check_call(self, node, inner)
            case syntax.Named():
                fix = "write `==` to compare; only a distribution's arguments have names"
                at = Span(node.name.end, node.value.start)
                at.start = self.source.text.index("=", at.start)
                raise Mistake("syntax", at, "`=` cannot stand in an expression", fix)
        message, fix = _MISPLACED[type(node)]
        is_date = isinstance(node, syntax.Text) and are_dates([node.text])
        raise Mistake("wrong-kind", node, message, DATE_FIX if is_date else fix)

    def each(self, nodes: Sequence[syntax.Node], context: Context) -> list[Checked]:
        """Formulas for all the nodes. A mistake in one does not hide a mistake in the next."""
        formulas = []
        for node in nodes:
            with self.source.independently():
                formulas.append(self.formula(node, context))
        if len(formulas) < len(nodes):
            raise Consequence
        return formulas

    def if_reached(self, formula: Checked, context: Context, at: Span) -> Checked:
        """A part that the indices may rule out. Its terms count only where it is reached."""
        if formula.size == 1 or not context.parameters:  # a subscript or condition has no sums
            return formula
        obligations = (Cost(formula.size - 1, at), *formula.obligations)
        return replace(formula, size=1, obligations=obligations)

    def loop(self, subscript: syntax.Subscript | None, context: Context, at: Span) -> IndexLoop:
        if subscript is None:
            return IndexLoop(at, context)
        binders = [slot for slot in subscript.slots if isinstance(slot, syntax.Binder)]
        for slot in subscript.slots:
            if not isinstance(slot, syntax.Binder):
                name = strata.bare_name(slot)
                fix = f"write `a in {name if name in self.scope.axes else 'age'}`"
                raise Mistake("bad-index", slot, "this must bind an index to a dimension", fix)
        inner = context.binding(binders, self.scope)
        indices = tuple(Index(b.index.text, inner.indices[b.index.text]) for b in binders)
        if not (node := subscript.condition):
            return IndexLoop(subscript, inner, IndexSet(indices))
        role = "a condition on indices"
        test = as_test(self.formula(node, inner.constant(role, parameters=False)), node)
        over = IndexSet(indices, test.formula)
        return IndexLoop(subscript, inner, over, 1 + test.size // _TERMS_A_TRY)

    def element(
        self, node: syntax.Reference, variable: ModelVariable, context: Context
    ) -> tuple[Element, Checked]:
        """The one element of a variable that a reference picks, bare and as a formula."""
        slots = node.subscript.slots if node.subscript else []
        require_rank(node, variable, len(slots))
        if node.subscript and node.subscript.condition:
            fix = "put it where the index is bound: `[a in age if ...]:` or `for a in age if ...`"
            raise Mistake("bad-index", node.subscript.condition, "no condition belongs here", fix)
        parts = [
            self._subscript(slot, axis, variable, context)
            for slot, axis in zip(slots, variable.dimensions, strict=True)
        ]
        element = Element(variable, tuple(part.formula for part in parts))
        return element, Checked(
            element if parts else variable.elements[0],
            size=1 + sum(part.size for part in parts),
            obligations=tuple(each for part in parts for each in part.obligations),
        )

    def _subscript(
        self,
        slot: syntax.Node | syntax.Binder,
        axis: Dimension,
        of: ModelVariable,
        context: Context,
    ) -> Checked:
        """Its size is 0 unless it must be computed for each element."""
        if isinstance(slot, syntax.Binder):
            bound = self.source.quote(slot)
            fix = f"bind it in the label, `name[{bound}]:`, or in `sum(... for {bound})`"
            raise Mistake("bad-index", slot, "an index cannot be bound here", fix)
        if name := context.index_in(slot):
            index = Index(name, context.indices[name])
            strata.require_fit(slot, index, axis, of)
            return Checked(index, size=0)
        if (position := strata.written_label(slot, axis, context)) is not None:
            return Checked(Number(axis.values[position]), size=0)
        part = self.number(slot, context.constant("an index", parameters=False))
        if part.constant is None:
            return replace(part, obligations=(InRange(part.formula, axis, context, slot),))
        strata.require_in_range(part.formula, axis, Context(), {}, slot)
        return Checked(Number(part.constant), size=0)

    def permit(self, node: syntax.Reference, declared: Declared, context: Context) -> None:
        """Refuse a name that can change where the value must be known beforehand."""
        if not context.role or (declared.kind == "param" and context.parameters):
            return
        if context.initial and declared.kind == "let":
            self.initial_lets.append(node)
            return
        name, noun = node.name.text, NOUNS[declared.kind]
        if not context.parameters:
            fix = "write the number itself, since this is settled before any override of `param`"
            if context.indices:
                fix = "use indices, numbers and `size(dimension)`; a rate can test the rest: `if`"
        elif context.initial and name not in FUNCTIONS:
            fix = f"write `{self.source.quote(node)}(0)` for its initial count"
        elif declared.kind == "let":
            fix = f"declare `{name}` with `param`, or this with `let` if it is to follow the run"
        else:
            fix = f"name its starting value: `param {name}0 = ...`; or use `let` to follow the run"
        raise Mistake("not-constant", node, f"{context.role} cannot use `{name}`, {noun}", fix)

    def _reference(self, node: syntax.Reference, context: Context) -> Checked:
        name = node.name.text
        if context.index_in(node):
            return self._index(node, context)
        if name == TIME.name and not node.subscript:
            require_running(node, context)
            return Checked(TIME)
        if name in ("pi", "π") and not node.subscript and name not in self.scope.variables:
            return literal(math.pi)
        unbound = (
            "" if context.parameters else f"write a number, or bind it as an index: `{name} in age`"
        )
        declared = self.scope.variable(node.name, context.indices, unbound)
        self.permit(node, declared, context)
        return self.element(node, declared.variable, context)[1]

    def _index(self, node: syntax.Reference, context: Context) -> Checked:
        name = node.name.text
        axis = context.indices[name]
        if name in self.scope.variables and context.parameters:
            message = f"`{name}` is both an index and {NOUNS[self.scope.variables[name].kind]} here"
            raise Mistake("duplicate", node, message, "rename the index")
        if not axis.numeric:
            message = f"`{name}` stands for a label of {axis}, not a number"
            fix = f"use it as a subscript, or compare it with a label: `{name} == {axis.labels[0]}`"
            raise Mistake("bad-index", node, message, fix)
        return Checked(Index(name, axis), by_indices=True)

    def _prefix(self, node: syntax.Prefix, context: Context) -> Checked:
        operand = self.formula(node.operand, context)
        if node.operator == "+":
            return as_number(operand, node)
        if node.operator == "-" and isinstance(node.operand, syntax.Numeral):
            return literal(0.0 - node.operand.value)
        return combine("not" if node.operator == "not" else "neg", [operand], node)

    def _chain(self, node: syntax.OperatorChain, context: Context) -> Checked:
        first = node.operators[0]
        if first in COMPARISONS:
            return self._comparison(node, context)
        operands = self.each(node.operands, context)
        if first in LOGIC:
            decided = next((n for n, each in enumerate(operands) if each.by_indices), len(operands))
            later = operands[decided + 1 :]
            operands[decided + 1 :] = [self.if_reached(each, context, node) for each in later]
        rest = list(zip(node.operators, operands[1:], strict=True))
        if first in ("+", "-"):
            terms = [combine("neg", [term], node) if sign == "-" else term for sign, term in rest]
            return combine("+", [operands[0], *terms], node)
        if first not in ("*", "/"):
            return combine(first, operands, node)
        result = operands[0]
        for operator, group in groupby(rest, key=lambda pair: pair[0]):
            factors = [factor for _, factor in group]
            if operator == "*":
                result = combine("*", [result, *factors], node)
            else:
                for divisor in factors:
                    result = combine("/", [result, divisor], node)
        return result

    def _comparison(self, node: syntax.OperatorChain, context: Context) -> Checked:
        """`a < b < c` is `a < b and b < c`. Labels compare by their order in the dimension."""
        names = filter(None, map(context.index_in, node.operands))
        axis = next((context.indices[n] for n in names if not context.indices[n].numeric), None)
        if axis:
            sides = [self._label(operand, axis, context) for operand in node.operands]
        else:
            sides = self.each(node.operands, context)
        tests = [
            combine(operator, sides[at : at + 2], node)
            for at, operator in enumerate(node.operators)
        ]
        for at, operator in enumerate(node.operators):
            if operator in ("==", "!=") and not (axis or context.role):
                self.equalities.append((tests[at], node.operands[at], node.operands[at + 1]))
        return combine("and", tests, node) if len(tests) > 1 else tests[0]

    def _label(self, node: syntax.Node, axis: Dimension, context: Context) -> Checked:
        if (position := strata.written_label(node, axis, context)) is not None:
            return Checked(Number(axis.values[position]), by_indices=True)
        name = strata.bare_name(node) or ""
        if context.indices[name] is not axis:
            message = f"`{name}` ranges over `{context.indices[name].name}`, not `{axis.name}`"
            raise Mistake("bad-index", node, message, "compare indices of one dimension")
        return Checked(Index(name, axis), by_indices=True)


def require_running(at: Span, context: Context) -> None:
    if context.role:
        fix = "what changes over time is declared with `let`"
        if context.initial:
            fix = "give this a `let`, which an initial count reads at the start"
        raise Mistake("not-constant", at, f"{context.role} cannot depend on time", fix)


def require_rank(node: syntax.Reference, variable: ModelVariable, given: int) -> None:
    name, axes = variable.name, variable.dimensions
    if given == len(axes):
        return
    if not axes:
        fix = f"write `{name}` alone, or give it a dimension where it is declared"
        raise Mistake("bad-index", node, f"`{name}` has no dimensions", fix)
    wanted = counted(len(axes), "index", "indices")
    message = f"`{name}[{', '.join(axis.name for axis in axes)}]` takes {wanted}, not {given}"
    example = f"{name}[{', '.join(axis.labels[0] for axis in axes)}]"
    raise Mistake("bad-index", node, message, f"write `{example}`, say, or `sum({name})` for all")
