"""The rate equations dx/dt = N a(x, t), with the stoichiometric matrix N and the rates a."""

import importlib
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._base.errors import OptionError, SimulationError
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.ode.compiled.packs import OdePacks
from scm_dsl._runtime.ode.compiled.programs import programs_of
from scm_dsl._runtime.ode.compiled.space import Progress, Row
from scm_dsl._runtime.ode.compiled.stretches import CompiledSolution, GaveUpError, StalledError
from scm_dsl._runtime.ode.discontinuities import discontinuities
from scm_dsl._runtime.ode.solution import OdeSolution
from scm_dsl._runtime.ode.troughs import TroughError, Vigilance
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import Start, matrices_vary, start_of

_NUMBERS_AT_ONCE = 2**19  # in the workspaces and outputs of the starts that are set up together
_LOST = (
    "a count falls under the ODE solver's tolerance and can grow again, so later waves may be wrong"
)
_UNFOLLOWED = Diagnostic(
    "lost-count",
    f"{_LOST}: with a finer tolerance, the solver stalls",
    "",
    "",
    0,
    severity="warning",
)


class Solved(NamedTuple):
    outputs: Sequence[Floats]  # the counts, the counted firings and the changing parameters
    drawn: Sequence[float] = ()
    stop_time: float = math.nan
    diagnostics: Sequence[Diagnostic] = ()


def solve_ode(model: ModelSpec, spec: RunSpec, runs: range) -> Iterator[Solved]:
    """In order. A run that fails raises its error at its turn."""
    if model.has.triggers and model.equalities:
        message = (
            f"the trigger on line {model.equalities[0]} tests a count with ==, and the ODE"
            " passes through a value without stopping on it: write >= or <="
        )
        raise OptionError(message, "method", model.equalities[0])
    programs = programs_of(model, spec.counted)
    at_once = max(4, _NUMBERS_AT_ONCE // (programs.size + programs.n * spec.times.size))
    if model.has.discontinuities:
        at_once = min(at_once, 64)  # each may have many stops
    if model.has.matrices and matrices_vary(model, spec):
        at_once = 1
    for first in range(0, len(runs), at_once):
        some = runs[first : first + at_once]
        found = {} if model.has.events else _in_lanes(model, spec, some)
        for run in some:
            if isinstance(solved := found.get(run), SimulationError):
                raise solved
            yield solved or _alone(start_of(model, spec, run), spec)


def _vigilances(spec: RunSpec) -> list[Vigilance]:
    """To try in turn. With `atol`, the caller has said how small a count is of no account.

    Following stalls on a count that is fed by rounding, as by `N - S - I`. It is then given up.
    """
    if spec.times[-1] == spec.start:
        return []
    return ["ignore"] if spec.atol else ["watch", "follow", "ignore"]


def _in_lanes(model: ModelSpec, spec: RunSpec, runs: range) -> dict[int, Solved | SimulationError]:
    """The runs that the kernel can solve, of a model without events."""
    found: dict[int, Solved | SimulationError] = {}
    n, end = len(model.compartments), float(spec.times[-1])
    stops = {run: [end] for run in runs}
    if model.has.discontinuities:
        stops = {}
        with suppress(SimulationError), np.errstate(all="ignore"):  # it recurs at that run's turn
            for run in runs:
                v = start_of(model, spec, run).now
                stops[run] = discontinuities(v, spec.start, end).tolist()
    left = np.array(list(stops))
    for how in _vigilances(spec):
        if not left.size:
            break
        start = start_of(model, spec, left)
        packs = OdePacks(start.now, spec, [stops[run] for run in left.tolist()], how)
        packs.advance()
        status, outputs = packs.rows[Row.STATUS], np.maximum(packs.outputs, packs.programs.floor)
        drawn = [np.broadcast_to(start.first[name], left.shape) for name in model.drawn_parameters]
        for at in np.flatnonzero(status == Progress.DONE).tolist():
            parts = outputs[at, :, :n], outputs[at, :, n:], outputs[at, :, :0]
            doubts = [_UNFOLLOWED] if how == "ignore" and not spec.atol else []
            found[int(left[at])] = Solved(parts, [each[at] for each in drawn], diagnostics=doubts)
        again = status == (Progress.STALLED if how == "follow" else Progress.REGROWS)
        for at in np.flatnonzero(status == Progress.STALLED).tolist():
            if error := packs.explosion(at):
                found[int(left[at])], again[at] = error, False
        left = left[again]
    return found


def _alone(start: Start, spec: RunSpec) -> Solved:
    model, solution = start.now.model, None
    if model.has.events:
        solution = _between_events(start, spec)
    solution = solution or solve_with_scipy(start, spec)
    drawn = [start.first[name] for name in model.drawn_parameters]
    stop_time = solution.stop_time if model.has.stop_rules else math.nan
    return Solved(solution.outputs, drawn, stop_time, solution.diagnostics)


def _between_events(start: Start, spec: RunSpec) -> OdeSolution | None:
    with LOCKS.preparing:
        importlib.import_module("scipy.sparse")
    with suppress(GaveUpError, TroughError), np.errstate(all="ignore"):
        for how in _vigilances(spec):
            with suppress(StalledError if how == "follow" else TroughError):
                solution = CompiledSolution(start, spec, how)
                if how == "ignore" and not spec.atol:
                    solution.diagnostics.append(_UNFOLLOWED)
                return solution
    return None


def solve_with_scipy(start: Start, spec: RunSpec) -> OdeSolution:
    with LOCKS.preparing:
        importlib.import_module("scipy.integrate")
    # Warning filters, and LSODA's state before SciPy 1.17, are shared between threads.
    with LOCKS.solving, np.errstate(all="ignore"), warnings.catch_warnings():
        # A solver that fails also says so in its status.
        warnings.filterwarnings("ignore", module=r"scipy\.(integrate|linalg|sparse)")
        if spec.atol:
            return OdeSolution(start, spec, "ignore")
        with suppress(TroughError):
            return OdeSolution(start, spec, "watch")
        try:
            return OdeSolution(start, spec, "follow")
        except SimulationError as error:
            solution = OdeSolution(start, spec, "ignore")
            cause = " ".join(str(error).split())
            solution.warn("lost-count", f"{_LOST}: with a finer tolerance, {cause}")
            return solution


ODE = Method(
    name="ode",
    title="the ODE",
    prepare=solve_ode,
    tolerances=("rtol", "atol"),
    stochastic=False,
    independent_of_times=False,
)
