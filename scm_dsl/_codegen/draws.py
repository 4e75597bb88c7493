"""Draws are taken out of their expressions and named, so that the rest is arithmetic."""

from collections import Counter
from dataclasses import dataclass

from scm_dsl._expr.distributions import DISTRIBUTIONS, Distribution, arguments_of, draws_in, is_draw
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Symbol, call, names_in, walk

_UNDEFINED = call("/", ZERO, ZERO)


@dataclass(frozen=True)
class NamedDraw:
    """See `DrawSpec`."""

    line: int
    distribution: Distribution
    arguments: tuple[Expr, ...]
    event: int | None
    depth: int

    @property
    def sampler(self) -> str:
        """Its function in the runtime."""
        return "_".join(["draw", self.distribution.name.lower(), *self.distribution.arguments])

    @property
    def allowed(self) -> Expr:
        return self.distribution.allows(*self.arguments)

    @property
    def mean(self) -> Expr:
        return call("if", self.allowed, self.distribution.mean(*self.arguments), _UNDEFINED)


def observed(draw: Expr, line: int) -> NamedDraw:
    assert is_draw(draw)
    return NamedDraw(line, DISTRIBUTIONS[draw.op], arguments_of(draw), None, 0)


class DrawLowering:
    """A name such as `draw 1 of beta` also picks the draw's streams, so other edits leave it be."""

    def __init__(self) -> None:
        self.found: dict[str, NamedDraw] = {}
        self._numbers: Counter[str] = Counter()

    def lower(self, root: Expr, owner: str, line: int, event: int | None = None) -> Expr:
        if not isinstance(root, Call) or not draws_in(root):
            return root
        random: set[Expr] = set()
        for node in walk(root):
            if is_draw(node) or (isinstance(node, Call) and not random.isdisjoint(node.args)):
                random.add(node)
        done: dict[Expr, Expr] = {}

        def visit(node: Expr, reached: tuple[Expr, ...]) -> Expr:
            """`reached` has the tests that must hold for this part to be read."""
            if not isinstance(node, Call) or node not in random:
                return node
            if node not in done:
                args: list[Expr] = []
                for arg in node.args:
                    args.append(visit(arg, (*reached, *_read_only_if(node.op, args))))
                done[node] = lowered = Call(node.op, tuple(args))
                if is_draw(lowered):
                    done[node] = self._named(lowered, reached, owner, line, event)
            return done[node]

        return visit(root, ())

    def _named(
        self, draw: Call, reached: tuple[Expr, ...], owner: str, line: int, event: int | None
    ) -> Symbol:
        arguments = arguments_of(draw)
        if reached:  # every distribution allows arguments of 1, so a branch not taken cannot fail
            test = call("and", *reached) if reached[1:] else reached[0]
            arguments = tuple(call("if", test, each, ONE) for each in arguments)
        inner = [self.found[name].depth for name in names_in(*arguments) if name in self.found]
        self._numbers[owner] += 1
        name, depth = f"draw {self._numbers[owner]} of {owner}", 1 + max(inner, default=-1)
        self.found[name] = NamedDraw(line, DISTRIBUTIONS[draw.op], arguments, event, depth)
        return Symbol(name)


def _read_only_if(op: str, earlier: list[Expr]) -> list[Expr]:
    """The tests under which an operator reads its next argument."""
    if op == "if" and earlier:
        return [earlier[0] if len(earlier) == 1 else call("not", earlier[0])]
    if op == "or":
        return [call("not", test) for test in earlier]
    return earlier if op == "and" else []
