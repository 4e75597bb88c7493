"""The weights of the scores, from the linear noise approximation (LNA) of each step.

With propensities a(x), changes S (a column for each reaction) and the Jacobian J of S a(x), the
change over a step is about normal. From 0, its mean m, its sensitivities G to relative errors in
the rates, and its covariance V follow

    m' = S a,        G' = J G + S diag(a),        V' = J V + V J^T + S diag(a) S^T

(van Kampen 2007; Komorowski, Costa, Rand and Stumpf 2011). The score of a residual r is then W r,
with W = G^T V^-1, and the Fisher information is W G. W depends only on where the step starts, so
nothing here bears on validity.
"""

import math
from typing import Protocol

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.reference import chain_binomial
from scm_dsl._verification.reference.kinetics import Kinetics, Values

COPIES = 32  # cost: a step's matrices are taken to hold at most so many states' worth of numbers
_RIDGE = 1e-4  # power: in squared counts; it keeps W finite where nothing is expected to move
_RELATIVE_RIDGE = 1e-9  # power: the same where V is so large that rounding would lose `_RIDGE`
_MOST_VARIANCE = 1e18  # power: a step beyond this has exploded, and gets no weight
_PIECES_PER_RUN = 48  # power: J is frozen over each piece, so a run of few rows is cut finer
_STIFF, _PIECES_IF_STIFF = 4, 8  # power: a piece with more turnover than this is cut finer too
_NUDGE = 0.25  # power: in individuals, for the finite differences of J
_MOST_DOUBLINGS = 40  # cost: enough for rates that are 1e12 times as fast as the rows


class Sensitivities(Protocol):
    """A block of steps. Errors in rates are relative: 0.01 is 1% high."""

    flow: Floats
    """The expected change in the counts."""
    information: Floats
    """`(steps, reactions)`: the diagonal of the Fisher information."""

    def scores(self, residuals: Floats) -> Floats:
        """From `(steps, compartments, draws)` to `(steps, reactions, draws)`."""

    def shift(self, errors: Floats, *, worst: bool = False) -> Floats:
        """The mean scores, W G errors; with `worst`, the largest for errors of either sign."""

    def fisher(self) -> Floats:
        """The Fisher information of all the steps. Only for a network that `is_small`."""


def sensitivities(case: Case, rows: Ints, multipliers: Floats | float = 1.0) -> Sensitivities:
    """Of the steps from these rows, with the rates multiplied."""
    kinetics, states, spans = case.kinetics, case.paths.states[rows], case.spans(rows)
    if not kinetics.is_small:
        rates = kinetics.smooth(states, case.values(rows, spans / 2)) * multipliers
        return _SparseLna(kinetics, rates * spans[:, None])
    with np.errstate(all="ignore"):  # an overflow in one step only drops that step's weights
        if case.has_every_step:
            rates = kinetics.propensities(states, case.values(rows)) * multipliers
            moments = chain_binomial.moments(kinetics, states, rates * spans[:, None])
            return _DenseLna(kinetics.basis[0], *moments)
        pieces = math.ceil(_PIECES_PER_RUN / np.diff(case.paths.offsets).max())
        if case.turnover > _STIFF * pieces:
            pieces = max(pieces, _PIECES_IF_STIFF)
        return _DenseLna(kinetics.basis[0], *_diffusion(case, rows, pieces, multipliers))


class _DenseLna:
    def __init__(self, kept: Ints, flow: Floats, sensitivity: Floats, covariance: Floats) -> None:
        self._kept = kept
        sound = np.isfinite(sensitivity).all(axis=(1, 2))
        sound &= (np.abs(covariance) < _MOST_VARIANCE).all(axis=(1, 2))
        sensitivity[~sound], covariance[~sound], flow[~sound] = 0, 0, 0
        ridge = _RIDGE + _RELATIVE_RIDGE * np.abs(covariance).max(axis=(1, 2), initial=0)
        covariance = covariance + ridge[:, None, None] * np.eye(len(self._kept))
        self._weights = np.ascontiguousarray(np.linalg.solve(covariance, sensitivity).mT)
        self._fisher = self._weights @ sensitivity
        self.flow = flow
        self.information: Floats = self._fisher.diagonal(axis1=1, axis2=2)

    def scores(self, residuals: Floats) -> Floats:
        return np.asarray(self._weights @ residuals[:, self._kept])

    def shift(self, errors: Floats, *, worst: bool = False) -> Floats:
        fisher = np.abs(self._fisher) if worst else self._fisher
        return np.asarray((fisher @ errors[..., None])[..., 0])

    def fisher(self) -> Floats:
        return np.asarray(self._fisher.sum(axis=0))


class _SparseLna:
    """For large networks: compartments are taken as uncorrelated, and rates as frozen."""

    def __init__(self, kinetics: Kinetics, firings: Floats) -> None:
        self._changes, self._firings = kinetics.sparse_changes, firings
        self._variance = firings @ self._changes.power(2) + _RIDGE
        self.flow = kinetics.drift(firings)
        self.information: Floats = firings**2 * ((1 / self._variance) @ self._changes.power(2).T)

    def scores(self, residuals: Floats) -> Floats:
        steps, width, draws = residuals.shape
        scaled = (residuals / self._variance[..., None]).swapaxes(0, 1).reshape(width, -1)
        summed = (self._changes @ scaled).reshape(-1, steps, draws).swapaxes(0, 1)
        return np.asarray(summed * self._firings[..., None])

    def shift(self, errors: Floats, *, worst: bool = False) -> Floats:
        changes = abs(self._changes) if worst else self._changes
        moved = (self._firings * errors) @ changes
        return np.asarray(self._firings * ((moved / self._variance) @ changes.T))

    def fisher(self) -> Floats:
        raise TypeError("a large network has no matrix of Fisher information")


def _diffusion(
    case: Case, rows: Ints, pieces: int, multipliers: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """m, G and V, with J frozen over each piece of a step."""
    kinetics = case.kinetics
    kept, lift = kinetics.basis
    changes = kinetics.changes[:, kept]
    start = states = case.paths.states[rows]
    span = case.spans(rows) / pieces
    sensitivity = np.zeros((len(rows), *changes.T.shape))
    covariance = np.zeros((len(rows), len(kept), len(kept)))
    for piece in range(pieces):
        values = case.values(rows, (piece + 0.5) * span)
        rates, gradients = (each * multipliers for each in _gradients(kinetics, states, values))
        jacobian = (lift @ gradients @ changes).mT
        propagator = _Propagator(jacobian, span)
        transition, integral = propagator.transition, propagator.integral
        move = (integral @ (rates @ changes)[..., None])[..., 0] @ lift
        middle = mean_rates(
            case, rows, (states + move / 2).clip(0), piece * span, span, case.discontinuities
        )
        middle *= multipliers
        sensitivity = transition @ sensitivity + (integral @ changes.T) * middle[:, None]
        added = propagator.covariance((changes.T * middle[:, None]) @ changes)
        covariance = transition @ covariance @ transition.mT + added if piece else added
        states = (states + move).clip(0)
    return states - start, sensitivity, covariance


def mean_rates(
    case: Case, rows: Ints, states: Floats, delay: Floats, span: Floats, knots: Floats
) -> Floats:
    """The propensities, averaged between the `knots`, so that a short pulse is not missed."""
    rates = case.kinetics.smooth(states, case.values(rows, delay + span / 2))
    starts = case.paths.times[rows] + delay
    first, after = np.searchsorted(knots, starts, "right"), np.searchsorted(knots, starts + span)
    cut = np.flatnonzero(after > first)
    rates[cut], begun = 0, np.zeros(len(cut))
    for passed in range(int((after - first).max(initial=0)) + 1 if len(cut) else 0):
        knot = np.append(knots, np.inf)[np.minimum(first[cut] + passed, len(knots))]
        ended = np.minimum(knot - starts[cut], span[cut])
        values = case.values(rows[cut], delay[cut] + (begun + ended) / 2)
        share = (ended - begun) / span[cut]
        rates[cut] += case.kinetics.smooth(states[cut], values) * share[:, None]
        begun = ended
    return rates


def _gradients(kinetics: Kinetics, states: Floats, values: Values) -> tuple[Floats, Floats]:
    """The propensities, and their differences `(steps, compartments, reactions)`."""
    width = states.shape[1]
    rates = kinetics.smooth(states + _NUDGE * np.eye(width + 1, width, -1)[:, None], values)
    return rates[0], (rates[1:] - rates[0]).swapaxes(0, 1) / _NUDGE


class _Propagator:
    """The transition matrix exp(J h) and its integral, by scaling and squaring a Taylor series."""

    def __init__(self, jacobian: Floats, span: Floats) -> None:
        size = np.nan_to_num(np.abs(jacobian).sum(axis=2).max(axis=1, initial=0) * span)
        doublings = np.ceil(np.log2(np.maximum(size, 1))).clip(0, _MOST_DOUBLINGS)
        self._short = (span / 2**doublings)[:, None, None]
        identity = np.eye(jacobian.shape[1])
        step = jacobian * self._short
        square = step @ step
        mean = identity + step / 2 + square / 6
        self._half = identity + step / 2 + square / 8
        self.transition: Floats = identity + step @ mean
        self.integral: Floats = mean * self._short
        self._doublings = []
        for done in range(int(doublings.max(initial=0))):
            more = np.flatnonzero(doublings > done)
            by = self.transition[more]
            self._doublings.append((more, by))
            self.integral[more] += by @ self.integral[more]
            self.transition[more] = by @ by

    def covariance(self, noise: Floats) -> Floats:
        """What builds up from this much noise in a unit of time."""
        covariance: Floats = self._half @ noise @ self._half.mT * self._short
        for more, by in self._doublings:
            covariance[more] += by @ covariance[more] @ by.mT
        return covariance
