"""One step of the chain binomial, or Euler-multinomial (Bretó, He, Ionides and King 2009).

Of n individuals with exits of hazards h_j that sum to H, Binomial(n, 1 - exp(-H dt)) leave, and
each takes exit j with chance h_j/H. Arrivals are Poisson. `expected` is n h_j dt, by reaction.
"""

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.reference.kinetics import Kinetics


def step(
    kinetics: Kinetics, states: Floats, expected: Floats, random: np.random.Generator, draws: int
) -> Floats:
    """The next states, `(states*draws, compartments)`."""
    sources = kinetics.sources
    assert sources is not None
    firings = np.zeros((len(sources), len(states), draws))
    for source in np.unique(sources):
        exits = np.flatnonzero(sources == source)
        if source < 0:
            firings[exits] = random.poisson(expected.T[exits, :, None], firings[exits].shape)
            continue
        counts, own = states[:, source, None], expected[:, exits]
        chance = -np.expm1(-own.sum(axis=1, keepdims=True) / counts.clip(1))
        left = random.binomial(counts.astype(np.int64), chance, firings[0].shape)
        shares = own / np.cumsum(own[:, ::-1], axis=1)[:, ::-1].clip(1e-300)
        for reaction, share in zip(exits[:-1], shares.T, strict=False):
            firings[reaction] = taken = random.binomial(left, share.clip(0, 1)[:, None])
            left = left - taken
        firings[exits[-1]] = left
    return np.repeat(states, draws, axis=0) + kinetics.drift(firings.reshape(len(sources), -1).T)


def mean_firings(kinetics: Kinetics, states: Floats, expected: Floats) -> Floats:
    """`(states, reactions)`. Where no chain binomial fits the model, they are those `expected`."""
    if (sources := kinetics.sources) is None:
        return expected
    with np.errstate(all="ignore"):
        hazards = expected @ -kinetics.sparse_changes.minimum(0) / states
        shares = np.nan_to_num(-np.expm1(-hazards) / hazards, nan=1.0)
    return np.asarray(expected * np.where(sources >= 0, shares[:, sources], 1))


def moments(kinetics: Kinetics, states: Floats, expected: Floats) -> tuple[Floats, Floats, Floats]:
    """The change's mean; and in `kinetics.basis`, its sensitivities and its covariance."""
    sources = kinetics.sources
    assert sources is not None
    rivals = (sources[:, None] == sources) & (sources >= 0)
    counts = np.where(sources >= 0, states[:, sources], np.inf).clip(1)
    hazard = expected / counts
    total = (hazard @ rivals).clip(1e-300)
    leaving = -np.expm1(-total) / total
    firings = expected * leaving
    own = firings[:, None] * np.eye(len(sources))
    crowding = expected * (np.exp(-total) - leaving) / total
    sensitivity = own + rivals * crowding[..., None] * hazard[:, None]
    covariance = own - rivals * (firings / counts)[..., None] * firings[:, None]
    changes = kinetics.changes[:, kinetics.basis[0]]
    return kinetics.drift(firings), changes.T @ sensitivity, changes.T @ covariance @ changes
