"""From the options of a call of `Model` to its job."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from scm_dsl._ensemble.advice import advise
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.planning import plan, start_time
from scm_dsl._ensemble.runner import Runner, running
from scm_dsl._ensemble.series import Series
from scm_dsl._model.network import Network


def planned(
    written: Network, options: dict[str, Any], *, on_a_grid: bool = True
) -> tuple[Job, list[Series]]:
    """The options that say what to simulate, and not where, become a `RunSpec`."""
    network = written.compact
    what = {name: options[name] for name in options.keys() - {"self", "threads", "client"}}
    if what.get("resume") is not None:
        from scm_dsl._api.resuming import earlier_runs

        what["resume"] = earlier_runs(network, what["resume"])
    if not on_a_grid:
        what["times"] = [start_time(network, what["start"], what["resume"])]
    job, series = plan(network, **what)
    advise(job, options.get("threads"), on_a_grid=on_a_grid)
    return job, series


@contextmanager
def streamed(
    written: Network, keep: Iterable[str] | str, options: dict[str, Any]
) -> Iterator[tuple[Runner, list[Series]]]:
    """For runs that are made a chunk at a time."""
    job, series = planned(written, {**options, "keep": keep})
    with running(job, options.get("threads"), options.get("client")) as runner:
        yield runner, series
