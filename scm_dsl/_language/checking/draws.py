"""Random draws: which distribution a call means, and what tells each draw from the others."""

from collections.abc import Iterator, Sequence

from scm_dsl._base.wording import counted, joined
from scm_dsl._expr.arrays import Formula, Index
from scm_dsl._expr.distributions import Distribution
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, names_in
from scm_dsl._expr.printing import number_text
from scm_dsl._expr.scalar import value_of
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import ROUNDING, Checked, applied, as_number, bounded
from scm_dsl._language.checking.strata import Context
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake
from scm_dsl._language.vocabulary import DRAWS, argument_fix, draw_fix


def check_draw(checker: Expressions, node: syntax.Application, context: Context) -> Checked:
    row, written = _arguments(checker, node)
    if not context.draws:
        raise _misplaced(checker.source.quote(node), node, context)
    found = checker.each(written, context)
    args = [as_number(part, at) for part, at in zip(found, written, strict=True)]
    _require_allowed(row, args, node)
    marks: list[Formula] = [Number(float(next(checker.draws)))]
    marks += [Index(name, dimension) for name, dimension in context.indices.items()]
    draw = Checked(
        applied(row.op, (*(arg.formula for arg in args), *marks)),
        size=1 + len(marks) + sum(arg.size for arg in args),
        depth=1 + max(arg.depth for arg in args),
        obligations=tuple(each for arg in args for each in arg.obligations),
    )
    return bounded(draw, node)


def _arguments(
    checker: Expressions, node: syntax.Application
) -> tuple[Distribution, list[syntax.Node]]:
    """The row that the arguments fit, and the arguments in its order."""
    name = node.function.text
    rows, given = DRAWS[name], dict[str, syntax.Node]()
    for at, argument in enumerate(node.arguments):
        if isinstance(argument, syntax.Named):
            key = argument.name.text
            if not any(key in row.arguments for row in rows):
                message = f"`{name}` has no argument `{key}`"
                raise Mistake("bad-arguments", argument.name, message, argument_fix(name, key))
            if key in given:
                message = f"`{key}` is given twice"
                raise Mistake("bad-arguments", argument.name, message, draw_fix(name))
            given[key] = argument.value
        else:
            given[_name_by_position(checker, node, at)] = argument
    for row in rows:
        if given.keys() == set(row.arguments):
            return row, [given[key] for key in row.arguments]
    names = joined([f"`{key}`" for key in given]) or "nothing"
    enough = any(len(given) >= len(row.arguments) for row in rows)
    message = f"`{name}` cannot be drawn from {names}" + (" alone" if given and not enough else "")
    raise Mistake("bad-arguments", node, message, draw_fix(name))


def _name_by_position(checker: Expressions, node: syntax.Application, at: int) -> str:
    name = node.function.text
    row = DRAWS[name][0]
    if not row.by_position:
        message = f"the arguments of `{name}` need their names, since tools differ on them"
    elif any(isinstance(each, syntax.Named) for each in node.arguments[:at]):
        message = "an argument with no name cannot follow one with a name"
    elif at >= len(row.arguments):
        wanted = counted(len(row.arguments), "argument")
        message = f"`{name}` takes {wanted}, not {len(node.arguments)}"
    else:
        return row.arguments[at]
    raise checker.source.blame_comma(Mistake("bad-arguments", node, message, draw_fix(name)), node)


def _misplaced(text: str, node: syntax.Application, context: Context) -> Mistake:
    message = f"{context.role or 'a rate, a let or a test'} cannot hold a draw"
    fix = f"draw it once a run, with `param x = {text}`, and use `x` here"
    if not context.parameters:
        fix = "write a number, since this is settled before any run"
    elif not context.role:
        fix = (
            "draw it into a parameter, and use that here:\n"
            f"`param noise = {text}` draws once a run\n"
            f"`every 1: noise = {text}`, added to that, draws afresh each unit of time"
        )
    return Mistake("misplaced-draw", node, message, fix)


def _require_allowed(row: Distribution, args: Sequence[Checked], at: syntax.Application) -> None:
    """As far as the arguments that are plain numbers show. A run checks the rest."""
    pairs = zip(row.arguments, args, strict=True)
    known = {name: arg.constant for name, arg in pairs if arg.constant is not None}
    tests = _conjuncts(row.allows(*map(Symbol, row.arguments)))
    wrong = names_in(*(test for test in tests if value_of(test, known) == 0))
    if "n" in known and abs(known["n"] - round(known["n"])) > ROUNDING * max(1, known["n"]):
        wrong.add("n")
    if wrong:
        values = joined([f"{key} = {number_text(known[key])}" for key in known if key in wrong])
        message = f"`{row.name}` cannot be drawn with {values}"
        raise Mistake("bad-arguments", at, message, f"give it {row.requirement}")


def _conjuncts(test: Expr) -> Iterator[Expr]:
    if isinstance(test, Call) and test.op == "and":
        for arg in test.args:
            yield from _conjuncts(arg)
    else:
        yield test
