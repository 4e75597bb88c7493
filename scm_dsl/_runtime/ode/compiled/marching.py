"""The ODE kernel: each lane marches to its stops, with steps and a method of its own.

Nothing that a lane does depends on the other lanes, or on any output time but the last.
"""

import math

from scm_dsl._runtime.grids import SHORTEST_SPAN
from scm_dsl._runtime.ode.compiled.attempts import Attempt, Coefficients, check_signs
from scm_dsl._runtime.ode.compiled.elimination import diagonal_of, factorise
from scm_dsl._runtime.ode.compiled.interpreter import run_program
from scm_dsl._runtime.ode.compiled.space import Block, OdeSpace, Progress, Row
from scm_dsl._runtime.ode.equations import ERROR_MARGIN
from scm_dsl._runtime.simd.calls import keep_loops_rolled
from scm_dsl._runtime.simd.control import Cell, loop, set_bits, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, greater, lesser, where
from scm_dsl._runtime.simd.maths import exp_in_range, float_before, log_of_normal

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 8.0  # on a step's length
_LOOK_STEPS = 32  # the Jacobian is looked at after so many
_FAINT_LOOK_STEPS, _FAINT_LOOKS = 4, 32  # while a count is faint; and so often in the whole time
_UNSTABLE_REACH = 4.0  # about the most that DOP853 can
_STIFF_REACH, _SUSPECT_REACH, _MANY_STEPS = 2.0, 0.3, 128  # a live decay is taken at about 0.4
_HOPE = 1.25  # at each look, so that a method that lost is tried again in time
_FAINT_GROWTH = 2.0  # e-foldings of an error, at its present rate, since counts became faint
_TRIGGER_LOOKS = (64, 16)  # in an explicit step, which is long, and in a stiff one
_HEADWAY_STEPS = 2**14
_HEADWAY, _HEADWAY_UNAIDED = 1e-3, 0.05
"""Of the time left, in so many steps. Without a Jacobian, only slowness shows stiffness."""


def march(x: OdeSpace) -> Lanes:
    """Take up to `x.budget` steps, and return the lanes that are still running."""
    keep_loops_rolled()
    run_program(x, x.constants)
    rounds = Cell(0)
    for _ in while_any(lambda: (x.running.bits() != 0) & (rounds.value < x.budget)):
        _look_around(x)
        stop = x.stop
        for stiff in loop(0, 2):
            lanes = x.running & (x[Row.STIFF] == stiff) & (x[Row.CLOCK] < stop)
            with when(lanes):
                _try_step(x, lanes, stiff, stop)
        rounds.set(rounds.value + 1)
    return x.running.bits()


def _try_step(x: OdeSpace, lanes: Lanes, stiff: Lanes, stop: Lanes) -> None:
    clock, wanted = x[Row.CLOCK], x[Row.STEP]
    end = lesser(clock + wanted, stop)
    length, inside = end - clock, greater(float_before(stop), clock)
    attempt = Attempt(x, lanes, stiff != 0, Coefficients(x, stiff), length, inside)
    attempt.make_stages()
    error = attempt.error()
    accepted = lanes & x.running & (error <= 1.0)
    order = where(attempt.stiff, 5.0, 8.0)
    factor = _SAFETY * exp_in_range(-log_of_normal(greater(lesser(error, 1e30), 1e-30)) / order)
    following = length * greater(lesser(factor, _MOST_FACTOR), _LEAST_FACTOR)
    x.put(lanes, Row.STEP, where(accepted & (end == stop), greater(following, wanted), following))
    with when(accepted):
        _accept(attempt._replace(lanes=accepted), end)
    _count_attempt(x, lanes)


def _accept(attempt: Attempt, end: Lanes) -> None:
    x, lanes = attempt.x, attempt.lanes
    with when(lanes & (x[Row.DUE] <= where(x.tests >= 0, math.inf, end))):
        attempt.make_curve()
        _write_outputs(attempt, end)
    with when(x.tests >= 0):
        _read_tests(attempt)
    state, before, change, present = map(
        x.block, (Block.STATE, Block.BEFORE, Block.DENSE, Block.PRESENT)
    )
    for i in x.unknowns():
        before[i] = state[i]
        state[i] = where(lanes, state[i] + change[i], state[i])
        present[i] = where(state[i] != 0.0, 1.0, present[i])
    x[Row.BEGAN], x[Row.TAKEN] = x[Row.CLOCK], attempt.length
    x.put(lanes, Row.CLOCK, end)


def _write_outputs(attempt: Attempt, end: Lanes) -> None:
    x = attempt.x
    for _ in while_any(lambda: attempt.lanes & (x[Row.DUE] <= end)):
        attempt.move_trial((x[Row.DUE] - x[Row.CLOCK]) / attempt.length)
        for lane in set_bits((attempt.lanes & (x[Row.DUE] <= end)).bits()):
            own, trial = x.rows().one_lane(lane), x.block(Block.TRIAL).one_lane(lane)
            number = own[Row.OUTPUT].to_integer()
            for i in x.unknowns():
                x.outputs[(lane * x.n_times + number) * x.n + i] = trial[i]
            own[Row.OUTPUT], own[Row.DUE] = number + 1, x.times[number + 1]


def _read_tests(attempt: Attempt) -> None:
    x, looks = attempt.x, where(attempt.stiff, _TRIGGER_LOOKS[1], _TRIGGER_LOOKS[0])
    for look in loop(1, looks + 1):
        attempt.move_trial(share := look.to_real() / looks)
        x[Row.TIME] = attempt.time_at(share)
        run_program(x, x.tests)
        x.halt(attempt.lanes & (x[x.in_layer] > 0.0), Progress.GAVE_UP)
        turned = attempt.lanes & x.running & (x[x.turned] > 0.0)
        x.put(turned, Row.TURN, x[Row.TIME])
        x.halt(turned, Progress.TURNED)


def _count_attempt(x: OdeSpace, lanes: Lanes) -> None:
    x.put(lanes, Row.STEPS, x[Row.STEPS] + 1.0)
    clock, checked = x[Row.CLOCK], lanes & _is_multiple(x[Row.STEPS], _HEADWAY_STEPS)
    headway = where(x.jacobian >= 0, _HEADWAY, _HEADWAY_UNAIDED) * (x.end - clock)
    stalled = checked & (clock - x[Row.MARK] < headway)
    too_short = x[Row.STEP] < greater(abs(clock) * 2.0**-48, SHORTEST_SPAN)
    x.halt(stalled, Progress.STALLED)
    x.halt(lanes & (too_short | (x[Row.STEPS] > x.max_steps)), Progress.GAVE_UP)
    x.put(checked, Row.MARK, clock)


def _is_multiple(count: Lanes, power_of_two: int) -> Lanes:
    return (count.to_integer() & power_of_two - 1) == 0


def _look_around(x: OdeSpace) -> None:
    """Now and then, choose the method and watch the faint counts. Then pass any stop."""
    clock, stop = x[Row.CLOCK], x.stop
    arrived = x.running & (clock >= stop)
    faint, steps, unseen = _lift_faint(x), x[Row.STEPS], clock - x[Row.LOOKED]
    x.put(x.running & ~faint, Row.CLEAR, clock)
    due = faint & (_is_multiple(steps, _FAINT_LOOK_STEPS) | (unseen * _FAINT_LOOKS > x.span))
    due = (unseen > 0.0) & (due | _is_multiple(steps, _LOOK_STEPS))
    lanes = x.running & (due | (faint & arrived))
    with when(lanes):
        x[Row.TIME] = lesser(clock, float_before(stop))
        x.put(lanes, Row.LOOKED, clock)
        with when(x.jacobian >= 0):
            run_program(x, x.slopes)
            run_program(x, x.jacobian)
            _choose_method(x, lanes)
            with when(lanes & faint):
                x.halt(lanes & faint & ~_faint_errors_fade(x), Progress.REGROWS)
        with when(x.jacobian < 0):
            x.halt(lanes & faint, Progress.REGROWS)
    with when(arrived):
        _pass_stop(x, arrived)


def _pass_stop(x: OdeSpace, arrived: Lanes) -> None:
    for i in x.unknowns():
        x.block(Block.TRIAL)[i] = x.block(Block.STATE)[i]
    # Just inside the stretch that has ended. The others see only what their next step will.
    x[Row.TIME] = where(arrived, float_before(x.stop), x[Row.CLOCK])
    run_program(x, x.slopes)
    check_signs(x, arrived)
    x.put(arrived, Row.STOP, x[Row.STOP] + 1.0)
    x.halt(arrived & (x.stop == math.inf), Progress.DONE)


def _is_faint(x: OdeSpace, i: Lanes) -> Lanes:
    limit = where(i < x.n_counts, x[Row.FAINT], 0.0)
    return (abs(x.block(Block.STATE)[i]) < limit) & (x.block(Block.PRESENT)[i] > 0.0)


def _lift_faint(x: OdeSpace) -> Lanes:
    """Put the state on trial with each faint count above zero, and say whether there is one."""
    found, least = Cell(x.running & ~x.running), x[Row.ATOL]
    for i in x.unknowns():
        count, faint = x.block(Block.STATE)[i], _is_faint(x, i)
        lifted = faint & (count > -ERROR_MARGIN * least)
        x.block(Block.TRIAL)[i] = where(lifted, greater(count, least), count)
        found.set(found.value | faint)
    return found.value


def _choose_method(x: OdeSpace, lanes: Lanes) -> None:
    """Keep the one with the longer reach, which is its step times the fastest rate of decay.

    At a fine tolerance, stiffness shortens explicit steps well before it makes them unstable.
    """
    fastest = Cell(x.rows().filled(0.0))
    for i in x.unknowns():
        fastest.set(greater(-x.rows(x.entries)[diagonal_of(x, i)], fastest.value))
    reach, stiff, rival = x[Row.STEP] * fastest.value, x[Row.STIFF] > 0.0, x[Row.RIVAL]
    suspect = reach > where(x[Row.STEPS] < _MANY_STEPS, _STIFF_REACH, _SUSPECT_REACH)
    beaten = (reach < rival) & ((stiff & (reach < _UNSTABLE_REACH)) | (~stiff & suspect))
    x.put(lanes & beaten, Row.STIFF, 1.0 - x[Row.STIFF])
    x.put(lanes, Row.RIVAL, where(beaten, reach, _HOPE * rival))


def _faint_errors_fade(x: OdeSpace) -> Lanes:
    """Whether they grow, if at all, at less than the rate `r` that is allowed.

    Let `A` be their block of the Jacobian, with the sizes of its entries off the diagonal. Its
    eigenvalues have real parts under `r` exactly when `r - A` has positive pivots (an M-matrix).
    """

    def entry(row: Lanes, column: Lanes, value: Lanes) -> Lanes:
        within = _is_faint(x, row) & _is_faint(x, column)
        return where(within, where(row == column, value, abs(value)), 0.0)

    return factorise(x, _FAINT_GROWTH / (x[Row.CLOCK] - x[Row.CLEAR]), entry) > 0.0
