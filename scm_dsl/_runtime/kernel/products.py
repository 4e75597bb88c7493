"""A matrix times a vector of rows, in a kernel.

The matrix is cut into panels of a few rows, each stored column by column, so that the sums of a
panel stay in registers while the vector passes once (Goto and van de Geijn, ACM TOMS 34, 2008).
With many runs, the lanes hold runs. With one, they hold the panel's rows. Either way each sum
takes its terms in the same order, so a path does not depend on the number of runs.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.matrices import Matrices
from scm_dsl._runtime.simd.control import Cell, loop
from scm_dsl._runtime.simd.lanes import Lanes
from scm_dsl._runtime.simd.maths import fma
from scm_dsl._runtime.simd.memory import IntegerTable, Memory, Rows
from scm_dsl._runtime.spec import ModelSpec

_TILE_LANES, _PANEL_ROWS = 8, 6  # twelve sums, two terms and a weight fill AVX2's 16 registers
_PANEL_ROWS_ALONE = 48  # the same twelve registers, for one run; a multiple of the above


class MatrixUse(NamedTuple):
    """A matrix as products read it. If it is split by sign, it has twice the terms."""

    matrix: int  # its place among the model's
    terms: int
    rows: int
    split: bool

    @property
    def padded_rows(self) -> int:
        return math.ceil(self.rows / _PANEL_ROWS_ALONE) * _PANEL_ROWS_ALONE


def matrix_use(model: ModelSpec, node: str) -> MatrixUse:
    shape, terms = model.nodes[node]
    index, split = divmod(-1 - shape, 2)
    size = math.prod(model.shape_of(list(model.matrices)[index]))
    return MatrixUse(index, len(terms), size * (1 + split) // len(terms), bool(split))


def matrix_uses(model: ModelSpec) -> dict[int, MatrixUse]:
    """By the shape of their nodes, in the order that `packed_matrices` has them."""
    products = {shape: name for name, (shape, _) in model.nodes.items() if shape < 0}
    return {shape: matrix_use(model, name) for shape, name in products.items()}


def packed_matrices(matrices: Matrices, uses: dict[int, MatrixUse], lanes: int) -> Floats:
    """For a workspace with so many lanes."""
    height, start = _PANEL_ROWS if lanes > 1 else _PANEL_ROWS_ALONE, 0
    space = np.zeros(sum(use.padded_rows * use.terms for use in uses.values()) + 8)
    packed = space[-space.ctypes.data % 64 // 8 :]  # so that no load straddles two cache lines
    for use in uses.values():
        weights = (matrices.split_weights if use.split else matrices.weights)(use.matrix, use.terms)
        end = start + use.padded_rows * use.terms
        panels = packed[start:end].reshape(-1, use.terms, height)
        for panel, first in zip(panels, range(0, use.rows, height), strict=False):
            panel[:, : use.rows - first] = weights[first : first + height].T
        start = end
    return packed


def multiply(
    x: Rows,
    packed: Memory,
    shape: int,
    model: ModelSpec,
    result: Lanes,
    terms: tuple[IntegerTable, Lanes],
) -> None:
    """Fill the rows from `result` on. `terms` is a table, and where in it the terms' rows start."""
    table, first = terms
    uses = matrix_uses(model)
    earlier = list(uses.values())[: list(uses).index(shape)]
    use, start = uses[shape], sum(each.padded_rows * each.terms for each in earlier)
    if x.lanes_in_a_row == 1:
        # Tiles, since LLVM takes apart a vector whose width is not a power of two.
        across, weights = replace(x, width=_TILE_LANES), Rows(packed, 1, start, _TILE_LANES)
        for panel in loop(0, use.padded_rows // _PANEL_ROWS_ALONE):
            sums = {k: Cell(across.filled(0.0)) for k in range(0, _PANEL_ROWS_ALONE, _TILE_LANES)}
            for column in loop(0, use.terms):
                at, term = (
                    (panel * use.terms + column) * _PANEL_ROWS_ALONE,
                    x[table[first + column]],
                )
                for row, total in sums.items():
                    total.set(fma(weights[at + row], term, total.value))
            for row, total in sums.items():
                across[result + panel * _PANEL_ROWS_ALONE + row] = total.value
        return
    width = min(x.width, _TILE_LANES)
    for tile in loop(0, x.width // width):
        y = replace(x, first_lane=x.first_lane + tile * width, width=width)
        for panel in loop(0, math.ceil(use.rows / _PANEL_ROWS)):
            totals = [Cell(y.filled(0.0)) for _ in range(_PANEL_ROWS)]
            for column in loop(0, use.terms):
                value, at = (
                    y[table[first + column]],
                    start + (panel * use.terms + column) * _PANEL_ROWS,
                )
                for row, total in enumerate(totals):
                    total.set(fma(packed[at + row], value, total.value))
            for row, total in enumerate(totals):
                y[result + panel * _PANEL_ROWS + row] = total.value
