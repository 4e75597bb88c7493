"""A model whose contact sums stay matrix products, against NumPy's eigenvalues."""

import numpy as np
import pytest

import scm_dsl

N = 101
A, B = np.ogrid[1 : N + 1, 1 : N + 1]
CONTACTS, SIZES = 1 / (1 + abs(A - 2 * B)), 1000.0 + 10 * np.arange(1, N + 1)
TEXT = f"""
dim g = 1..{N}
param C[a in g, b in g] = 1/(1 + abs(a - 2*b)), beta = 0.1, sigma = 0.5, gamma = 0.2, mu = 0.01
param births[a in g] = mu*(1000 + 10*a)
init S[g] = 500, E[g] = 0, I[g] = 5, R[g] = 0
infection[a in g]: S[a] -> E[a] @ beta*sum(C[a, b]*I[b] for b in g)/1000
[a in g]: E[a] -> I[a] @ sigma
[a in g]: I[a] -> R[a] @ gamma
[a in g]: -> S[a] @ births[a]
death[a in g]: (S[a], E[a], I[a], R[a]) -> @ mu
"""


@pytest.fixture(scope="module")
def model():
    return scm_dsl.parse(TEXT)


def r0(contacts):
    generation = 0.1 * SIZES[:, None] * contacts / 1000 * (0.5 / 0.51) / 0.21
    return abs(np.linalg.eigvals(generation)).max()


def test_r0_and_the_equations(model):
    found = model.derive()
    assert found.r0_value == pytest.approx(r0(CONTACTS), rel=1e-8)
    assert found.propensities["infection[2]"] == "beta*sum(C[2,b]*I[b] for b in g)*S[2]/1000"
    assert "for b in g" in found.to_latex()
    assert found.to_dict()["lets"] == {}
    assert model.params["C[3,1]"] == 0.5


def test_a_notebook_shows_it_without_writing_out_the_sums(model):
    assert "101 × 101" in model._repr_html_()
    assert "flat" not in vars(model._network)


@pytest.mark.slow
def test_overrides_sweeps_and_rt_reach_the_matrix(model):
    assert model.derive(params={"C": CONTACTS.T}).r0_value == pytest.approx(
        r0(CONTACTS.T), rel=1e-8
    )
    result = model.simulate(method="binomial", dt=1, times=[0], grid={"C[1,1]": [0.5, 40]})
    assert result["C[1,1]"].ravel().tolist() == [0.5, 40]
    assert result["Rt"][0, 0, 0] == pytest.approx(r0(CONTACTS * 500 / SIZES[:, None]))
