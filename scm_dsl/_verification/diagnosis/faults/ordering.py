"""A chain binomial that applies some reactions first, and draws the others from the new counts.

The likeliest order is picked by the means that it gives. The data is then set among draws of that
order, which also tests the dependence between reactions that it brings, and a wrong rate does not.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._model.flat import stem
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.conclusion import conclude
from scm_dsl._verification.diagnosis.faults.clocks import even_gap
from scm_dsl._verification.diagnosis.parameters.regressions import of_steps
from scm_dsl._verification.inference.step_draws import StepDraws
from scm_dsl._verification.inference.step_scores import step_scores
from scm_dsl._verification.reference import chain_binomial

_MOST_LABELS, _MOST_STEPS = 8, 20  # cost: each label is tried first, at each step between two rows
_DRAWS, _MOST_VARIATES = 7, 2e7  # cost: draws of each step, and binomial variates in them all
_RANKED_STEPS = 4999  # cost: those on which the orders' means are compared
_CLEAR = 9  # wording: the fall in the sum of squares from which an order is worth drawing

Order = Sequence[Sequence[str]]
"""Stages, each with the labels of the reactions that are drawn together."""


def applied_in_turn(case: Case, alpha: float) -> Iterator[str]:
    labels = list(dict.fromkeys(map(stem, case.kinetics.names)))
    steps = round(even_gap(case) / case.dt) if case.method.discrete_time and case.dt else 0
    if not (0 < steps <= _MOST_STEPS and 1 < len(labels) <= _MOST_LABELS) or case.is_hidden:
        return
    rows = _plain_steps(case)
    if not len(rows) or not (order := _likeliest(case, rows, steps, _orders(labels))):
        return
    rows = rows[: int(_MOST_VARIATES / (_DRAWS * steps * len(case.kinetics.names)))]
    random = case.random("order")

    def draw(rows: Ints, draws: int) -> Floats:
        def move(states: Floats, expected: Floats) -> Floats:
            return chain_binomial.step(case.kinetics, states, expected, random, 1)

        after = _advance(case, rows.repeat(draws), steps, order, move)
        return after.reshape(len(rows), draws, -1)

    scores = step_scores(case, StepDraws(rows, draw, _DRAWS))
    if (conclude(replace(scores, nonlinear_mean=None), alpha, "").p_value or 0) > alpha:
        first, *rest = (joined(list(stage)) for stage in order)
        yield (
            f"{first} is applied before {', then '.join(rest)} within a step: the data passes if"
            " each is drawn from the counts that the one before has left, so draw them all from the"
            " counts at the start of the step"
        )


def _plain_steps(case: Case) -> Ints:
    """Those in which something can fire, and no timed event is due."""
    rows, times = case.paths.steps[~case.is_absorbed(case.paths.steps)], case.paths.times
    return np.asarray(rows[~case.schedule.timetable.due(times[rows], times[rows + 1])])


def _orders(labels: list[str]) -> list[Order]:
    orders: list[Order] = [[[first], [x for x in labels if x != first]] for first in labels]
    if len(labels) > 2:
        orders += [[[each] for each in labels[::way]] for way in (1, -1)]
    return orders


def _likeliest(case: Case, rows: Ints, steps: int, orders: list[Order]) -> Order | None:
    rows, kinetics = rows[:: len(rows) // _RANKED_STEPS + 1 | 1], case.kinetics
    data = of_steps(rows, case)

    def move(states: Floats, expected: Floats) -> Floats:
        return states + kinetics.drift(chain_binomial.mean_firings(kinetics, states, expected))

    together = _advance(case, rows, steps, [list(map(stem, kinetics.names))], move)
    shifts = (data.whiten(_advance(case, rows, steps, each, move) - together) for each in orders)
    gains = [data.gain_from(each) for each in shifts]
    return orders[int(np.argmax(gains))] if max(gains) > _CLEAR else None


def _advance(
    case: Case, rows: Ints, steps: int, order: Order, move: Callable[[Floats, Floats], Floats]
) -> Floats:
    """The states at the next rows. `move` takes states and expected firings to the next states."""
    assert case.dt is not None
    states, labels = case.paths.states[rows], list(map(stem, case.kinetics.names))
    for step in range(steps):
        values = case.values(rows, step * case.dt)
        for stage in order:
            rates = case.kinetics.smooth(states, values) * np.isin(labels, stage)
            states = move(states, rates * case.dt)
    return states
