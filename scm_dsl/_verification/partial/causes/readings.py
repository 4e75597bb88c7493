"""Other things that failing columns may mean, each as a case to verify again.

Data fails only if it does under each of them, so they add nothing to the error rate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.partial.panel import columns_of


def with_columns(case: Case, paths: Observed) -> Case:
    """With other rows, that have all their columns."""
    assert case.record is not None
    return replace(case, paths=replace(paths, series={}), record=replace(case.record, paths=paths))


def with_totals_kept(case: Case) -> Case | None:
    """If some starts came from the data, the largest unseen count may have made room for them."""
    if case.record is None or not (by_run := case.record.by_run):
        return None
    model, stochastic, moved = case.model, case.method.stochastic, dict[str, Floats]()
    usual = dict(zip(case.kinetics.column, model.usual_start(stochastic=stochastic), strict=True))
    for law in model.laws:
        weights = {name: float(k) for name, k in law.coefficients}
        starts = {**by_run, **moved}
        unseen = [x for x in weights if x in case.paths.missing and x not in starts]
        gained = np.sum([k * (starts[x] - usual[x]) for x, k in weights.items() if x in starts], 0)
        if unseen and np.any(gained):
            largest = max(unseen, key=usual.__getitem__)
            moved[largest] = usual[largest] - gained / weights[largest]
    is_usable = all((x >= 0).all() and not (stochastic and (x % 1).any()) for x in moved.values())
    if not (moved and is_usable and moved.keys().isdisjoint(model.randomness.uses)):
        return None
    note = (
        f"that does not fit, so {joined([*moved])} was taken to make up the model's total instead"
    )
    paths = replace(case.paths, notes=(*case.paths.notes, note))
    return replace(case, paths=paths, record=replace(case.record, by_run={**by_run, **moved}))


def without_first_totals(case: Case) -> Iterator[tuple[Case, str]]:
    """A cumulative count with no row at the start may include the first cases. With the advice."""
    assert case.record is not None
    paths = case.record.paths
    names = [name for name, (each, _) in columns_of(case).items() if each.kind == "cumulative"]
    if not (names and len(paths.steps)) or paths.events:
        return
    if (paths.times[paths.offsets[:-1]] == case.network.time.start).any():
        return
    series = {name: each for name, each in paths.series.items() if name not in names}
    for name in names:
        new = np.full(len(paths.times), np.nan)
        new[paths.steps + 1] = np.diff(paths.series[name])[paths.steps]
        series.setdefault(name.replace("cumulative(", "incidence(", 1), new)
    advice = (
        f"the data passes if {joined(names)} is counted from its first row. If it includes the"
        " cases that were there at the start, that is no fault: subtract them, or give each run a"
        f" row at t = {case.network.time.start:g}"
    )
    yield with_columns(case, replace(paths, series=series)), advice
