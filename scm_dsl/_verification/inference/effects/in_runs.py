"""Where a step cannot be restarted, each run's changes at a line's firings, among whole runs'."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import LineOfEvents, is_due
from scm_dsl._verification.inference import reference_sample
from scm_dsl._verification.inference.effects import Outcomes


def outcomes(case: Case, line: LineOfEvents, targets: list[str]) -> Iterator[Outcomes]:
    """A count's value is its change where the line is due, as a share of the reactants.

    Only the steps in which something happens are taken, since a stopped run shows nothing.
    """
    assert case.grid is not None
    times = case.grid[0]
    steps = np.flatnonzero(is_due(case, line, times[:-1], times[1:]))
    columns = [case.kinetics.column[name] for name in targets]
    taken = {x for event in line.events for each in event.transfers for x, _ in each.reactants}
    sources = [case.kinetics.column[name] for name in sorted(taken)]
    for sample in case.once(reference_sample.shared) if len(steps) else ():
        counts = sample.paths.states.reshape(-1, len(times), len(case.kinetics.column))
        before, jumps = counts[:, steps], counts[:, steps + 1] - counts[:, steps]
        sizes = jumps.any(axis=-1) * (before[..., sources].sum(axis=-1) if sources else 1)
        changes = jumps[..., columns].sum(axis=1) / sizes.sum(axis=1, keepdims=True).clip(1)
        yield Outcomes(sample.runs, np.full(len(sample.runs), np.nan), sample.sets(changes))
