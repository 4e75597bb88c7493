"""A case under other parameters, and what each parameter does to the rates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from scm_dsl._expr.nodes import Call, Expr, names_in, walk
from scm_dsl._expr.operators import COMPARISONS, ROUNDINGS, TABLES
from scm_dsl._io.trajectories.observed import Ints
from scm_dsl._model.evaluate import propensities, starting_parameters
from scm_dsl._model.flat import FlatNetwork, stem
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.reference.model import ReferenceModel

_MOST_PARAMETERS = 24  # cost: each is one more prediction of every step
_JUMPING = COMPARISONS | ROUNDINGS | TABLES
_NUDGE = 1e-3  # rounding: the share of a value for a finite difference, far above a solver's error
_SAMPLED_ROWS = 199  # cost: enough to see how a rate depends on a parameter
_CONSTANT = 1e-9  # rounding: ratios that are this close are the same


def free_parameters(case: Case) -> list[str]:
    """Those that can move a rate, and are neither drawn nor computed from others. Scalars first."""
    network, model = case.network, case.model
    exprs = [each.rate for each in network.reactions]
    for event in network.events:
        exprs += [value for name, value in event.assignments if name not in case.kinetics.column]
        exprs += [event.condition] * event.timed
    read = _read_by(case, exprs) - _read_by(case, [x.condition for x in case.schedule.triggers])
    free = [
        each.name
        for each in network.parameters
        if each.name in read and each.name not in model.randomness.uses
        if each.name in model.given or not names_in(each.value)
    ]
    return sorted(free, key=lambda name: name != stem(name))[:_MOST_PARAMETERS]


def _read_by(case: Case, exprs: Iterable[Expr]) -> set[str]:
    """Directly, or through the parameters that are computed from them."""
    read = names_in(*map(case.network.expand, exprs))
    for each in reversed(case.network.parameters):
        if each.name in read and each.name not in case.model.given:
            read |= names_in(each.value)
    return read


def with_parameters(case: Case, moved: Mapping[str, float]) -> Case:
    """Parameters that are computed from these follow them. The initial counts stay."""
    model = case.model
    given = {name: model.values[name] for name in model.given} | dict(moved)
    with np.errstate(all="ignore"):
        found = starting_parameters(case.network.at_means, given)
    values = {**model.values, **{name: float(value) for name, value in found.items()}}
    return replace(case, model=ReferenceModel(case.network, values, model.given))


def nudge(case: Case, name: str) -> float:
    return _NUDGE * (abs(case.model.values[name]) or 1.0)


def sets_a_time(case: Case, name: str) -> bool:
    """Whether it moves a discontinuity. The data is then no smooth function of it."""
    if not len(case.discontinuities):
        return False
    moved = with_parameters(case, {name: case.model.values[name] + nudge(case, name)})
    changed = {x for x, value in case.model.values.items() if moved.model.values[x] != value}
    if changed.isdisjoint(_read_by_jumps(case.network)):
        return False  # which spares the search for them
    return not np.array_equal(moved.discontinuities, case.discontinuities)


def _read_by_jumps(network: FlatNetwork) -> set[str]:
    """The names that events read, or that stand under an operator that can jump."""
    parts = [part for event in network.events for part in (event.condition, *event.values)]
    repeats = (event.repeat for event in network.events if event.repeat)
    parts += [part for each in repeats for part in (each.period, each.until) if part]
    rates = (network.expand(each.flux) for each in network.reactions)
    parts += [node for node in walk(*rates) if isinstance(node, Call) and node.op in _JUMPING]
    return names_in(*map(network.expand, parts))


def lowest(case: Case, name: str) -> float:
    """0 if a negative value would make a rate negative, or undefined. Otherwise there is none."""
    moved, rows = with_parameters(case, {name: -(case.model.values[name] or 1.0)}), _some_rows(case)
    with np.errstate(all="ignore"):
        rates = propensities(case.network, case.paths.states[rows], moved.values(rows))
    return -np.inf if (rates >= 0).all() or case.model.values[name] < 0 else 0.0


def scaled_labels(case: Case, name: str) -> set[str]:
    """The labels of the reactions that it multiplies by a constant, if that is all that it does."""
    moved = with_parameters(case, {name: case.model.values[name] + nudge(case, name)})
    rows = _some_rows(case)
    before, after = (
        each.kinetics.smooth(case.paths.states[rows], each.values(rows)) for each in (case, moved)
    )
    factors = (after.sum(axis=0) + 1e-300) / (before.sum(axis=0) + 1e-300)
    if not np.allclose(after, factors * before, rtol=_CONSTANT, atol=0):
        return set()
    return {stem(case.kinetics.names[at]) for at in np.flatnonzero(abs(factors - 1) > _CONSTANT)}


def _some_rows(case: Case) -> Ints:
    steps = case.paths.steps
    return steps[:: len(steps) // _SAMPLED_ROWS + 1 | 1]
