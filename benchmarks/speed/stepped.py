"""Methods with a fixed step, beside NumPy vectorised over runs."""

import tempfile

import numpy as np

from benchmarks.speed import networks
from benchmarks.speed.networks import CONTACT, DISTRICT_BETA, DISTRICT_SIZE, GAMMA, SIGMA, Q
from benchmarks.speed.rivals import ours
from benchmarks.speed.timing import race, require_agreement, show

DT, DAYS = 0.25, 100
GROUP_SIZE, DISTRICTS = 3_000_000, 300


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


def _chain_step(weights):
    def step(rng, S, E, I, R):
        infected = rng.binomial(S, -np.expm1(-(I @ weights)))
        onset = rng.binomial(E, -np.expm1(-SIGMA * DT))
        recovered = rng.binomial(I, -np.expm1(-GAMMA * DT))
        return S - infected, E + infected - onset, I + onset - recovered, R + recovered

    return step


def _leap_step(weights):
    """The usual leap, in which a draw is cut to what its compartment holds."""

    def step(rng, S, E, I, R):
        infected = np.minimum(rng.poisson(S * (I @ weights)), S)
        onset = np.minimum(rng.poisson(SIGMA * DT * E), E)
        recovered = np.minimum(rng.poisson(GAMMA * DT * I), I)
        return S - infected, E + infected - onset, I + onset - recovered, R + recovered

    return step


def numpy_seir(kind, contacts, size, exposed=0, ill=2):
    """`contacts` is the rate at which each group meets each other."""
    step = kind(np.ascontiguousarray((DT / size * contacts).T))
    first = [np.full(len(contacts), count) for count in (size - exposed - ill, exposed, ill, 0)]
    return lambda runs, seed: _by_days(step, first, DAYS, runs, seed)


def fixed_steps(title="Fixed steps of 0.25"):
    nation = networks.age_seir(GROUP_SIZE, until=DAYS)._replace(name="16 groups of 3 million")
    chain = numpy_seir(_chain_step, Q * CONTACT, GROUP_SIZE)
    # Under ten, our counts move one at a time and NumPy's still leap, so the answers would differ.
    seeded = networks.age_seir(GROUP_SIZE, DAYS, 100, 100)._replace(name=nation.name)
    leaps = numpy_seir(_leap_step, Q * CONTACT, GROUP_SIZE, 100, 100)
    contacts = DISTRICT_BETA * networks.commuting(DISTRICTS)
    by_matrix = numpy_seir(_chain_step, contacts, DISTRICT_SIZE)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        country = networks.districts(DISTRICTS, folder, until=DAYS)
        for method, case, by_hand, runs, rounds in (
            ("binomial", networks.sir(), numpy_sir, 10_000, 5),
            ("binomial", nation, chain, 512, 5),
            ("binomial", country, by_matrix, 32, 5),
            ("binomial", country, by_matrix, 1, 15),
            ("tau", seeded, leaps, 512, 5),
        ):
            rivals = {"scm-dsl": ours(case, method=method, dt=DT), "NumPy": by_hand}
            timings = race(rivals, runs=runs, rounds=rounds)
            require_agreement(timings)
            mine, theirs = (1e6 * timing.seconds for timing in timings.values())
            rows.append([method, case.name, f"{runs:,}", mine, theirs, f"{theirs / mine:.1f}×"])
    show(f"{title}, in µs a run", ["method", "model", "runs", *rivals, "lead"], rows)
