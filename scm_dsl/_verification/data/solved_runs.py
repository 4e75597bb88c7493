"""Runs of an ODE that start at random, each as a case of its own."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.data.sources import Shown
from scm_dsl._verification.reference.model import ReferenceModel

_COARSE = 2e-5  # validity: a drawn value that is rounded by this share can move a solution visibly


def doubt_about_runs(case: Case) -> str:
    """Why the runs cannot be solved from what the data shows, if they cannot."""
    model = case.model
    lost = [name for name in model.randomness.uses if name in model.set_at_start]
    if lost := [name for name in lost if name in model.randomness.drawn]:
        return f"an event at the start changes {joined(lost)}, so no row shows what was drawn"
    needed = {x for name in model.set_at_start for x in _drawn_behind(model, name)}
    if unseen := [*case.unseen, *sorted(needed - {*case.known_at_start, *case.unseen})]:
        return f"each run is the solution for its own {joined(unseen)}: give a column for each"
    return ""


def _drawn_behind(model: ReferenceModel, name: str) -> set[str]:
    uses = model.randomness.uses.get(name, set())
    drawn = uses.intersection(model.randomness.drawn)
    return drawn.union(*(_drawn_behind(model, each) for each in uses - drawn))


def telling_runs(case: Case) -> list[int]:
    """The few that are solved: the first, the one held longest, and the one longest past a stop."""
    paths = case.paths
    held = np.bincount(paths.run_of[paths.steps], ~case.jumps(paths.steps).any(axis=1), paths.runs)
    past = np.bincount(paths.run_of, case.schedule.stops(paths.states, case.changing, paths.times))
    longest = int(held.argmax()) if held.any() else paths.runs // 2
    return sorted({0, longest, int(past.argmax()) if past.any() else paths.runs - 1})


def on_its_own(case: Case, run: int) -> Case:
    """One run, with a model in which what it drew is given."""
    known = {name: each[[run]] for name, each in case.known_at_start.items()}
    found = case.model.initial_values(1, known)
    values = {name: float(np.ravel(found[name])[0]) for name in case.model.values}
    rows = case.paths.rows(run)
    paths = Observed.on_grid(case.paths.times[rows], case.paths.states[None, rows])
    model = ReferenceModel(case.network, values, values.keys())
    return replace(case, model=model, paths=replace(paths, method=case.paths.method), shown=Shown())


def has_few_digits(case: Case) -> bool:
    return not case.generated and are_coarse(case.known_at_start.values())


def are_coarse(columns: Iterable[Floats]) -> bool:
    """Whether some values may have been rounded by enough to matter. Whole ones are exact."""
    fractions = (each for each in columns if (each != each.round()).any())
    return any(np.median(rounding(x) / (np.abs(x) + 1e-300)) > _COARSE for x in fractions)
