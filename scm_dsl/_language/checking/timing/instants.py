"""Tests of equality that hold only for an instant, because one side moves with time.

In a rate, such a test has no effect. In a trigger, it fires only if some floating-point time makes
the two sides round to the same number. That is certain only where one side is `t` itself.
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from scm_dsl._expr.arrays import names_used
from scm_dsl._expr.nodes import TIME, Call, Expr, Number, Op, Symbol, fold, walk
from scm_dsl._expr.operators import ROUNDINGS, TESTS
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.scalar import apply, value_of
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.timing.periods import as_mod, every_line, periodic
from scm_dsl._language.source import Mistake, Source, Span
from scm_dsl._model import flatten
from scm_dsl._model.families import EventFamily
from scm_dsl._model.flat import Definition
from scm_dsl._model.indexing import Indices, Origins, members, selected, written
from scm_dsl._model.network import Network

_ANY = frozenset({math.nan})
_MOST_RESTS = 64  # past so many, an expression is taken to rest at any value


@dataclass(frozen=True, eq=False)
class Equality:
    """An `==` or `!=`, and where its sides are written."""

    test: Call
    left: Span
    right: Span


@dataclass(frozen=True)
class _Motion:
    """How a value behaves between one firing or event and the next."""

    rests: frozenset[float]
    """The values that it can keep for a length of time. NaN stands for any."""
    drifts: bool = False
    """Whether it can change continuously."""
    reads_time: bool = False


def warn_of_instants(
    checker: Expressions, definitions: Definitions, network: Network, assigned: Container[str]
) -> None:
    """The model is written out for this only if it has an equality that reads the time."""
    lets = definitions.lets
    clocks = {TIME.name, *lets.recurrent}
    for name in lets.whole if checker.equalities else ():
        if not clocks.isdisjoint(names_used(*lets.arrays[name].formulas)):
            clocks.add(name)
    sides = {
        id(test.formula): (left, right)
        for test, left, right in checker.equalities
        if not clocks.isdisjoint(names_used(test.formula))
    }
    if not sides or checker.auditor.excess:
        return
    origins: Origins = {}
    rates = [
        written(way.rate, member, origins)
        for family in network.reactions
        for member in members(family.over, {})
        for way in family.directions
    ]
    events = [
        (family, written(family.condition, member, origins))
        for family in network.events
        for member in members(family.over, {})
        if not family.timed and _acts(family, member)
    ]
    instants = _InstantFinder(
        checker.source,
        flatten.definitions(lets.arrays.values(), origins),
        lambda name: math.nan if name in assigned else definitions.default(name),
        network.time.start,
    )
    found = [Equality(test, *sides[id(of)]) for test, of in origins.values() if id(of) in sides]
    plain = [test for family, test in events if not (family.stops or family.over.indices)]
    instants.warn(found, rates, [test for _, test in events], plain)


def _acts(family: EventFamily, member: Indices) -> bool:
    loops = [each.over for each in family.assignments] + [each.over for each in family.transfers]
    return family.stops or any(selected(over, member) for over in loops)


class _InstantFinder:
    def __init__(
        self,
        source: Source,
        lets: Sequence[Definition],
        constant: Callable[[str], float],
        start: float,
    ) -> None:
        """`constant` gives the value that a name keeps throughout a run, or else NaN."""
        self._source, self._constant, self._start = source, constant, start
        self._lets = {let.name: let.value for let in lets}
        self._motions: dict[Expr, _Motion] = {TIME: _Motion(frozenset(), True, True)}
        for let in lets:
            self._motions[Symbol(let.name)] = self._motion(let.value)

    def warn(
        self, equalities: list[Equality], rates: list[Expr], triggers: list[Expr], plain: list[Expr]
    ) -> None:
        """`plain` has those of the triggers whose events could be written with `every`."""
        # By identity, since the same test may be sound in one place and not in another.
        brief = {id(each.test): each for each in equalities if self._is_brief(each.test)}
        if not brief:
            return
        guards = self._guards([*rates, *self._lets.values()])
        for each in self._among({at: e for at, e in brief.items() if at not in guards}, rates):
            fix = (
                "to act at an instant, use an event, as in `at 10: X = X + 5`; "
                "to act for a while, test a span, as in `10 <= t < 11`"
            )
            self._warn(each, "for no length of time, so that has no effect on a rate", fix)
        alone = {id(self._opened_test(test)) for test in plain}
        for each in self._among(brief, triggers):
            if not self._names_a_time(each.test):
                what = "only for an instant, which rounding can skip, so the event may not fire"
                every = self._every(each.test) if id(each.test) in alone else None
                self._warn(each, what, every or self._crossing(each))

    def _warn(self, equality: Equality, what: str, fix: str) -> None:
        at = Span(equality.left.start, equality.right.end)
        self._source.warn(Mistake("instant-test", at, f"the two sides are equal {what}", fix))

    def _among(self, wanted: Mapping[int, Equality], pending: list[Expr]) -> list[Equality]:
        """Those that the expressions use, themselves or through lets."""
        found, unopened = [], dict(self._lets)
        while pending:
            node = pending.pop()
            if isinstance(node, Call):
                pending += node.args
                if id(node) in wanted:
                    found.append(wanted[id(node)])
            elif isinstance(node, Symbol) and node.name in unopened:
                pending.append(unopened.pop(node.name))
        return found

    def _guards(self, pending: list[Expr]) -> set[int]:
        """The tests that fill a gap at one time, as in `if(t == 0, 1, sin(t)/t)`."""
        found = set[int]()
        while pending:
            match node := pending.pop():
                case Call("if", (Call("==" | "!=", (Symbol("t"), time)) as test, yes, no)):
                    other, now = no if test.op == "==" else yes, self._value(time)
                    below = (x.args[1] for x in walk(other) if isinstance(x, Call) and x.op == "/")
                    if any(self._value(each, now) == 0 for each in below):
                        found.add(id(test))
            pending += node.args if isinstance(node, Call) else ()
        return found

    def _value(self, expr: Expr, time: float = math.nan) -> float:
        """NaN unless it rests on constants and the time alone."""
        return value_of(
            expr, {name: self._constant(name) for name in names_used(expr)} | {"t": time}
        )

    def _every(self, test: Call) -> str | None:
        """The fix, if the test holds at evenly spaced times."""
        sides = [self._opened(side) for side in test.args]
        found = periodic(*sides) or periodic(*reversed(sides))
        if not (found and test.op == "=="):
            return None
        head = every_line(*found, self._value, self._start)
        return head and f"start the line with `{head}`, which fires at exactly those times"

    def _opened_test(self, test: Expr) -> Expr:
        """The test itself, if a let holds it."""
        match test:
            case Call("!=", (Symbol() as name, Number(0))):
                match self._opened(name):
                    case Call("if", (inner, Number(1), Number(0))):
                        return inner
        return test

    def _is_brief(self, test: Call) -> bool:
        left, right = map(self._motion, test.args)
        if not (left.drifts or right.drifts):
            return False
        if left.rests and right.rests and any(map(math.isnan, left.rests | right.rests)):
            return False
        return left.rests.isdisjoint(right.rests)

    def _names_a_time(self, test: Call) -> bool:
        return any(
            self._opened(clock) == TIME and not self._motion(time).reads_time
            for clock, time in (test.args, test.args[::-1])
        )

    def _crossing(self, equality: Equality) -> str:
        """A test that turns true at the same instants, and stays true for a while."""
        sides = list(zip(equality.test.args, (equality.left, equality.right), strict=True))
        if not self._motion(sides[0][0]).drifts:
            sides.reverse()
        moving, level = (self._opened(expr) for expr, _ in sides)
        left, right = (self._source.quote(at) for _, at in sides)
        if (
            isinstance(level, Call)
            and level.op in ROUNDINGS
            and self._opened(level.args[0]) == moving
        ):
            return f"write `mod({left}, 1) < 1/2`, which turns true at each whole number"
        if remainder := as_mod(moving):
            half = to_text(Call("/", (remainder[1], Number(2.0))))
            form = f"< {half}" if self._motion(level).rests == {0} else f">= {right}"
            return f"write `{left} {form}`, which turns true at the same times"
        return (
            f"write `{left} >= {right}` to fire as it rises there, or `<=` as it falls; "
            "for both, write two events"
        )

    def _opened(self, expr: Expr) -> Expr:
        while isinstance(expr, Symbol) and expr.name in self._lets:
            expr = self._lets[expr.name]
        return expr

    def _motion(self, expr: Expr) -> _Motion:
        return fold(expr, self._visit, self._motions)

    def _visit(self, node: Expr, args: list[_Motion]) -> _Motion:
        if isinstance(node, Number):
            return _Motion(frozenset({node.value}))
        if isinstance(node, Symbol):
            return _Motion(frozenset({self._constant(node.name)}))
        reads_time = any(arg.reads_time for arg in args)
        if node.op in TESTS or node.op == "steps" or (node.op in ROUNDINGS and reads_time):
            return _Motion(_ANY, False, reads_time)
        rests = _rests(node.op, args)
        drifts = any(arg.drifts for arg in args)
        return _Motion(rests if len(rests) <= _MOST_RESTS else _ANY, drifts, reads_time)


def _rests(op: Op, args: list[_Motion]) -> frozenset[float]:
    each = [arg.rests for arg in args]
    if op == "linear":
        values = each[2::2]
        level = (a for a, b in pairwise(values) if a == b)
        return values[0].union(values[-1], *level)
    if op == "if":
        return each[1] | each[2]
    if op in ("min", "max") and any(arg.drifts for arg in args):
        return frozenset[float]().union(*each)
    if math.prod(map(len, each)) > _MOST_RESTS:
        return _ANY
    rests = {apply(op, values) for values in product(*each)}
    if op == "*" and any(x == 0 or math.isnan(x) for values in each for x in values):
        rests.add(0.0)  # a factor that is zero holds the product there
    return frozenset(rests)
