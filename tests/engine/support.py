"""Models for the engine's tests, and exact tests of their output.

Each statistical assertion has level 1e-6, so those of the whole folder together are under 1e-3.
"""

from functools import cache
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from scm_dsl._codegen import model_source, stochastic
from scm_dsl._engine import Simulator
from scm_dsl._engine.cache import model_from
from scm_dsl._io.files import bundled

LEVEL = 1e-6
KERNELS = ["lanes", "tree"]
# The options of each stochastic method, for tests that hold for all of them.
STOCHASTIC = {
    "gillespie": {},
    "binomial": {"method": "binomial", "dt": 0.25},
    "tau": {"method": "tau"},
    "fixed tau": {"method": "tau", "dt": 0.25},
}
EVERY_METHOD = {**STOCHASTIC, "ode": {"method": "ode"}}


def with_slow(cases, *slow):
    """The cases for `parametrize`. Each needs a kernel compiled, so some are left to CI."""
    marks = pytest.mark.slow
    return [pytest.param(case, marks=marks) if case in slow else case for case in cases]


@pytest.fixture(params=with_slow(["kernel first", "scipy"], "scipy"))
def each_ode_solver(request, monkeypatch):
    """The kernel may leave any solution to SciPy, so SciPy's path must be right by itself."""
    if request.param == "scipy":
        monkeypatch.setattr("scm_dsl._runtime.methods.ode._vigilances", lambda spec: [])


def text_of(name):
    return (bundled("models") / f"{name}.scm").read_text(encoding="utf-8")


@cache
def simulator(text, kernel="lanes"):
    """With "tree", even a small model gets the kernel for large ones."""
    network = scm_dsl.parse(text)._network.compact
    if kernel == "lanes":
        return Simulator.of(network)
    with mock.patch.object(stochastic, "_MOST_UNROLLED_REACTIONS", 0):
        return Simulator(model_from(model_source(network)))


def p_value(observed, probabilities):
    """Pearson's test, with the outcomes that are expected under 50 times pooled."""
    expected = np.asarray(probabilities) * observed.sum()
    if observed[expected == 0].any():
        return 0.0
    rare = expected < 50
    if rare.any():
        rare[np.where(rare, np.inf, expected).argmin()] = True
        observed, expected = (np.append(a[~rare], a[rare].sum()) for a in (observed, expected))
    if expected.size == 1:
        return 1.0
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), expected.size - 1)


def fit(draws, law):
    """The p-value for whole numbers against a SciPy distribution."""
    draws = np.ravel(draws)
    top = int(max(draws.max(), law.ppf(1 - 1e-12)))
    return p_value(np.bincount(draws, minlength=top + 1), law.pmf(np.arange(top + 1)))


def mean_fits(draws, mean):
    z = (draws.mean() - mean) / (draws.std() / np.sqrt(draws.size))
    return 2 * stats.norm.sf(abs(z)) > LEVEL
