"""A large model's formulas as a table of nodes that share a few shapes.

A thousand patches have one shape of infection rate between them. Only shapes are compiled, so the
time to compile does not follow the size of the model.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Symbol, call, fold, walk
from scm_dsl._expr.operators import MATRIX_OPERATORS, TESTS

_MOST_SHAPES = 64  # each is compiled, and tested for at every node
_LARGEST_SHAPE, _MOST_ARGUMENTS = 48, 8  # operators, and terms in one; larger parts seldom repeat
_WORTH_SHARING = 4
"""A smaller part is computed again by each node that needs it, which is quicker."""


class Shape(NamedTuple):
    body: Expr
    arguments: tuple[Symbol, ...]


class Node(NamedTuple):
    """The sum of a shape over one or more sets of arguments; or a product, as in `ModelSpec`."""

    shape: int
    arguments: tuple[str, ...]


class _Piece(NamedTuple):
    expr: Expr
    size: int


def tabulate(
    results: Mapping[str, Expr], name_number: Callable[[Expr], Symbol]
) -> tuple[list[Shape], dict[str, Node]]:
    """Shapes, and nodes in an order to evaluate them in, with a node for each result."""
    builder = _Builder(results, name_number, largest=_LARGEST_SHAPE)
    if len(builder.shapes) > _MOST_SHAPES:  # little repeats, so make each operator a node
        builder = _Builder(results, name_number, largest=0)
    return list(builder.shapes), builder.nodes


class _Builder:
    def __init__(
        self, results: Mapping[str, Expr], name_number: Callable[[Expr], Symbol], largest: int
    ) -> None:
        self.shapes: dict[Shape, int] = {}
        self.nodes: dict[str, Node] = {}
        self._name_number, self._largest = name_number, largest
        parts = (node for node in walk(*results.values()) if isinstance(node, Call))
        self._uses = Counter(arg for node in parts for arg in set(node.args))
        done: dict[Expr, _Piece] = {}
        for name, expr in results.items():
            piece = fold(expr, self._visit, done).expr
            self._add(name, [self._abstract(piece)])

    def _visit(self, node: Expr, args: list[_Piece]) -> _Piece:
        if not isinstance(node, Call):
            return _Piece(node, 0)
        if node.op in MATRIX_OPERATORS:
            return _Piece(self._of_matrix(node.op, [arg.expr for arg in args]), 0)
        while len(args) > _MOST_ARGUMENTS:
            args = self._sum_by_shape(args) if node.op == "+" else self._chunks(node, args)
        piece = _joined(node, args)
        shared = self._uses[node] > 1 and piece.size >= _WORTH_SHARING
        return self._detach(piece) if shared or piece.size > self._largest else piece

    def _of_matrix(self, op: str, args: list[Expr]) -> Symbol:
        match op, args:
            case "entry", [Symbol(product), Number(row)]:
                return Symbol(f"{product} row {row:.0f}")
            case _, [Number(matrix), *terms]:
                names = tuple(self._in_a_row(term).name for term in terms)
                name = f"part {len(self.nodes)}"
                self.nodes[name] = Node(-1 - 2 * int(matrix) - (op == "split_matvec"), names)
                return Symbol(name)
        raise TypeError(f"{op} has the wrong arguments")

    def _in_a_row(self, term: Expr) -> Symbol:
        if isinstance(term, Call):
            return self._add(None, [self._abstract(term)])
        return term if isinstance(term, Symbol) else self._name_number(term)

    def _sum_by_shape(self, terms: list[_Piece]) -> list[_Piece]:
        alike = defaultdict(list)
        for term in terms:
            shape, arguments = self._abstract(term.expr)
            alike[shape].append((shape, arguments))
        return [_Piece(self._add(None, group), 0) for group in alike.values()]

    def _chunks(self, node: Call, args: list[_Piece]) -> list[_Piece]:
        starts = range(0, len(args), _MOST_ARGUMENTS)
        return [self._detach(_joined(node, args[at : at + _MOST_ARGUMENTS])) for at in starts]

    def _detach(self, piece: _Piece) -> _Piece:
        if isinstance(piece.expr, Call) and piece.expr.op in TESTS:
            number = self._add(None, [self._abstract(call("if", piece.expr, ONE, ZERO))])
            return _Piece(call("!=", number, ZERO), 1)
        return _Piece(self._add(None, [self._abstract(piece.expr)]), 0)

    def _add(self, name: str | None, terms: list[tuple[Shape, list[str]]]) -> Symbol:
        name = name or f"part {len(self.nodes)}"
        shape = self.shapes.setdefault(terms[0][0], len(self.shapes))
        self.nodes[name] = Node(shape, tuple(each for _, names in terms for each in names))
        return Symbol(name)

    def _abstract(self, expr: Expr) -> tuple[Shape, list[str]]:
        """The expression with an argument for each name and number, and what fills them."""
        slots: dict[str, Symbol] = {}

        def visit(node: Expr, keep: tuple[float, ...]) -> Expr:
            if isinstance(node, Number) and node.value in keep:
                return node
            if not isinstance(node, Call):
                name = (node if isinstance(node, Symbol) else self._name_number(node)).name
                return slots.setdefault(name, Symbol(f"a{len(slots)}"))
            # A small whole power becomes a product only if it is written in the shape.
            keep = (2.0, 3.0, 4.0) if node.op == "^" else (0.0, 1.0) if node.op != "neg" else ()
            return Call(node.op, tuple(visit(arg, keep) for arg in node.args))

        body = visit(expr, ())
        return Shape(body, tuple(slots.values())), list(slots)


def _joined(node: Call, args: list[_Piece]) -> _Piece:
    if len(args) == 1 and len(node.args) > 1:
        return args[0]
    return _Piece(Call(node.op, tuple(arg.expr for arg in args)), 1 + sum(a.size for a in args))
