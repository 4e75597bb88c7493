"""The chain binomial beside NumPy vectorised over runs."""

import numpy as np

from benchmarks.speed import networks
from benchmarks.speed.networks import CONTACT, GAMMA, GROUPS, SIGMA, Q
from benchmarks.speed.rivals import ours
from benchmarks.speed.timing import race, require_agreement, show

DT = 0.25
GROUP_SIZE = 60_000_000 // GROUPS


def _by_days(step, first, days, runs, seed):
    rng, state = np.random.default_rng(seed), [np.full((runs, *np.shape(x)), x) for x in first]
    out = np.empty((days + 1, len(state), *state[0].shape), np.int64)
    out[0] = state
    for day in range(1, days + 1):
        for _ in range(round(1 / DT)):
            state = step(rng, *state)
        out[day] = state
    return lambda: np.moveaxis(out, 2, 0).reshape(runs, days + 1, -1)


def numpy_sir(runs, seed):
    def step(rng, S, I, R):
        infected = rng.binomial(S, -np.expm1(-0.28 * DT / 1000 * I))
        recovered = rng.binomial(I, -np.expm1(-0.14 * DT))
        return S - infected, I + infected - recovered, R + recovered

    return _by_days(step, (990, 10, 0), 100, runs, seed)


def numpy_nation(runs, seed):
    weights = (Q * DT / GROUP_SIZE * CONTACT).T

    def step(rng, S, E, I, R):
        infected = rng.binomial(S, -np.expm1(-(I @ weights)))
        onset = rng.binomial(E, -np.expm1(-SIGMA * DT))
        recovered = rng.binomial(I, -np.expm1(-GAMMA * DT))
        return S - infected, E + infected - onset, I + onset - recovered, R + recovered

    first = [np.full(GROUPS, count) for count in (GROUP_SIZE - 2, 0, 2, 0)]
    return _by_days(step, first, 365, runs, seed)


def chain_binomial():
    nation = networks.age_seir(GROUP_SIZE, until=365)._replace(name="60 million in 16 groups")
    rows = []
    for case, by_hand, runs in ((networks.sir(), numpy_sir, 10_000), (nation, numpy_nation, 1000)):
        rivals = {"scm-dsl": ours(case, method="binomial", dt=DT), "NumPy": by_hand}
        timings = race(rivals, runs=runs)
        require_agreement(timings)
        mine, theirs = (1e6 * timing.seconds for timing in timings.values())
        rows.append([case.name, f"{runs:,}", mine, theirs, f"{theirs / mine:.1f}×"])
    show("Chain binomial at dt = 0.25, in µs a run", ["model", "runs", *rivals, "lead"], rows)
