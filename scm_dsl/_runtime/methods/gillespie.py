"""Gillespie's direct method (J. Phys. Chem. 81, 2340, 1977).

The wait is exponential with the total rate `a0`, and reaction `j` fires with chance `a_j/a0`. A
small model works out every rate, in every lane, at every step. A large one has a tree of sums.
"""

from functools import partial
from itertools import pairwise

from scm_dsl._runtime.kernel.events import apply_events
from scm_dsl._runtime.kernel.formulas import checked_rates, is_busy
from scm_dsl._runtime.kernel.recording import log_change
from scm_dsl._runtime.kernel.sum_tree import tree_step
from scm_dsl._runtime.kernel.thinning import (
    bound_rates,
    carry_rounding,
    place_candidate,
    rates_on_arrival,
    schedule,
)
from scm_dsl._runtime.kernel.workspace import LaneRow, Pack, Stepper, hot_rows
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell
from scm_dsl._runtime.simd.jit import register_lanes
from scm_dsl._runtime.simd.lanes import Lanes, where
from scm_dsl._runtime.simd.maths import begin_minus_log, finish_minus_log
from scm_dsl._runtime.spec import ModelSpec

_FEW_RUNS = 4  # each step of so few waits for the last, and narrow vectors are back sooner
_MOST_ROWS_FOR_64, _MOST_ROWS_FOR_16 = 57, 257  # lanes, which then fill a cache of 32 kB


class DirectPack(Pack):
    log_ratio = LaneRow()  # with `wait`, the next exponential draw as `begin_minus_log` leaves it


def direct_step(x: DirectPack) -> None:
    """Fire the reaction that each lane has waited for, and draw its next.

    At steady rates the wait's logarithm is begun in one step and finished in the next. The
    processor then overlaps each half with other work, which with AVX2 saves a fifth of the time.
    """
    if x.has.time:
        rates_on_arrival(x, sums=True)
    else:
        wait = Cell(finish_minus_log(where(x.tries > 0.0, x.log_ratio, 0.0), x.wait))
    x.now = x.clock
    _fire_chosen(x)
    if x.has.stops or x.has.triggers:
        apply_events(x)
    if x.has.time:
        schedule(x, bound_rates(x))
    else:
        total = checked_rates(x, sums=True, if_crowded=partial(_carry_wait, wait))
        place_candidate(x, total, wait.value)
        x.log_ratio, x.wait = begin_minus_log(uniform(x))


def _carry_wait(wait: Cell, x: Pack, total: Lanes) -> None:
    x.wait = wait.value
    carry_rounding(x, total)
    wait.set(x.wait)


def _fire_chosen(x: Pack) -> None:
    """The first reaction whose running sum passes the target fires; there may be none."""
    passed = [x.target < x.sums[index] for index in range(x.n_reactions)]

    def of_chosen(values: list[int], none: int = 0) -> Lanes:
        result = x.filled(none)
        for index, (value, following) in reversed(list(enumerate(pairwise([*values, none])))):
            if value != following:
                result = where(passed[index], value, result)
        return result

    for at, name in enumerate(x.model.compartments):
        x.state[at] += of_chosen([reaction.changes.get(name, 0) for reaction in x.model.reactions])
    indices = list(range(x.n_reactions))
    for index in indices if x.args.counting else ():
        x.firings[index] += of_chosen([int(other == index) for other in indices])
    fired = of_chosen(indices, none=-1)
    log_change(x, is_busy(x) & (fired >= 0.0), fired)


def _exact_stepper(model: ModelSpec, runs: int) -> Stepper:
    if model.has.nodes:
        return Stepper(tree_step, 1, 1)
    rows = hot_rows(model)
    lanes = 64 if rows <= _MOST_ROWS_FOR_64 else 16 if rows <= _MOST_ROWS_FOR_16 else 8
    # With many rates in hand, a pack that takes two registers for each would spill them.
    width = 8 if rows <= _MOST_ROWS_FOR_64 else register_lanes()
    if runs <= _FEW_RUNS < width:  # a model has one kernel for each width
        width = lanes = _FEW_RUNS
    return Stepper(direct_step, width, lanes, DirectPack)


GILLESPIE = Method(
    name="gillespie", title="exact simulation", prepare=_exact_stepper, exact=True, event_log=True
)
