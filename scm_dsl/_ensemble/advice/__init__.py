"""Warnings about a job's options, which are given before any run is made.

    steps       an exact job that will take minutes, and a fixed step that is too long
    pace        the rough figures behind those two: how many firings, and how short a stay
    overrides   a value that resumed runs never read
    schedules   a timed event that the runs leave out, or fire a second time

The verifier and generated modules call the runtime itself, and so get none of these.
"""

from contextlib import suppress

from scm_dsl._base.errors import Error
from scm_dsl._ensemble.advice.overrides import unread_overrides
from scm_dsl._ensemble.advice.schedules import idle_repeats, moved_events, numbers_for_dates
from scm_dsl._ensemble.advice.steps import long_step, long_wait
from scm_dsl._ensemble.job import Job


def advise(job: Job, threads: int | None, *, on_a_grid: bool = True) -> None:
    """An event log is not `on_a_grid` of times, and no other method can make one."""
    with suppress(Error):  # the runs will meet the same trouble, and say where
        for doubts in (idle_repeats, numbers_for_dates, moved_events, unread_overrides):
            job.warn(doubts(job))
        if on_a_grid and job.spec.method.exact:
            job.warn(long_wait(job, threads))
        elif job.spec.dt is not None:
            job.warn(long_step(job))
