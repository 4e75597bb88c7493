"""One attempt at a step, in the ODE kernel."""

from typing import NamedTuple

import numpy as np

from scm_dsl._runtime.ode.compiled.elimination import factorise, substitute_in
from scm_dsl._runtime.ode.compiled.interpreter import run_program
from scm_dsl._runtime.ode.compiled.space import DENSE_TERMS, TILE, Block, OdeSpace, Progress, Row
from scm_dsl._runtime.ode.compiled.tableaux import (
    RODAS_GAMMA,
    explicit_tableau,
    nested,
    stiff_tableau,
)
from scm_dsl._runtime.simd.control import Cell, loop, when
from scm_dsl._runtime.simd.lanes import Lanes, Operand, greater, lesser, where
from scm_dsl._runtime.simd.maths import fma, maximum, sqrt
from scm_dsl._runtime.simd.memory import IntegerLists, IntegerTable, Rows, real_table

_NUDGE = 2.0**-10  # of a step, for df/dt: it balances rounding against a second-order difference


class Coefficients:
    """Both tableaux, compiled into the kernel. `stiff` is 1 or 0, and picks one when it runs."""

    def __init__(self, x: OdeSpace, stiff: Lanes) -> None:
        both = explicit_tableau(), stiff_tableau()
        self._x, self._stiff = x, stiff
        self._first = stiff * len(both[0].c)
        self.n_stages = IntegerTable(len(each.c) for each in both)[stiff]
        self._vectors = {
            name: real_table([v for each in both for v in getattr(each, name)]) for name in "cd"
        }
        self._matrices = {}
        for name in ("a", "b", "dense", "errors"):
            matrix = np.concatenate([getattr(each, name) for each in both])
            stages = IntegerLists([np.flatnonzero(row).tolist() for row in matrix])
            self._matrices[name] = (
                len(getattr(both[0], name)),
                stages,
                real_table(matrix[matrix != 0]),
            )

    def of_stage(self, name: str, stage: Lanes) -> Lanes:
        return self._vectors[name][self._first + stage]

    def combine(self, name: str, row: Operand, into: Operand, base: Block | None = None) -> Rows:
        """Fill a block with the stages, weighted by a row of a matrix, and added to `base`."""
        x, (height, stages, weights) = self._x, self._matrices[name]
        values, tiles = x.tiles(Block.STAGES), (x.n + TILE - 1) // TILE
        first, end = stages.span(self._stiff * height + row)
        for tile in loop(0, tiles):
            total = Cell(values.filled(0.0))
            for at in loop(first, end):
                total.set(fma(weights[at], values[stages.items[at] * tiles + tile], total.value))
            x.tiles(into)[tile] = total.value if base is None else total.value + x.tiles(base)[tile]
        return x.block(into)


class Attempt(NamedTuple):
    """A step from the clock, in the lanes that use one of the methods."""

    x: OdeSpace
    lanes: Lanes
    stiff: Lanes  # for all the lanes
    coefficients: Coefficients
    length: Lanes
    inside: Lanes  # the latest time to read, since a jump at a stop belongs to the next stretch

    def time_at(self, share: Operand) -> Lanes:
        return lesser(fma(share, self.length, self.x[Row.CLOCK]), self.inside)

    def make_stages(self) -> None:
        x, table, pace = self.x, self.coefficients, 1.0 / self.length
        slope, drift = x.block(Block.SLOPE), x.block(Block.DRIFT)
        for stage in loop(0, table.n_stages):
            table.combine("a", stage, Block.TRIAL, Block.STATE)
            x[Row.TIME] = self.time_at(table.of_stage("c", stage))
            run_program(x, x.slopes)
            with when(self.stiff & (stage == 0)):
                self._linearise()
            result = table.combine("b", stage, stage + Block.STAGES)
            ahead = table.of_stage("d", stage) * self.length
            for i in x.unknowns():
                side = fma(result[i], pace, slope[i])
                result[i] = where(self.stiff, fma(ahead, drift[i], side), side * self.length)
            with when(self.stiff):
                substitute_in(x, result)
            with when(stage == 0):
                check_signs(x, self.lanes)

    def _linearise(self) -> None:
        """Factorise W, and find df/dt. The slopes are left as they were."""
        x, now = self.x, self.x[Row.TIME]
        run_program(x, x.jacobian)
        factorise(x, 1.0 / (RODAS_GAMMA * self.length), lambda _row, _column, entry: entry)
        with when(x.reads_time != 0):
            slope, drift, total = map(x.block, (Block.SLOPE, Block.DRIFT, Block.SCRATCH))
            gap = self.time_at(_NUDGE) - now
            for nudges, weight in ((2.0, -0.5), (1.0, 2.0), (0.0, -1.5)):
                x[Row.TIME] = now + nudges * gap
                run_program(x, x.slopes)
                for i in x.unknowns():
                    total[i] = weight * slope[i] + (0.0 if nudges == 2.0 else total[i])
            for i in x.unknowns():
                drift[i] = where(gap > 0.0, total[i] / gap, 0.0)

    def error(self) -> Lanes:
        """The largest, in tolerances. It also finds the step's change."""
        x, table = self.x, self.coefficients
        state, present, scale = map(x.block, (Block.STATE, Block.PRESENT, Block.TRIAL))
        change = table.combine("dense", 0, Block.DENSE)
        for i in x.unknowns():
            least = where(present[i] > 0.0, x[Row.ATOL], x[Row.ATOL_AT_ZERO])
            scale[i] = 1.0 / fma(x.rtol, greater(abs(state[i]), abs(state[i] + change[i])), least)
        worst = [Cell(state.filled(0.0)) for _ in range(3)]
        for row, cell in enumerate(worst):
            errors = table.combine("errors", row, Block.SCRATCH)
            for i in x.unknowns():
                cell.set(maximum(cell.value, abs(errors[i]) * scale[i]))
        fine, crude, defect = (cell.value for cell in worst)
        ratio = lesser(crude / fine, 1e100)
        share = where(self.stiff, x.stiff_share, 1.0 / sqrt(1.0 + ratio * ratio))
        return maximum(fine * share, defect)

    def make_curve(self) -> None:
        for term in loop(1, DENSE_TERMS):
            self.coefficients.combine("dense", term, term + Block.DENSE)

    def move_trial(self, share: Operand) -> None:
        """To a point on the curve."""
        x = self.x
        for i in x.unknowns():
            terms = [x.block(Block.DENSE + term)[i] for term in range(DENSE_TERMS)]
            x.block(Block.TRIAL)[i] = x.block(Block.STATE)[i] + nested(terms, share)


def check_signs(x: OdeSpace, lanes: Lanes) -> None:
    """After the slopes at the clock. SciPy's path judges a doubtful rate, and names a bad one."""
    run_program(x, x.signs)
    x.halt(lanes & (x[x.negative] > 0.0), Progress.GAVE_UP)
