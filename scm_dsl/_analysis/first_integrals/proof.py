"""Run the strategies, then keep a simple, independent, proved set of what they propose.

F is a first integral of x' = f(x, t) if dF/dt + grad F . f = 0. That is checked exactly, on the
printed F.
"""

import math
from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from scm_dsl._analysis.algebra.field import Gradient, NotSmoothError
from scm_dsl._analysis.algebra.linear import Residues, dependencies
from scm_dsl._analysis.algebra.writer import Combination
from scm_dsl._analysis.bounds import stage
from scm_dsl._analysis.first_integrals import ansatz, integrating_factor, separation
from scm_dsl._analysis.first_integrals.domain import must_not_vanish, roots_in
from scm_dsl._analysis.first_integrals.forms import cost, for_reading, simplest, written
from scm_dsl._analysis.first_integrals.system import Candidate, System
from scm_dsl._analysis.records import Invariant
from scm_dsl._analysis.steps import Derivative, Step
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import TIME, ZERO

Strategies = dict[str, Callable[[System], Iterator[Candidate]]]

STRATEGIES: Strategies = {
    "separation of variables": separation.in_pairs,
    "ansatz": ansatz.search,
}
"""They run in this order, and an integral that is found twice is credited to the first."""
LATER_STRATEGIES: Strategies = {
    "separation against time": separation.against_time,
    "an integrating factor": integrating_factor.search,
}
"""What these find is kept only if it adds to what the others found."""
_DEPENDENT = 1e-11
"""Gradients of unit size are dependent if a singular value is this small: rounding error."""


class Proved(NamedTuple):
    invariant: Invariant
    terms: Combination
    gradient: Residues
    preference: tuple[object, ...]


def first_integrals(system: System, skipped: list[str]) -> tuple[list[Proved], list[Proved]]:
    """Those that are free of t, and those that are not."""
    found = _search(system, system, skipped)
    if any(system.switches):
        with stage(
            "The search for invariants that end with a count", skipped, system.algebra.meter
        ):
            found += _search(system.unswitched(), system, skipped)
    timed = [each for each in found if each.gradient[system.clock]]
    timeless = [each for each in found if not each.gradient[system.clock]]
    return _independent(system, timeless), _independent(system, timed)


def _search(searched: System, whole: System, skipped: list[str]) -> list[Proved]:
    """`searched` is the whole system, or the same with its switches held open."""
    found: list[Proved] = []
    for strategy, search in (STRATEGIES | LATER_STRATEGIES).items():
        proposed: list[Candidate] = []
        with stage(f"The search by {strategy}", skipped, whole.algebra.meter):
            proposed += search(searched)
        with stage("The proof of invariants", skipped, whole.algebra.meter):
            for candidate in proposed:
                if proved := _proved(searched, whole, strategy, candidate):
                    found.append(proved)
                    whole.found.append(proved.gradient)
    return sorted(found, key=lambda each: each.preference)


def _independent(system: System, found: list[Proved]) -> list[Proved]:
    """Functions are independent where their gradients are, along the directions that laws allow."""
    dependent = dependencies([each.gradient for each in found]) if found else {}
    kept = [each for at, each in enumerate(found) if at not in dependent]
    gradients = [system.field.gradient(each.invariant.expression) for each in kept]
    symbols = system.algebra.symbols_in(*(slope for each in gradients for slope in each.values()))
    if not symbols.isdisjoint(system.field.powers):
        kept = list(compress(kept, _raise_the_rank(system, gradients)))
    return sorted(kept, key=lambda each: (not each.invariant.primary, _place(system, each.terms)))


def _raise_the_rank(system: System, gradients: list[Gradient]) -> Iterator[bool]:
    """The same test in floating point, since residues take S and sqrt(S) to be unrelated."""
    point = {name: 1 + (math.sqrt(2) * at) % 1 for name, at in system.order.rank.items()}
    rows = np.zeros((0, len(system.coordinates)))
    for gradient in gradients:
        row = np.zeros(rows.shape[1])
        slopes = (system.network.expand(system.writer.write(k)) for k in gradient.values())
        row[list(gradient)] = evaluate(slopes, point)
        if not 0 < (size := np.abs(row).max()) < np.inf:
            yield True  # it is undefined there, so the residues decide
        elif np.linalg.matrix_rank(more := np.vstack([rows, row / size]), _DEPENDENT) > len(rows):
            rows = more
            yield True
        else:
            yield False


def _place(system: System, terms: Combination) -> tuple[bool, list[list[int]]]:
    """Where to list an invariant: by its logarithms, in the order of the file."""
    curved = [function for function in terms if not system.is_linear(function)]
    return not curved, sorted(map(system.writer.position, curved or terms))


def _proved(searched: System, whole: System, strategy: str, candidate: Candidate) -> Proved | None:
    terms = simplest(searched, candidate.terms)
    expression = written(searched, terms)
    try:
        if not searched.is_invariant(expression):
            return None
    except NotSmoothError:
        return None
    lasts = searched is whole or whole.is_invariant(expression)
    switches = [] if lasts else whole.switches_under(expression)
    functions = for_reading(whole, terms)
    steps, shortened = candidate.steps, terms.keys() != candidate.terms.keys()
    if steps and shortened:
        steps += (Step("Shorten with the laws, and check", Derivative(expression, TIME), ZERO),)
    invariant = Invariant(
        expression,
        strategy,
        steps,
        nonzero=tuple(dict.fromkeys([*must_not_vanish(whole, functions), *switches])),
        terms=tuple((whole.writer.write(k), f) for f, k in functions.items()),
        until=tuple(dict.fromkeys([*switches, *roots_in(whole, functions)])),
        lasts=lasts,
        primary=lasts and strategy in STRATEGIES,
    )
    gradient = whole.field.gradient(expression)
    # Linear ones, then those that close on the active compartments, then the shortest.
    preference = (
        strategy not in STRATEGIES and list(LATER_STRATEGIES).index(strategy) + 1,
        not all(map(whole.is_linear, terms)),
        any(whole.coordinates[state] in whole.passive for state in gradient),
        cost(whole, terms),
        list(STRATEGIES | LATER_STRATEGIES).index(strategy),
        shortened,  # the derivation should end at the result
    )
    return Proved(invariant, terms, whole.residues(gradient), preference)
