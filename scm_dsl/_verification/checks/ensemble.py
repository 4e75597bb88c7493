"""Whole runs among whole reference runs. See `reference_sample` and `two_sample`.

The features are each count, and each varying parameter that the data shows, at a few times, at its
peak and at its trough. Nothing is assumed of what happens between the rows, so this also serves
where parameters are drawn or set unseen.
"""

from collections.abc import Iterator

import numpy as np

from scm_dsl._verification.checks import ONE_GRID, STOCHASTIC, Check, Needs, too_few_runs
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference import reference_sample
from scm_dsl._verification.inference.two_sample import TwoSample, ranks_in_sets, tolerance
from scm_dsl._verification.reference.kinetics import by_stem

_TIMES, _MOST_COUNTS = 5, 16  # power: each further statistic takes a part of the level


def run(case: Case, level: float) -> Iterator[Finding]:
    assert case.grid is not None
    times, shown = case.grid[0], case.shown.parameters
    picked = np.unique(np.linspace(0, len(times) - 1, _TIMES + 1).round().astype(int)[1:])
    names, members = by_stem(case.network.compartment_names, _MOST_COUNTS)
    changing = [name for name in case.network.changing_parameters if name in shown][:_MOST_COUNTS]
    names, totals = names[:_MOST_COUNTS] + changing, members.T.astype(float)
    labels = [f"{name} at t = {times[at]:g}" for at in picked for name in names]
    labels += [f"the {end} value of {name}" for end in ("highest", "lowest") for name in names]
    ties = np.tile([tolerance(shown[x]) if x in changing else 0 for x in names], len(picked) + 2)
    test = TwoSample(len(labels), case.paths.runs)
    for sample in case.once(reference_sample.shared):
        columns = [sample.paths.states @ totals, *(sample.shown.parameters[x] for x in changing)]
        paths = np.column_stack(columns).reshape(-1, len(times), len(names))
        values = sample.sets(
            np.hstack([*paths[:, picked].swapaxes(0, 1), paths.max(1), paths.min(1)])
        )
        ranks = reference_sample.set_ranks(values)
        ranks[:, ties > 0] = ranks_in_sets(values[:, ties > 0], ties[ties > 0])
        test.add(sample.runs, values, ranks)
    copies = reference_sample.copies_per_run(case)
    detail = f"counts and their extremes, each run set among {copies} of the reference"
    if (p_value := test.evidence.p_value(level)) <= level:
        worst = int(test.strengths.argmax())
        detail = f"{labels[worst]} {test.fault(worst)}"
    yield Finding(detail, p_value, doubt=too_few_runs(case))


_SAME_LAW = "a reference of the same law: not tau-leaping of your own, nor over a billion firings"
_NEEDS: Needs = {**STOCHASTIC, _SAME_LAW: reference_sample.has_same_law, **ONE_GRID}
CHECK = Check("ensemble", run, _NEEDS)
