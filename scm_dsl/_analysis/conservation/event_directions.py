"""The directions in which events can move the state.

`at 9: S = S - k, V = V + k` moves it along (-1, +1) by some amount, as `S -> V by k` does. The rest
of the analysis treats each direction as one more reaction, of unknown rate, so that nothing is
claimed that events break. A draw is an unknown of its own, whatever its mean.
"""

from collections import defaultdict
from fractions import Fraction
from functools import partial
from math import gcd, lcm

from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, fold
from scm_dsl._model.flat import Counts, FlatNetwork

_MAX_TERMS = 64
"""A longer product is left whole, which can lose a law but not make a false one."""

_Sum = dict[tuple[int, ...], Fraction]
"""A coefficient for each product of numbered sub-expressions that are not opened further."""


def event_directions(network: FlatNetwork) -> list[Counts]:
    """Vectors whose span holds every change that an event can make."""
    compartments = set(network.compartment_names)
    directions: dict[Counts, None] = {}
    for event in network.events:
        visit, done = partial(_multiply_out, {}), dict[Expr, _Sum]()
        by_term: defaultdict[tuple[int, ...], dict[str, Fraction]] = defaultdict(dict)
        for name, value in event.assignments:
            if name in compartments:
                change = Call("+", (network.expand(value), Call("neg", (Symbol(name),))))
                for term, coefficient in fold(change, visit, done).items():
                    by_term[term][name] = coefficient
        moves = [{name: Fraction(k) for name, k in each.changes} for each in event.transfers]
        directions.update(
            (_whole(vector), None) for vector in (*by_term.values(), *moves) if vector
        )
    return sorted(directions)


def _whole(vector: dict[str, Fraction]) -> Counts:
    entries = sorted(vector.items())
    scale = Fraction(
        lcm(*(value.denominator for _, value in entries)),
        gcd(*(value.numerator for _, value in entries)) * (1 if entries[0][1] > 0 else -1),
    )
    return tuple((name, int(value * scale)) for name, value in entries)


def _multiply_out(atoms: dict[Expr, int], node: Expr, args: list[_Sum]) -> _Sum:
    """So that `(1 - p)*S` and `S - p*S` are seen to be equal."""

    def atom(expr: Expr) -> _Sum:
        return {(atoms.setdefault(expr, len(atoms)),): Fraction(1)}

    result: _Sum | None = None
    match node:
        case Number(value):
            result = {(): Fraction(repr(value))} if value else {}
        case Call("+"):
            result = _collect([term for arg in args for term in arg.items()])
        case Call("neg"):
            result = {term: -value for term, value in args[0].items()}
        case Call("*"):
            result = _multiply(args)
        case Call("/") if list(args[1]) == [()]:
            result = _multiply([args[0], {(): 1 / args[1][()]}])
        case Call("/", (_, bottom)):
            result = _multiply([args[0], atom(Call("/", (Number(1.0), bottom)))])
    return atom(node) if result is None else result


def _collect(terms: list[tuple[tuple[int, ...], Fraction]]) -> _Sum:
    result: defaultdict[tuple[int, ...], Fraction] = defaultdict(Fraction)
    for term, value in terms:
        result[term] += value
    return {term: value for term, value in result.items() if value}


def _multiply(sums: list[_Sum]) -> _Sum | None:
    """The product, or None if it would be large."""
    result: _Sum = {(): Fraction(1)}
    for each in sums:
        if len(result) * len(each) > _MAX_TERMS:
            return None
        result = _collect(
            [(tuple(sorted(a + b)), x * y) for a, x in result.items() for b, y in each.items()]
        )
        for term, value in result.items():
            if len(term) + (value.numerator * value.denominator).bit_length() > 4 * _MAX_TERMS:
                return None
    return result
