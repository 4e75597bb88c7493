"""The built-in functions: arithmetic, sums over strata, tables over time, and `I(0)`."""

from dataclasses import replace

from scm_dsl._base.wording import counted
from scm_dsl._expr.arrays import Element, Index, IndexSet, Reduction, TableByLabel
from scm_dsl._expr.nodes import TIME, Call
from scm_dsl._language.checking import strata
from scm_dsl._language.checking.draws import check_draw
from scm_dsl._language.checking.expressions import Expressions, require_running
from scm_dsl._language.checking.formulas import (
    Checked,
    as_number,
    bounded,
    combine,
    literal,
    modulo,
)
from scm_dsl._language.checking.laws import check_incidence
from scm_dsl._language.checking.obligations import ForEach, ReadColumn, TableTimes
from scm_dsl._language.checking.strata import Context
from scm_dsl._language.data.sheets import is_csv
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake
from scm_dsl._language.vocabulary import (
    DRAWS,
    FUNCTIONS,
    REDUCTIONS,
    SIGNATURES,
    WITH_TWO_ARGUMENTS,
    draw_meant,
    function_fix,
)

_EXTREMES = ("min", "max")


def check_call(checker: Expressions, node: syntax.Invocation, context: Context) -> Checked:
    if compartment := _initial_count(checker, node, context):
        variable = checker.scope.variable(compartment.name).variable
        return checker.element(compartment, variable, context)[1]
    if isinstance(node, syntax.ElementAt):
        element = checker.source.quote(node.element)
        fix = f"write `{element}*(...)` to multiply"
        raise Mistake("unknown-function", node.element, f"`{element}` is not a function", fix)
    name = node.function.text
    if name == "incidence" and isinstance(node, syntax.Application):
        return check_incidence(checker, node, context)
    if name not in FUNCTIONS and name not in DRAWS:
        raise _unknown(node, checker)
    if isinstance(node, syntax.Aggregate):
        return _aggregate(checker, node, context)
    if name in DRAWS:
        return check_draw(checker, node, context)
    if name in SIGNATURES:
        return _arithmetic(checker, node, context)
    if name in REDUCTIONS:
        return _of_arguments(checker, node, context)
    if name == "size":
        return _size(checker, node)
    if name == "csv":
        message = "`csv` can only be the whole value of an array, or fill a table"
        fix = 'write `param x[age] = csv("x.csv")` or `steps(csv("x.csv"))`'
        raise Mistake("wrong-kind", node, message, fix)
    require_running(node, context)
    if len(node.arguments) == 1 and is_csv(file := node.arguments[0]):
        return _table_from_file(checker, node, file, context)
    return _written_table(checker, node, context)


def _initial_count(
    checker: Expressions, node: syntax.Node, context: Context
) -> syntax.Reference | None:
    """The compartment, if the node is `I(0)` or `I[child](0)`."""
    match node:
        case syntax.ElementAt(element=element, time=syntax.Numeral(value=0)):
            checker.scope.variable(element.name)
        case syntax.Application(function=word, arguments=[syntax.Numeral(value=0)]):
            if word.text in FUNCTIONS:
                return None
            element = syntax.Reference(word.start, word.end, word, None)
        case _:
            return None
    name = element.name.text
    declared = checker.scope.variables.get(name)
    if not declared or declared.kind != "init":
        return None
    if not context.initial:
        message = f"`{checker.source.quote(node)}` can stand only in another initial count"
        fix = f"name the starting value, `param {name}0 = ...`, and use that in `init` and here"
        raise Mistake("wrong-kind", node, message, fix)
    return element


def _table_from_file(
    checker: Expressions,
    node: syntax.Application,
    file: syntax.Application,
    context: Context,
) -> Checked:
    op, series = node.function.text, checker.sheets.series(file)
    column = file.arguments[1] if len(file.arguments) == 2 else None
    if column and (name := context.index_in(column)):
        tables = TableByLabel(op, Index(name, context.indices[name]), series.size)
        read = ReadColumn(tables, series.entries, node)
        return Checked(tables, size=series.size + 2, depth=2, obligations=(read,))
    if column and not isinstance(column, syntax.Text):
        message = "a column is named in quotes, or by an index"
        raise Mistake("bad-arguments", column, message, 'write `csv("x.csv", "column")`')
    entries = tuple(series.entries(column.text if isinstance(column, syntax.Text) else None))
    times = TableTimes(entries[::2], node)
    return Checked(Call(op, (TIME, *entries)), size=series.size + 2, depth=2, obligations=(times,))


def _written_table(checker: Expressions, node: syntax.Application, context: Context) -> Checked:
    entries = [each for each in node.arguments if isinstance(each, syntax.TableEntry)]
    if not entries or len(entries) < len(node.arguments):
        name = node.function.text
        fix = f'write `{name}(0: 1.0, 30: 0.4)` or `{name}(csv("file.csv"))`'
        mistake = Mistake("bad-table", node, "each entry of a table is `time: value`", fix)
        raise checker.source.blame_comma(mistake, node)
    nodes = [part for entry in entries for part in (entry.time, entry.value)]
    parts = [as_number(part, node) for part in checker.each(nodes, context.constant("a table"))]
    table = combine(node.function.text, [Checked(TIME), *parts], node)
    times = TableTimes(tuple(part.formula for part in parts[::2]), node)
    return replace(table, obligations=(*table.obligations, times))


def _unknown(node: syntax.Application | syntax.Aggregate, checker: Expressions) -> Mistake:
    word, name = node.function, node.function.text
    # `gamma(2, 3)` is meant as a draw, even if `gamma` is a parameter.
    drawn = isinstance(node, syntax.Application) and node.arguments[1:] and draw_meant(name)
    if not drawn and (declared := checker.scope.variables.get(name)):
        fix = f"write `{name}` alone, or `{name}*(...)` to multiply"
        if declared.variable.dimensions:
            fix = f"index it with square brackets: `{name}[...]`"
        elif declared.kind == "init":
            fix += f"; in `init`, `{name}(0)` is its initial count"
    else:
        fix = function_fix(name)
    return Mistake("unknown-function", word, f"`{name}` is not a function", fix)


def _arithmetic(checker: Expressions, node: syntax.Application, context: Context) -> Checked:
    name = node.function.text
    wanted, given = SIGNATURES[name].count(",") + 1, len(node.arguments)
    if given != wanted:
        message = f"`{name}` takes {counted(wanted, 'argument')}, not {given}"
        other = WITH_TWO_ARGUMENTS.get(name, "") if given == 2 else ""
        mistake = Mistake("bad-arguments", node, message, f"write `{SIGNATURES[name]}`{other}")
        raise checker.source.blame_comma(mistake, node)
    args = checker.each(node.arguments, context)
    if name == "if" and args[0].by_indices:
        args[1:] = [checker.if_reached(branch, context, node) for branch in args[1:]]
    return modulo(args[0], args[1], node) if name == "mod" else combine(name, args, node)


def _size(checker: Expressions, node: syntax.Application) -> Checked:
    match node.arguments:
        case [syntax.Reference(name=name, subscript=None)]:
            return literal(float(len(checker.scope.axis(name).labels)))
    raise Mistake("bad-arguments", node, "`size` takes one dimension", "write `size(age)`")


def _of_arguments(checker: Expressions, node: syntax.Application, context: Context) -> Checked:
    """`min(a, b)`, or `sum(I)` for every element of an array."""
    name = node.function.text
    if len(node.arguments) > 1 and name in _EXTREMES:
        return combine(name, checker.each(node.arguments, context), node)
    if len(node.arguments) == 1:
        initial = _initial_count(checker, node.arguments[0], context)
        array = initial or node.arguments[0]
        if isinstance(array, syntax.Reference) and not array.subscript:
            declared = checker.scope.variable(array.name)
            if indices := strata.every_index(declared.variable):
                if not initial:
                    checker.permit(array, declared, context)
                over = IndexSet(indices)
                whole = Reduction(REDUCTIONS[name], over, Element(declared.variable, indices))
                return Checked(whole, size=1 + over.size, depth=2)
    forms = f"`{name}(I[a] for a in age)` or, for a whole array, `{name}(I)`"
    fix = f"write `{name}(a, b)`, {forms}" if name in _EXTREMES else f"write {forms}"
    raise Mistake("bad-arguments", node, f"`{name}` has nothing to range over", fix)


def _aggregate(checker: Expressions, node: syntax.Aggregate, context: Context) -> Checked:
    if node.function.text not in REDUCTIONS or not context.parameters:
        message = f"`{node.function.text}` cannot range over a dimension here"
        fix = "`for` belongs in `sum`, `prod`, `min` or `max`, outside subscripts and conditions"
        raise Mistake("bad-arguments", node, message, fix)
    loop = checker.loop(node.loop, context, node)
    body = checker.number(node.body, loop.context)
    # Without a condition the work is known now, and counted by whatever holds this sum.
    conditional = loop.over.condition is not None
    later, now = (body.size, 0) if conditional else (0, body.size * loop.over.size)
    op = REDUCTIONS[node.function.text]
    each = ForEach(loop, later, body.obligations, node.function if op in _EXTREMES else None)
    whole = Checked(
        Reduction(op, loop.over, body.formula),
        size=1 + now,
        depth=1 + body.depth,
        by_indices=body.by_indices,
        obligations=(each,) if conditional or body.obligations else (),
    )
    return bounded(whole, node)
