"""An invariant of the jump process has mean change exactly zero. No reference is needed.

Null hypothesis: the invariant is a martingale, as it is if the model's generator takes it to 0
(Dynkin's formula). Its change is tested with realised variance, the sum of its squared jumps. Those
jumps cannot be seen on a grid, but they can be bounded: each reaction's firings by a sum of counts
that only rises, and each jump by its size at the two ends of the interval.
"""

from collections.abc import Iterator

import numpy as np

from scm_dsl._analysis.records import ExactInvariant
from scm_dsl._analysis.values import on_states
from scm_dsl._base.wording import counted
from scm_dsl._expr.distributions import draws_in
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.checks import (
    EXACT_METHOD,
    Check,
    Needs,
)
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding, Omission
from scm_dsl._verification.inference.e_process import EProcess, MartingaleDifferences
from scm_dsl._verification.reference.model import ReferenceModel

_MOST = 8  # power: each takes a part of the level
_FLOOR = 0.05  # power: the share of a count at which its run is left, as a digamma's jumps grow
_LEAST_VARIANCE = 100  # power: in squared jumps; with less, the test can hardly fail
_CANCELLED = 1e-12  # rounding: a jump that is this share of the largest is none
_SCRATCH = 4  # cost: the arrays of a block


def run(case: Case, level: float) -> Iterator[Finding | Omission]:
    if not (invariants := testable(case.model, events=case.paths.events)):
        yield Omission("the model has no exact invariant whose jumps these rows can bound")
        return
    evidence = EProcess.start(len(invariants), case.paths.runs, realised=True)
    for index, invariant in enumerate(invariants):
        scale = _jump_sizes(case.model, invariant, case.schedule.start[0].clip(1)).max()
        for rows in case.blocks(case.paths.steps, _SCRATCH):
            terms = _terms(case, invariant, rows).times(np.array(1 / scale))
            evidence = evidence.after(case.paths.run_of[rows], terms, index)
    p_value, drift = evidence.p_value(level), np.abs(evidence.z).max()
    what = "it" if evidence.size == 1 else f"the worst of {counted(evidence.size, 'invariant')}"
    detail = f"{what} drifts by {drift:.1f} standard errors"
    if p_value <= level:
        names = dict.fromkeys(term.compartment for term in invariants[evidence.strongest].terms)
        detail = (
            f"the invariant of {', '.join(names)} drifts by {drift:.0f} standard errors:"
            " the rates that change those counts are not in the right ratio"
        )
    doubt = "" if evidence.variance.max() > _LEAST_VARIANCE else "too few firings change it"
    yield Finding(detail, p_value, doubt=doubt)


def testable(model: ReferenceModel, *, events: bool) -> list[ExactInvariant]:
    """The invariants whose jumps can be bounded. On a grid, those of a cycle cannot."""
    if model.randomness.parameters:
        return []
    found, network = [], model.network
    jumping = (e for e in network.events if e.transfers or e.repeat or draws_in(*e.values))
    moved = {name for event in jumping for name in event.targets}
    for invariant in model.analysis.exact_invariants[:_MOST]:
        if not moved.isdisjoint(term.compartment for term in invariant.terms):
            continue
        sizes = _jump_sizes(model, invariant, model.schedule.start[0].clip(1))[0]
        bounded = events or all(int(j) in model.kinetics.meters for j in np.flatnonzero(sizes))
        if bounded and np.isfinite(sizes).all() and sizes.any():
            found.append(invariant)
    return found


def _jump_sizes(model: ReferenceModel, invariant: ExactInvariant, states: Floats) -> Floats:
    """`(states, reactions)`: a bound on each jump from these states, or into them."""
    kinetics, coefficients = model.kinetics, (term.coefficient for term in invariant.terms)
    weights = on_states(model.network, coefficients, states, model.values)
    linear, curved = np.zeros((2, len(states), len(kinetics.names)))
    with np.errstate(invalid="ignore"):
        for term, weight in zip(invariant.terms, weights, strict=True):
            column = kinetics.column[term.compartment]
            if term.shift is None:
                linear += np.outer(weight, kinetics.changes[:, column])
            else:
                slope = np.abs(weight) / states[:, column].clip(1)
                curved += np.outer(slope, np.abs(kinetics.changes[:, column]))
    sizes = np.abs(linear) + curved
    return np.where(sizes < _CANCELLED * sizes.max(), 0, sizes)


def _terms(case: Case, invariant: ExactInvariant, rows: Ints) -> MartingaleDifferences:
    paths, kinetics = case.paths, case.kinetics
    ends = np.stack([paths.states[rows], paths.states[rows + 1]], axis=1)
    change = invariant.increments(case.network, ends, case.model.values, events=paths.events)
    low, high = (each[:, 0] for each in change)
    sizes = np.maximum(*(_jump_sizes(case.model, invariant, ends[:, k]) for k in (0, 1)))
    jumps = ends[:, 1] - ends[:, 0]
    if paths.events:
        firings = 1.0 * (kinetics.identify(jumps)[:, None] == np.arange(len(kinetics.names)))
    else:
        firings = np.zeros_like(sizes)
        for reaction, meter in kinetics.meters.items():
            firings[:, reaction] = (jumps @ meter).round(6).clip(0)
    # b must cover any jump that could have come, and not just those that did.
    variance, largest = (firings * sizes**2).sum(axis=1), sizes.max(axis=1)
    # Whatever the terms allow, the step is no larger than all its jumps together.
    most = (firings * sizes).sum(axis=1)
    low, high = low.clip(-most, most), high.clip(-most, most)
    columns = [kinetics.column[name] for name in invariant.boundary]
    followed = (ends[:, 0, columns] > _FLOOR * case.schedule.start[0][:, columns]).all(axis=1)
    parts = ((low + high) / 2, variance, largest, largest, (high - low) / 2, (high - low) / 2)
    return MartingaleDifferences(*((each * followed)[:, None] for each in parts))


_NEEDS: Needs = {**EXACT_METHOD, "runs that are not cut short": lambda case: not case.is_censored}
CHECK = Check("exact invariant", run, _NEEDS)
