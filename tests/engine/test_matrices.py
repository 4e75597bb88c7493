"""Large sums over strata, which run as matrix products, against NumPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import scm_dsl
from tests.engine.support import LEVEL, simulator, with_slow

N = 53  # a multiple of no panel's height
RANDOM = np.random.default_rng(1)
C, X, Y = RANDOM.random((N, N)).round(3), RANDOM.integers(1, 99, N), RANDOM.integers(1, 99, (2, N))
A, B = np.ogrid[1 : N + 1, 1 : N + 1]
HEAD = f"""
dim g = 1..{N}
dim sex = f, m
param C[g, g] = {C.tolist()}, reach = 7, probe[g] = 0, still = 0
param W[a in g, b in g] = C[a, b]/sum(C[a, c] for c in g)
init X[g] = {X.tolist()}, Y[sex, g] = {Y.tolist()}
let K[a in g, b in g] = exp(-abs(a - b)/reach)
[a in g]: X[a] -> @ still
[a in g]: Y[m, a] -> @ still
"""
SUMS = {
    "sum(C[a, b]*X[b] for b in g)": C @ X,
    "sum(2*X[a]*C[b, a]*(X[b] + 1)/Y[m, b]/reach for b in g)": 2 * X * (C.T @ ((X + 1) / Y[1])) / 7,
    "sum(X[b]/(a - b)^2 for b in g if b != a)": (A != B) / ((A - B) ** 2 + (A == B)) @ X,
    "sum(C[a, b]*X[b]/(b - 1) for b in g if b > 1)": C[:, 1:] @ (X[1:] / np.arange(1, N)),
    "sum(W[a, b]*X[b] - K[a, b]*Y[m, b] for b in g) + C[a, a]": (
        C / C.sum(axis=1, keepdims=True) @ X - np.exp(-abs(A - B) / 7) @ Y[1] + C.diagonal()
    ),
    "sum(sum(C[a, b]*Y[s, b] for b in g)^2 for s in sex)": ((Y @ C.T) ** 2).sum(axis=0),
    "sum(C[a, b]*sum(C[c, b]*X[c] for c in g) for b in g)": C @ C.T @ X,
    "sum(C[a, b]*b for b in g)": C @ np.arange(1, N + 1),
    "sum(C[a, b]*abs(X[b] - X[a]) for b in g)": (C * abs(X - X[:, None])).sum(axis=1),
}
PROBED = HEAD + "".join(
    f"let sum{k}[a in g] = {text}\nat {k}: probe[a in g] = sum{k}[a]\n"
    for k, text in enumerate(SUMS)
)
EPIDEMIC = f"""
dim g = 1..{N}
param C[g, g] = {C.tolist()}, beta = 2e-4
init S[g] = 100, I[g] = 0, X[g] = {X.tolist()}
let season[b in g] = 1 + cos(t + b)
[a in g]: S[a] -> I[a] @ beta*sum(C[a, b]*(I[b]*0 + X[b])*season[b] for b in g)
"""


def test_only_the_sum_that_cannot_be_split_is_written_out():
    compact = scm_dsl.parse(PROBED)._network.compact
    assert {"C", "W", "K"} < {each.name for each in compact.matrices}
    sizes = {each.name: len(repr(each.value)) for each in compact.lets}
    assert [sizes[f"sum{k}[9]"] > 2000 for k in range(len(SUMS))] == [False] * 8 + [True]


@pytest.mark.slow
@pytest.mark.parametrize("runs", with_slow([1, 20], 20))
def test_products_in_numpy_and_in_a_kernel(runs):
    paths = simulator(PROBED).simulate(method="binomial", dt=1, runs=runs, times=range(len(SUMS)))
    for k, expected in enumerate(SUMS.values()):
        np.testing.assert_allclose(paths[f"sum{k}"][-1, 0], expected, rtol=1e-11)
        np.testing.assert_allclose(paths["probe"][-1, k], expected, rtol=1e-11)


def test_overrides_and_sweeps_reach_the_matrices():
    options = {"method": "binomial", "dt": 1, "times": [0, 4]}
    changed = C.T.copy()
    changed[1, 2] = 5
    paths = simulator(PROBED).simulate(
        params={"C": C.T, "C[2,3]": 5}, sweep={"reach": [1, 2, 3]}, **options
    )
    assert (paths["C"][2, 1] == changed).all()
    for run, reach in enumerate([1, 2, 3]):
        weights, kernel = changed / changed.sum(axis=1, keepdims=True), np.exp(-abs(A - B) / reach)
        expected = [changed @ X, weights @ X - kernel @ Y[1] + C.diagonal()]
        np.testing.assert_allclose(paths["probe"][run], expected, rtol=1e-11)
        np.testing.assert_allclose(paths["sum4"][run, 0], expected[1], rtol=1e-11)
    for name, message in (("C[0,1]", "there is no parameter"), ("K", "K is a let")):
        with pytest.raises(scm_dsl.InputError, match=message):
            simulator(PROBED).simulate(params={name: 1}, **options)


@pytest.mark.slow
def test_a_run_is_the_same_alone_and_in_a_pack():
    options = {"method": "binomial", "dt": 0.5, "times": [3], "seed": 1, "runs": 20}
    pack = simulator(EPIDEMIC).simulate(**options).states
    assert (simulator(EPIDEMIC).simulate(select=range(7, 9), **options).states == pack[7:9]).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gillespie", "tau"])
def test_terms_that_read_the_time_are_bounded(method):
    """Each `S[a]` is binomial, with the integral of its hazard. The level is 1e-6."""
    paths = simulator(EPIDEMIC).simulate(method=method, runs=40, times=[2], seed=1)
    b = np.arange(1, N + 1)

    def p_value(hazards):
        escape = np.exp(-2e-4 * hazards)
        z = (paths["S"][:, 0].mean(axis=0) - 100 * escape) / np.sqrt(2.5 * escape * (1 - escape))
        return stats.chi2.sf(z @ z, N)

    exposure = X * (2 + np.sin(2 + b) - np.sin(b))
    assert p_value(C @ exposure) > LEVEL
    assert p_value(C.T @ exposure) < LEVEL


@pytest.mark.slow
def test_the_ode_agrees_with_scipy():
    text = EPIDEMIC.replace("I[b]*0", "I[b]")
    found = simulator(text).simulate(method="ode", times=[3])["S"][0, 0]

    def slope(t, s):
        return -2e-4 * s * (C @ ((100 - s + X) * (1 + np.cos(t + np.arange(1, N + 1)))))

    expected = solve_ivp(slope, (0, 3), np.full(N, 100.0), rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(found, expected, rtol=1e-7)
