"""`name[...] = value`, in a declaration or an event: which elements get which expressions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from scm_dsl._base.wording import counted
from scm_dsl._expr.arrays import Dimension, Element, ModelVariable
from scm_dsl._expr.nodes import Number
from scm_dsl._language.checking import strata
from scm_dsl._language.checking.expressions import Expressions, require_rank
from scm_dsl._language.checking.formulas import Checked, as_number
from scm_dsl._language.checking.obligations import Cost, ForEach, Guarded, Obligation
from scm_dsl._language.checking.strata import Context, IndexLoop
from scm_dsl._language.data.sheets import is_csv
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake
from scm_dsl._model.families import Assignment, Packed
from scm_dsl._model.indexing import combination


def check_assignment(
    checker: Expressions,
    node: syntax.AssignmentClause,
    variable: ModelVariable,
    context: Context,
) -> tuple[Assignment, list[Obligation]]:
    loop, target, picked = _target(checker, node.target, variable, context)
    over, axes = loop.over, tuple(index.dimension for index in loop.over.indices)
    whole = over.condition is None and axes == variable.dimensions
    obligations: list[Obligation] = [
        Cost(over.size, node) if whole else ForEach(loop, picked.size, picked.obligations)
    ]
    if is_csv(node.value) or isinstance(node.value, syntax.Listing):
        _require_array(node, loop)
    if is_csv(node.value):
        return Assignment(
            target, over, Packed.of(checker.sheets.array(node.value, axes))
        ), obligations
    items = list(_items(checker, node.value, axes))
    found = checker.each(items, loop.context)
    parts = [as_number(part, item) for part, item in zip(found, items, strict=True)]
    if not isinstance(node.value, syntax.Listing):
        (part,) = parts
        every = loop if over.condition else IndexLoop(node.value, loop.context, over)
        obligations.append(ForEach(every, part.size, part.obligations))
        return Assignment(target, over, part.formula), obligations
    obligations.append(Cost(sum(part.size for part in parts), node.value))
    for at, part in enumerate(parts):
        if part.obligations:
            obligations.append(Guarded(part.obligations, combination(over, at, {})))
    formulas = tuple(part.formula for part in parts)
    values = [each.value for each in formulas if isinstance(each, Number)]
    value = Packed.of(values) if len(values) == len(formulas) else formulas
    return Assignment(target, over, value), obligations


def _target(
    checker: Expressions, node: syntax.Reference, variable: ModelVariable, context: Context
) -> tuple[IndexLoop, Element, Checked]:
    """The loop over the elements that are assigned, and the element at each member.

    A dimension's name in the brackets, or no brackets at all, stands for every label.
    """
    if not (node.subscript or variable.dimensions):
        return IndexLoop(node, context), *checker.element(node, variable, context)
    written = node.subscript.slots if node.subscript else []
    if written:
        require_rank(node, variable, len(written))
    binders: list[syntax.Node | syntax.Binder] = []
    slots: list[syntax.Node | syntax.Binder] = []
    for at, axis in enumerate(variable.dimensions):
        slot = written[at] if written else None
        if slot is None or (strata.bare_name(slot) == axis.name and not context.index_in(slot)):
            index, dimension = (syntax.Word(node.start, node.end, n) for n in (f"#{at}", axis.name))
            slot = syntax.Binder(node.start, node.end, index, dimension)
        if isinstance(slot, syntax.Binder):
            binders.append(slot)
            slot = syntax.Reference(slot.start, slot.end, slot.index, None)
        slots.append(slot)
    condition = node.subscript.condition if node.subscript else None
    loop = checker.loop(syntax.Subscript(node.start, node.end, binders, condition), context, node)
    element = replace(node, subscript=syntax.Subscript(node.start, node.end, slots, None))
    return loop, *checker.element(element, variable, loop.context)


def _require_array(node: syntax.AssignmentClause, loop: IndexLoop) -> None:
    name = node.target.name.text
    if loop.over.condition:
        fix = "drop the condition, or give one expression"
        raise Mistake("wrong-shape", node.value, "a list or a file gives every element", fix)
    if not loop.over.indices:
        fix = f"give it a dimension, as in `{name}[age]`"
        if is_csv(node.value):
            fix += f'; for a value over time, write `let {name} = steps(csv("..."))`'
        raise Mistake("wrong-shape", node.value, f"`{name}` holds one number here", fix)


def _items(
    checker: Expressions, node: syntax.Node, axes: Sequence[Dimension]
) -> Iterator[syntax.Node]:
    """The expressions in nested lists, or the one that stands for all."""
    if not isinstance(node, syntax.Listing):
        yield node
        return
    if not axes:
        fix = "remove a level of brackets, or add a dimension"
        raise Mistake("wrong-shape", node, "there are more levels of lists than dimensions", fix)
    if len(node.items) != len(axes[0].labels):
        message = f"this list has {counted(len(node.items), 'item')}, not {len(axes[0].labels)}"
        mistake = Mistake("wrong-shape", node, message, f"give one for each label of {axes[0]}")
        raise checker.source.blame_comma(mistake, node)
    for item in node.items:
        # A flat list for a matrix could fill its rows or its columns, and tools differ on which.
        if axes[1:] and not isinstance(item, syntax.Listing):
            fix = f"give a list here, with an item for each label of {axes[1]}"
            raise Mistake("wrong-shape", item, "this is one number where a row is needed", fix)
        yield from _items(checker, item, axes[1:])
