"""Gillespie's direct method for a small model: every rate, in every lane, at every step."""

from scm_dsl._runtime.control import Cell
from scm_dsl._runtime.events import apply_events
from scm_dsl._runtime.formulas import checked_rates, is_busy
from scm_dsl._runtime.lanes import Lanes, where
from scm_dsl._runtime.layout import CLOCK, FIRINGS, NOW, ROW, SUMS, TARGET, Job
from scm_dsl._runtime.memory import Rows
from scm_dsl._runtime.model import REACTIONS, VARIES
from scm_dsl._runtime.recording import log_change
from scm_dsl._runtime.windows import bound_rates, rates_on_arrival, schedule


def direct_step(x: Rows, job: Job) -> None:
    """Fire the reaction that each lane has waited for, and draw its next."""
    if VARIES:
        rates_on_arrival(x, sums=SUMS)
    x[NOW] = x[CLOCK]
    _fire_chosen(x, job)
    apply_events(x, job)
    schedule(x, bound_rates(x) if VARIES else checked_rates(x, sums=SUMS))


def _fire_chosen(x: Rows, job: Job) -> None:
    """The first reaction whose running sum passes the target fires; there may be none."""
    target, counts = x[TARGET], dict[int, Lanes]()
    earlier, fired = x.filled(0.0) != 0.0, Cell(x.filled(-1.0))
    for index, reaction in enumerate(REACTIONS):
        passed = target < x[SUMS + index]
        chosen, earlier = passed & ~earlier, passed
        fired.set(where(chosen, float(index), fired.value))
        changes = {ROW[name]: change for name, change in reaction.changes.items()}
        for row, change in (changes | ({FIRINGS + index: 1} if job.counting else {})).items():
            count = counts[row] if row in counts else x[row]
            counts[row] = where(chosen, count + change, count)
    for row, count in counts.items():
        x[row] = count
    log_change(x, job, earlier & is_busy(x), fired.value)
