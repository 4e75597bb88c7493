"""Expressions as the modeller wrote them: small, immutable, and never rearranged.

SymPy would cancel `I/I` and evaluate `9^9^9^9`, and takes longer to import than a simulation
takes to run. So all the stages share this form.

Expressions are well typed. A test (a comparison, `and`, `or`, `not`) stands only under `and`,
`or`, `not`, as the first argument of `if`, or as an event's trigger. All else is a number.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

Op = str
"""The name of a row of `operators.OPERATORS`, or of `distributions.DISTRIBUTIONS`."""


@dataclass(frozen=True, slots=True)
class Number:
    """A finite number."""

    value: float


@dataclass(frozen=True, slots=True)
class Symbol:
    """A compartment, parameter or let by its full name (`S[child]`), or time."""

    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or function applied to arguments."""

    op: Op
    args: tuple["Expr", ...]
    # Kept, so that hashing does not walk shared sub-expressions again and again.
    _hash: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.op, self.args)))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type["Call"], tuple[Op, tuple["Expr", ...]]]:
        return Call, (self.op, self.args)  # a string's hash differs between processes


Expr = Number | Symbol | Call
T = TypeVar("T")

TIME = Symbol("t")
ZERO = Number(0.0)
ONE = Number(1.0)


def call(op: Op, *args: Expr) -> Call:
    return Call(op, args)


def total(terms: Iterable[Expr]) -> Expr:
    """The sum of any number of terms, without those that are literally 0."""
    kept = tuple(term for term in terms if term != ZERO)
    return Call("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def product(factors: Iterable[Expr]) -> Expr:
    """The product of any number of factors, without those that are literally 1."""
    kept = tuple(factor for factor in factors if factor != ONE)
    return Call("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def walk(*roots: Expr) -> Iterator[Expr]:
    """Each distinct sub-expression once, arguments before what uses them."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, opened = stack.pop()
        if node in seen:
            continue
        if opened or not isinstance(node, Call):
            seen.add(node)
            yield node
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def fold(root: Expr, visit: Callable[[Expr, list[T]], T], done: dict[Expr, T] | None = None) -> T:
    """Combine from the leaves up: `visit` gets a node and the results for its arguments.

    Nothing in `done` is opened or visited, and new results are added to it.
    """
    results: dict[Expr, T] = {} if done is None else done
    stack = [(root, False)]
    while stack:
        node, opened = stack.pop()
        if node in results:
            continue
        args = node.args if isinstance(node, Call) else ()
        if opened or not args:
            results[node] = visit(node, [results[arg] for arg in args])
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(args))
    return results[root]


def names_in(*roots: Expr) -> set[str]:
    return {node.name for node in walk(*roots) if isinstance(node, Symbol)}


def substitute(root: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Replace symbols by name, in one pass."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Call):
            return Call(node.op, tuple(args))
        return replacements.get(node.name, node) if isinstance(node, Symbol) else node

    return fold(root, visit)
