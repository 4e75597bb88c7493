"""Writing a lane's state to the output grid, or to the event log."""

from scm_dsl._runtime.control import Cell, loop, set_bits, when
from scm_dsl._runtime.formulas import stop_if
from scm_dsl._runtime.lanes import Lanes, Operand, where
from scm_dsl._runtime.layout import (
    CHANGING,
    CULPRIT,
    DUE,
    FIRINGS,
    LOGGED,
    N_COUNTS,
    NEXT_OUTPUT,
    NEXT_TIME,
    NOW,
    RUN,
    STATE,
    Fault,
    Job,
)
from scm_dsl._runtime.memory import Memory, Rows
from scm_dsl._runtime.values import MOST_COUNT


def _write_counts(y: Rows, out: Memory, first: Lanes) -> None:
    all_bits = Cell(0)
    for at in range(N_COUNTS) if N_COUNTS <= 16 else loop(0, N_COUNTS):
        count = y[STATE + at].to_integer()
        out[first + at] = count
        all_bits.set(all_bits.value | count)
    stop_if(y, all_bits.value >= int(MOST_COUNT), Fault.OVERFLOW)


def _write_parameters(y: Rows, out: Memory, first: Lanes) -> None:
    if CHANGING:
        for at in loop(0, len(CHANGING)):
            out[first + at] = y[STATE + N_COUNTS + at]


def record_output(y: Rows, job: Job) -> None:
    """Record one lane at its due time, and move that time on."""
    row = y.words[NEXT_OUTPUT]
    _write_counts(y, job.states, row * N_COUNTS)
    # Too many runs are being written at once for the processor to see each one's pattern.
    job.states.prefetch((row + 1) * N_COUNTS + 8)
    _write_parameters(y, job.changing, row * len(CHANGING))
    if job.counting:
        for at in loop(0, job.n_counted):
            job.firings[row * job.n_counted + at] = y[FIRINGS + job.counted[at]].to_integer()
    y.words[NEXT_OUTPUT] = row + 1
    y.words[NEXT_TIME] = following = y.words[NEXT_TIME] + 1
    y[DUE] = job.times[following]


def log_change(x: Rows, job: Job, changed: Lanes, reaction: Operand) -> None:
    """Add a row to the log of each lane that changed. `reaction` is -1 if none fired."""
    if not job.logging:
        return
    x[CULPRIT] = reaction
    x[LOGGED] += where(changed & (x[CULPRIT] >= 0.0), 1.0, 0.0)
    for lane in set_bits(changed.bits()):
        y = x.one_lane(lane)
        run = y.words[RUN] - job.first_run
        row = job.cursors[run]
        job.cursors[run] = row + 1
        with when(row < job.log_rows):
            reals, words = row * (1 + len(CHANGING)), row * (1 + N_COUNTS)
            job.log_reals[reals], job.log_words[words] = y[NOW], y[CULPRIT].to_integer()
            _write_parameters(y, job.log_reals, reals + 1)
            _write_counts(y, job.log_words, words + 1)
