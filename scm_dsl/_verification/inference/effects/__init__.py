"""What a model's events do, set among what they should: `in_logs`, `on_grids` and `in_runs`.

Each gives `Outcomes` for one line at a time, which `two_sample` then tests.
"""

from dataclasses import dataclass

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import LineOfEvents

DRAWS = 15  # power: so many for each firing keep 15/16 of the information
_MOST_NUMBERS = 2e7  # cost: in all the draws of a line; the first runs that fit are taken


@dataclass(frozen=True)
class Outcomes:
    """What some firings of a line left, each beside its reference draws."""

    runs: Ints
    times: Floats
    values: Floats
    """`(firings, targets, 1 + draws)`, observed first."""
    unsure: Floats | float = 0.0
    """For each firing, the chance that the rows show a reaction as part of it."""
    allowed: Floats | None = None
    """`(firings, targets)`: how far the mean may be off, in a method that is approximate."""


def affordable(case: Case, rows: Ints) -> Ints:
    return rows[: int(_MOST_NUMBERS / DRAWS / (len(case.kinetics.column) + 1)) + 1]


def beside_draws(
    case: Case, targets: list[str], rows: Ints, states: Floats, changing: Floats
) -> Floats:
    """The targets at these rows, then in the draws, of which each row has `DRAWS` in turn."""
    names = [*case.kinetics.column, *case.schedule.varying]
    columns = [names.index(name) for name in targets]
    seen = np.hstack([case.paths.states[rows], case.changing[rows]])[:, columns]
    drawn = np.hstack([states, changing])[:, columns].reshape(len(rows), DRAWS, len(columns))
    return np.concatenate([seen[..., None], drawn.swapaxes(1, 2)], axis=-1)


def shown_targets(case: Case, line: LineOfEvents) -> list[str]:
    shown = case.shown.parameters if case.shows_changes else {}
    return [name for name in line.targets if name in case.kinetics.column or name in shown]
