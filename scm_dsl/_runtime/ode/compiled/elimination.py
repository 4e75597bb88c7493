"""Sparse LU factors with a fixed order of pivots, which all the lanes can share.

The pivots are on the diagonal, in Markowitz's order, as in KPP (Damian et al., Comput. Chem. Eng.
26, 1567, 2002). A poor one spoils a step, which is then rejected; a shorter step makes the diagonal
larger.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from scm_dsl._runtime.ode.compiled.space import Block, OdeSpace
from scm_dsl._runtime.simd.control import Cell, loop
from scm_dsl._runtime.simd.lanes import Lanes
from scm_dsl._runtime.simd.maths import fma, minimum
from scm_dsl._runtime.simd.memory import Rows

_MOST_PRODUCTS = 3 * 10**7  # in one factorisation: a full matrix of 450 rows


class Sparsity(NamedTuple):
    """As in `OdeSpace`. A row has the entries of L, in the order of elimination, then U's."""

    order: list[int]
    spans: list[int]
    columns: list[int]
    products: int


def sparsity_of(size: int, entries: Iterable[tuple[int, int]]) -> Sparsity | None:
    """None if the factors would fill in too far."""
    across, down = ([{at} for at in range(size)] for _ in range(2))
    for row, column in entries:
        across[row].add(column)
        down[column].add(row)

    def cost(at: int) -> int:
        return (len(across[at]) - 1) * (len(down[at]) - 1)

    lower: list[list[int]] = [[] for _ in range(size)]
    waiting, order, products = sorted((cost(at), at) for at in range(size)), [], 0
    while waiting:
        queued_at, pivot = heapq.heappop(waiting)
        if pivot not in across[pivot] or queued_at != cost(pivot):
            continue
        if (products := products + queued_at) > _MOST_PRODUCTS:
            return None
        order.append(pivot)
        across[pivot].remove(pivot)
        down[pivot].remove(pivot)
        for row in down[pivot]:
            across[row] |= across[pivot]
            across[row].remove(pivot)
            lower[row].append(pivot)
        for column in across[pivot]:
            down[column] |= down[pivot]
            down[column].remove(pivot)
        for at in across[pivot] | down[pivot]:
            heapq.heappush(waiting, (cost(at), at))
    spans, columns = list[int](), list[int]()
    for row in range(size):
        first = len(columns)
        columns += [*lower[row], row, *sorted(across[row])]
        spans += [first, first + len(lower[row]), len(columns)]
    return Sparsity(order, spans, columns, products)


def diagonal_of(x: OdeSpace, row: Lanes) -> Lanes:
    return x.spans[3 * row + 1]


def _entries_of(x: OdeSpace, row: Lanes, part: str) -> Iterator[tuple[Lanes, Lanes]]:
    """Loop over the places and columns of a row's entries."""
    first, diagonal, end = (x.spans[3 * row + k] for k in range(3))
    for at in loop(
        diagonal + 1 if part == "upper" else first, diagonal if part == "lower" else end
    ):
        yield at, x.columns[at]


def factorise(x: OdeSpace, shift: Lanes, entry: Callable[[Lanes, Lanes, Lanes], Lanes]) -> Lanes:
    """Of `shift` times the identity, less `entry(row, column, Jacobian's entry)`.

    Returns the least pivot. The factors hold each pivot's reciprocal.
    """
    jacobian, factors, full = x.rows(x.entries), x.rows(x.factors), x.block(Block.SCRATCH)
    least = Cell(shift)
    for turn in x.unknowns():
        row = x.order[turn]
        for at, column in _entries_of(x, row, "whole"):
            full[column] = -entry(row, column, jacobian[at])
        full[row] += shift
        for _, earlier in _entries_of(x, row, "lower"):
            full[earlier] = multiple = full[earlier] * factors[diagonal_of(x, earlier)]
            for at, column in _entries_of(x, earlier, "upper"):
                full[column] = fma(-multiple, factors[at], full[column])
        least.set(minimum(least.value, full[row]))
        full[row] = 1.0 / full[row]
        for at, column in _entries_of(x, row, "whole"):
            factors[at] = full[column]
    return least.value


def substitute_in(x: OdeSpace, vector: Rows) -> None:
    """Solve the factorised equations, in place."""
    factors = x.rows(x.factors)
    for part in ("lower", "upper"):
        for turn in x.unknowns():
            row = x.order[turn if part == "lower" else x.n - 1 - turn]
            left = Cell(vector[row])
            for at, column in _entries_of(x, row, part):
                left.set(fma(-factors[at], vector[column], left.value))
            vector[row] = (
                left.value if part == "lower" else left.value * factors[diagonal_of(x, row)]
            )
