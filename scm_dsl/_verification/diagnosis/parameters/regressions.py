"""Each kind of data as a regression: observed = prediction(parameters) + noise of about unit size.

- On a grid, a step's change is predicted by the rate equations. A few draws of the step correct
  that prediction, so it has no bias at the parameters for which the regression is set up.
- In a log, each wait gives Poisson counts at its two ends, with the trapezoid rule's weights
  (Berman and Turner 1992). Least squares that are reweighted then maximise the likelihood.
- A solver's output is predicted by the solution, in units of a correct solver's error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.firings import without_pulses
from scm_dsl._verification.inference.allowances.leap_bias import allowed_errors
from scm_dsl._verification.inference.allowances.solver_error import MARGIN, Bound, error_bound
from scm_dsl._verification.inference.compensator import watched_throughout
from scm_dsl._verification.inference.lna import mean_rates
from scm_dsl._verification.inference.step_draws import binomial_steps, restarts
from scm_dsl._verification.inference.step_scores import among_survivors
from scm_dsl._verification.reference.chain_binomial import mean_firings
from scm_dsl._verification.reference.ode_solvers import Solvers

_DRAWS = 7  # cost: their noise widens an interval by 7%
_FIRINGS_PER_UNIT = 30  # cost: the engine's firings that take as long as one predicted rate
_FEWEST_RUNS = 50  # wording: where steps are left out, the rest come from at least so many runs
_PIECES_PER_TURNOVER, _MOST_PIECES = 3, 100  # cost: the midpoint rule is stable from about 1
_MOST_STEPS = 8  # cost: a chain binomial with more between rows is predicted as if it were exact
_RIDGE = 0.02  # wording: in squared counts; it bounds the weight of a step where little can happen
_INSIDE = 1e-9  # rounding: the share of a wait that keeps its ends clear of a jump in the rates


@dataclass(frozen=True)
class Regression:
    """Values are `(steps, responses)`. Firings are `(steps, sources of noise)`."""

    predict: Callable[[Case], Floats]
    predicted: Floats
    """At the parameters for which it was set up."""
    residuals: Floats
    firings: Floats
    """Those expected."""
    slack: Floats
    """How far they may be off in a correct simulator, as a leap's are."""
    per_firing: Callable[[Floats], Floats]
    """From weights `(steps, responses, sums)` to what one more firing adds to each weighted sum."""
    whiten: Callable[[Floats], Floats] = np.asarray
    """On a grid: from changes in the counts to responses."""
    errors: Sequence[Floats] = ()
    """Residuals that a correct solver may have."""

    def gain(self, other: Case) -> float:
        """How much better another case fits: about twice the log of their likelihood ratio."""
        return self.gain_from(self.predict(other) - self.predicted)

    def gain_from(self, moved: Floats) -> float:
        return float(np.nan_to_num((moved * (2 * self.residuals - moved)).sum(), nan=-np.inf))


@dataclass(frozen=True)
class Design:
    """The part of the data that is fitted."""

    case: Case
    regression: Callable[[Case], Regression]
    """For `case` under any parameters."""


def design(case: Case, predictions: int, budget: float) -> Design | None:
    """With so few steps that these predictions work out about `budget` rates. None if none suit."""
    if not case.method.stochastic:
        bound = None if case.model.randomness.uses else case.once(error_bound)
        is_solved = bound is not None and np.isfinite(bound.allowed).all()
        return Design(case, partial(_of_solution, bound)) if bound and is_solved else None
    steps, (reactions, width) = len(case.paths.steps), case.kinetics.changes.shape
    if case.is_hidden or not steps:
        return None
    if case.paths.events:
        return _for_log(case, budget / (predictions * reactions))
    if (pieces := _pieces(case)) > _MOST_PIECES:
        return None
    cost = predictions * reactions * pieces + width * (width if case.kinetics.is_small else 1)
    cost += _DRAWS * case.firings / steps / _FIRINGS_PER_UNIT * (not case.method.discrete_time)
    case = _first_runs(case, budget / cost)
    rows = without_pulses(case, case.paths.steps[~case.is_absorbed(case.paths.steps)])
    rows = _thinned(case, rows, budget / cost)
    return Design(case, partial(of_steps, rows)) if len(rows) else None


def _first_runs(case: Case, steps: float) -> Case:
    paths = case.paths
    runs = max(int(np.searchsorted(paths.offsets, steps)), _FEWEST_RUNS)
    if runs >= paths.runs:
        return case
    return case.with_rows(paths.first(runs), np.arange(paths.offsets[runs]))


def _thinned(case: Case, rows: Ints, most: float) -> Ints:
    return rows[case.random("fitted steps").random(len(rows)) * len(rows) < most]


def of_steps(rows: Ints, case: Case) -> Regression:
    """For the steps from these rows of a grid."""
    kinetics, states, pieces = case.kinetics, case.paths.states, _pieces(case)
    sampler = (binomial_steps if case.has_every_step else restarts)(case, "parameters")
    draw = among_survivors(case, sampler)
    means = np.vstack([draw(each, _DRAWS).mean(axis=1) for each in case.blocks(rows, _DRAWS)])
    knots = case.discontinuities  # finding them again would be most of each prediction's cost
    firings = _firings(case, rows, pieces, knots)
    whiten, per_firing = _weights(case, firings)
    slack = firings * allowed_errors(case, rows) if case.is_leaping else np.zeros_like(firings)

    def predict(other: Case) -> Floats:
        return whiten(
            kinetics.drift(_firings(other, rows, _binomial_steps(other) or pieces, knots))
        )

    predicted, residuals = whiten(kinetics.drift(firings)), whiten(states[rows + 1] - means)
    return Regression(predict, predicted, residuals, firings, slack, per_firing, whiten)


def _pieces(case: Case) -> int:
    """Into how many a step is cut, to predict it."""
    return _binomial_steps(case) or max(math.ceil(_PIECES_PER_TURNOVER * case.turnover), 1)


def _binomial_steps(case: Case) -> int:
    """The most between two rows, or 0 if they are not to be followed one by one."""
    if not (case.method.discrete_time and case.dt):
        return 0
    steps = round(float(case.spans(case.paths.steps).max()) / case.dt)
    return steps * (steps <= _MOST_STEPS)


def _firings(case: Case, rows: Ints, pieces: int, knots: Floats) -> Floats:
    """Those expected in each step, by the midpoint rule or by the chain binomial's means."""
    kinetics, states, spans = case.kinetics, case.paths.states[rows], case.spans(rows)
    total, span = np.zeros((len(rows), len(kinetics.names))), spans / pieces
    dt = case.dt if _binomial_steps(case) else None
    with np.errstate(all="ignore"):  # a search may try parameters at which a rate overflows
        for piece in range(pieces):
            if dt:
                rates = kinetics.smooth(states, case.values(rows, piece * dt))
                is_inside = (piece + 0.5) * dt < spans
                firings = mean_firings(kinetics, states, rates * dt * is_inside[:, None])
            else:
                rates = kinetics.smooth(states, case.values(rows, piece * span))
                middle = (states + kinetics.drift(rates) * span[:, None] / 2).clip(0)
                firings = mean_rates(case, rows, middle, piece * span, span, knots) * span[:, None]
            total += firings
            states = (states + kinetics.drift(firings)).clip(0)
    return total


def _weights(
    case: Case, firings: Floats
) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """What whitens a change, if the firings are Poisson; and `Regression.per_firing`."""
    kinetics = case.kinetics
    if not kinetics.is_small:  # the compartments are taken as uncorrelated
        scale = (firings @ kinetics.sparse_changes.power(2) + _RIDGE) ** -0.5
        return partial(np.multiply, scale), lambda x: kinetics.changes @ (scale[..., None] * x)
    kept, _ = kinetics.basis
    changes = kinetics.changes[:, kept]
    covariance = (changes.T * firings[:, None]) @ changes
    ridge = _RIDGE + 1e-9 * firings.sum(axis=1)[:, None, None]  # lest rounding lose it
    root = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(kept))))
    return lambda x: np.einsum("kij,kj->ki", root, x[:, kept]), lambda x: changes @ (root.mT @ x)


def _for_log(log: Case, most: float) -> Design:
    case, unsure = watched_throughout(_first_runs(log, most))
    steps = case.paths.steps
    rows = _thinned(case, steps[(case.spans(steps) > 0) & ~case.has_stopped[steps]], most)
    return Design(case, partial(_of_waits, rows, unsure[rows]))


def _of_waits(rows: Ints, unsure: Mask, case: Case) -> Regression:
    kinetics, states, spans = case.kinetics, case.paths.states[rows], case.spans(rows)
    first = kinetics.identify(kinetics.changes)
    kinds = np.unique(first[kinetics.changes.any(axis=1)])  # those alike are seen as one
    ends = (_INSIDE, 1 - _INSIDE) if kinetics.reads_time else (0.5,)

    def means(other: Case) -> Floats:
        rates = (other.kinetics.propensities(states, other.values(rows, x * spans)) for x in ends)
        summed = np.hstack([each @ (first[:, None] == kinds) for each in rates])
        return np.asarray(summed * spans[:, None] / len(ends))

    expected = means(case)
    counts = np.zeros_like(expected)
    counts[:, -len(kinds) :] = kinetics.identify(case.jumps(rows))[:, None] == kinds
    scale = np.where(expected > 1e-300, expected, np.inf) ** -0.5
    return Regression(
        lambda other: scale * means(other),
        scale * expected,
        scale * (counts - expected),
        expected,
        expected * unsure[:, None],
        lambda weights: scale[..., None] * weights,
    )


def _of_solution(bound: Bound, case: Case) -> Regression:
    def predict(other: Case) -> Floats:
        solvers = Solvers(other.model, np.unique(other.paths.times))
        return np.asarray(solvers.adaptive(bound.settings).states[0][bound.index] / bound.allowed)

    predicted = predict(case)
    residuals, nothing = case.paths.states / bound.allowed - predicted, np.zeros_like(predicted)
    errors = [MARGIN * (each - bound.exact) / bound.allowed for each in bound.standard]
    slack = bound.noise / bound.allowed
    return Regression(predict, predicted, residuals, nothing, slack, np.asarray, errors=errors)
