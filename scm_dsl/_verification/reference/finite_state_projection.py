"""The distribution of a small population, by finite state projection (Munsky and Khammash 2006).

The master equation p' = Q p is solved on the states nearest the start, and what leaves them is
lost. Each chance is then too low, by no more than the total that was lost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.reference.model import ReferenceModel

MOST_STATES = 8000  # cost: they are found in well under a second
_MOST_LAYERS = 300  # cost: in firings from the start, each a pass of the search
_MOST_REACTIONS = 64  # cost: each state has so many neighbours
_MOST_WORK, _OVERHEAD = 3e8, 5000  # cost: in entries of Q times its products; and a product's own
MOST_LOST = 1e-6  # power: the test allows for what is lost


@dataclass(frozen=True)
class StateDistribution:
    states: Floats
    chances: Floats
    """`(times, states)`. A row sums to less than 1 by the chance of having left `states`."""


def suits(model: ReferenceModel) -> bool:
    """Whether the model is small, and the same at all times and in all runs."""
    kinetics = model.kinetics
    changes = bool(model.network.events) or kinetics.reads_time or model.randomness.uses
    return not changes and max(kinetics.changes.shape) <= _MOST_REACTIONS


def is_hopeless(ranges: Floats) -> bool:
    """Whether independent counts with these ranges have too many states, even in one corner."""
    return math.prod(float(size + 1) / (k + 1) for k, size in enumerate(ranges)) > MOST_STATES


def scaled_down(model: ReferenceModel, population: int) -> ReferenceModel | None:
    """With about so many individuals, unless more compartments than that start with some."""
    counts = model.overrides["init"]
    share = min(1.0, population / max(sum(counts.values()), 1))
    init = {name: max(round(count * share), 1) for name, count in counts.items() if count > 0}
    if len(init) > population:
        return None
    return ReferenceModel(model.network, {**model.values, **init}, model.given)


def early_times(model: ReferenceModel, firings: float, count: int) -> list[float]:
    """Round times, up to when the rates at the start give about so many firings; or none."""
    rate = model.kinetics.propensities(model.schedule.start[0], model.values).sum()
    if not rate > 0:
        return []
    time = model.network.time
    gap = float(f"{min(firings / rate, time.stop - time.start) / count:.1g}")
    return [float(f"{time.start + k * gap:.12g}") for k in range(1, count + 1)]


def solve(model: ReferenceModel, times: Floats) -> StateDistribution | None:
    """For a model that `suits`. None if too many states are likely."""
    states, rates = generator(model)
    spans = np.diff(times, prepend=model.network.time.start)
    if is_dear(rates, spans.sum()):
        return None
    chances = [np.eye(1, len(states))[0]]
    for span in spans:
        chances.append(expm_multiply(rates * span, chances[-1]).clip(0))
        if chances[-1].sum() < 1 - MOST_LOST:
            return None
    return StateDistribution(states, np.array(chances[1:]))


def generator(model: ReferenceModel) -> tuple[Floats, sparse.csr_array]:
    """The states, of which the first is the start, and Q."""
    numbers, moves = {model.schedule.start[0][0].round().tobytes(): 0}, []
    totals: list[float] = []
    for rates, targets in _explore(model, numbers):
        sources, reactions = np.nonzero(rates)
        moves.append((targets, sources + len(totals), rates[sources, reactions]))
        totals += rates.sum(axis=1).tolist()
    size = len(totals)
    rows, columns, rates = map(np.concatenate, zip(*moves, strict=True))
    inside = rows < size
    arrivals = sparse.csr_array((rates[inside], (rows[inside], columns[inside])), (size, size))
    states = np.frombuffer(b"".join(numbers)).reshape(len(numbers), -1)
    return states[:size], arrivals - sparse.diags_array(totals)


def is_dear(rates: sparse.csr_array, span: float) -> bool:
    """Whether it would take too long to follow this Q for so long."""
    return bool((rates.nnz + _OVERHEAD) * -rates.diagonal().min() * span > _MOST_WORK)


def _explore(
    model: ReferenceModel, numbers: dict[bytes, int]
) -> Iterator[tuple[Floats, np.ndarray]]:
    """Breadth first, numbering states: each layer's propensities, and where they lead."""
    kinetics, done = model.kinetics, 0
    layer = list(numbers)
    for _ in range(_MOST_LAYERS):
        states = np.frombuffer(b"".join(layer)).reshape(len(layer), -1)
        rates = kinetics.propensities(states, model.values)
        sources, reactions = np.nonzero(rates)
        keys = [each.tobytes() for each in states[sources] + kinetics.changes[reactions] + 0.0]
        done += len(layer)
        layer = [key for key in dict.fromkeys(keys) if key not in numbers]
        yield rates, np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        if not layer or done + len(layer) > MOST_STATES:
            return
