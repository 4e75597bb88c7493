"""Exact likelihoods of a small SIR epidemic, by the forward algorithm. It uses nothing of ours.

A state is (S, I). An interval's infections are the fall in S, so incidence needs no more.
"""

import numpy as np
from scipy import linalg, stats

N, FIRST = 14, (12, 2)
STATES = np.array([(s, i) for s in range(FIRST[0] + 1) for i in range(N - s + 1)])
PLACE = {tuple(state): at for at, state in enumerate(STATES)}
S, I = STATES.T
TEXT = """
    param beta = 1.2, gamma = 0.4, rho = 0.7
    init S = 12, I = 2
    infection: S + I -> 2 I @ beta*I/14
    I -> @ gamma
    observe ill ~ Binomial(I, rho)
    observe cases ~ Poisson(0.1 + rho*incidence(infection))
    time 0 to 8
"""
NAN = np.nan
PREVALENCE = {"time": [1, 2, 3, 4.5, 6], "ill": [2, 4, NAN, 3, 1]}
INCIDENCE = {"time": [1, 2, 3, 4.5, 6], "cases": [2, NAN, 3, 1, 0]}


def exact_transitions(beta, gamma, span):
    rates = np.zeros((len(STATES), len(STATES)))
    for at, (s, i) in enumerate(STATES):
        if s and i:
            rates[at, PLACE[s - 1, i + 1]] = beta * s * i / N
        if i:
            rates[at, PLACE[s, i - 1]] = gamma * i
    return linalg.expm(span * (rates - np.diag(rates.sum(axis=1))))


def binomial_transitions(beta, gamma, span, dt=0.5):
    infected = S[:, None] - S
    recovered = I[:, None] + infected - I
    step = stats.binom.pmf(infected, S[:, None], -np.expm1(-beta * I[:, None] / N * dt))
    step *= stats.binom.pmf(recovered, I[:, None], -np.expm1(-gamma * dt))
    return np.linalg.matrix_power(step, round(span / dt))


def weighted_transitions(data, transitions, beta=1.2, gamma=0.4, rho=0.7):
    """For each row, the chance of going from each state to each, and of then seeing the row."""
    spans = np.diff(data["time"], prepend=0)
    matrices = {span: transitions(beta, gamma, span) for span in set(spans)}
    for row, span in enumerate(spans):
        matrix = matrices[span]
        if not np.isnan(ill := data.get("ill", [NAN] * 99)[row]):
            matrix = matrix * stats.binom.pmf(ill, I, rho)
        if not np.isnan(cases := data.get("cases", [NAN] * 99)[row]):
            matrix = matrix * stats.poisson.pmf(cases, 0.1 + rho * (S[:, None] - S).clip(0))
        yield matrix


def forward(data, transitions, **values):
    """The log-likelihood, and the chance of each state at each row given all the data."""
    matrices = list(weighted_transitions(data, transitions, **values))
    ahead, behind = [np.eye(len(STATES))[PLACE[FIRST]]], [np.ones(len(STATES))]
    for first, last in zip(matrices, reversed(matrices), strict=True):
        ahead.append(ahead[-1] @ first)
        behind.insert(0, last @ behind[0])
    likelihood = ahead[-1].sum()
    return np.log(likelihood), (np.array(ahead) * behind)[1:] / likelihood
