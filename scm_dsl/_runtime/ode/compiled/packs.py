"""Setting up the lanes of the ODE kernel, and calling it."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from scm_dsl._base.errors import SimulationError
from scm_dsl._runtime.failures import Moment
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.ode.boundaries import LAYER_SHARE
from scm_dsl._runtime.ode.compiled.marching import march
from scm_dsl._runtime.ode.compiled.programs import programs_of
from scm_dsl._runtime.ode.compiled.space import ODE_LANES, Block, OdeSpace, Progress, Row
from scm_dsl._runtime.ode.equations import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from scm_dsl._runtime.ode.troughs import FAINT_UNDER, HEADROOM, LEAST_TOLERANCE, Vigilance
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.simd.jit import Kernel, compile_kernel
from scm_dsl._runtime.values import Values

_PACKED_ROW = np.dtype(f"V{8 * ODE_LANES}")  # NumPy copies a column of these quickly
_FIRST_STEP = 1e-4  # of the whole time; a few steps mend a poor guess
_EXPLODED = 1e100  # far above any count of atoms
_STIFF_POWER = 0.25
"""On a stiff problem Rodas5P's estimate is of much lower order than its error, so it is held only
to `rtol^0.75`. Hairer and Wanner's RADAU5 makes the like allowance."""


@cache
def _ode_kernel(identity: str, folder: Path | None) -> Kernel:
    reals, words = np.empty(0), np.empty(0, np.int64)
    example = (*[reals] * 4, 0, *[0.0] * 5, *[words] * 5, *[0] * 14)
    with LOCKS.preparing:
        return compile_kernel(
            lambda *arguments: march(OdeSpace(*arguments)),
            example,
            identity=f"{identity} ode",
            folder=folder,
        )


class OdePacks:
    """`rows` has a column for each of some starts, and `outputs` is (starts, times, unknowns)."""

    def __init__(
        self, v: Values, spec: RunSpec, stops: Sequence[Sequence[float]], how: Vigilance
    ) -> None:
        model, count, end = v.model, len(stops), float(spec.times[-1])
        self.programs = programs = programs_of(model, spec.counted)
        packs, height = math.ceil(count / ODE_LANES), programs.size + max(map(len, stops)) + 1
        self._padded = np.zeros((height, packs * ODE_LANES))
        self._outputs = np.empty((packs * ODE_LANES, spec.times.size, programs.n))
        self.rows = rows = self._padded[:, :count]
        self.outputs = self._outputs[:count]
        self._times, span = np.append(spec.times, math.inf), end - spec.start
        rtol, most_steps = spec.rtol or RELATIVE_TOLERANCE, float(min(spec.max_events, 2**62))
        self._shared = (
            *(self._times, programs.weights_for(v), spec.times.size, rtol, rtol**_STIFF_POWER),
            *(span, end, most_steps, *programs.arguments),
        )
        programs.fill(rows, v)
        state = rows[programs.rows(Block.STATE)]
        for at, name in enumerate(model.compartments):
            state[at] = v[name]
        rows[programs.rows(Block.PRESENT)] = state != 0
        rows[[Row.CLOCK, Row.MARK, Row.LOOKED, Row.CLEAR]] = spec.start
        rows[Row.STEP], rows[Row.DUE], rows[Row.RIVAL] = _FIRST_STEP * span, spec.times[0], math.inf
        usual = spec.atol or ABSOLUTE_TOLERANCE * state.min(axis=0, initial=1.0, where=state > 0)
        rows[Row.ATOL] = LEAST_TOLERANCE if how == "follow" else usual
        rows[Row.ATOL_AT_ZERO] = usual * (HEADROOM if how == "follow" else 1.0)
        is_watched = how == "watch" or (how == "follow" and model.has.jacobian)
        rows[Row.FAINT] = FAINT_UNDER * rows[Row.ATOL] * is_watched
        if model.has.cut_offs:
            rows[Row.INSTANT] = LAYER_SHARE * span
        self.aim(stops)

    def aim(self, stops: Sequence[Sequence[float]]) -> None:
        """Set each start running, to its stops in turn."""
        rows, first = self.rows, self.programs.size
        rows[Row.STATUS], rows[Row.STOP], rows[first:] = Progress.RUNNING, first, math.inf
        for column, times in enumerate(stops):
            rows[first : first + len(times), column] = times

    def skip_to(self, output: int) -> None:
        self.rows[Row.OUTPUT], self.rows[Row.DUE] = output, self._times[output]

    def explosion(self, column: int) -> SimulationError | None:
        """If that start has stalled with a count beyond all meaning, no other solver need try."""
        model, lane = self.programs.model, self.rows[:, column]
        counts = lane[self.programs.rows(Block.STATE)][: len(model.compartments)]
        if lane[Row.STATUS] != Progress.STALLED or not abs(counts).max() > _EXPLODED:
            return None
        name = list(model.compartments)[abs(counts).argmax()]
        cause = f"the ODE solver has stalled: {name} explodes"
        return Moment(model, lane[Row.CLOCK], counts).error(cause, [name])

    def advance(self) -> None:
        """Until no start is running. The kernel returns often enough for Ctrl-C."""
        model = self.programs.model
        kernel = _ode_kernel(model.runtime_identity or model.identity, model.kernel_folder)
        for idle in self._padded.T[len(self.outputs) :]:  # sound numbers take no slow branches
            idle[:] = self.rows[:, -1]
            idle[Row.STATUS] = Progress.DONE
        space = np.empty(len(self.rows) * ODE_LANES + 8)
        work = space[-space.ctypes.data % 64 // 8 :][: space.size - 8]  # on a cache line
        packs = self._padded.view(_PACKED_ROW).T
        for pack, outputs in zip(packs, self._outputs.reshape(len(packs), -1), strict=True):
            work.view(_PACKED_ROW)[:] = pack
            while kernel((work, outputs, *self._shared)):
                pass
            pack[:] = work.view(_PACKED_ROW)
