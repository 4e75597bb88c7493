"""Verifying a model whose sums stay as matrix products. Every report is at the level 0.001."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl._api.compiler import compile_model
from scm_dsl._cli import cli
from scm_dsl._engine import Simulator
from tests.verification.test_generated import run_pytest

# Every row and column of C has the same sum, and all districts start alike. So from the model's own
# start, the transposed matrix gives the same solution.
TEXT = """
dim d = 1..{size}
param C[a in d, b in d] = if(a == b, 0.7, 0.3*2^(-mod(a - b, size(d))))
param beta = 0.5, gamma = Uniform(0.2, 0.25), mu = 0.01
init S[d] = 50000, I[d] = 20, R[d] = 0
let N[a in d] = S[a] + I[a] + R[a]
let term = if(mod(t, 7) < 5, 1.1, 0.7)
infection[a in d]: S[a] -> I[a] @ term*beta*sum(C[a, b]*I[b]/N[b] for b in d)
recovery[a in d]: I[a] -> R[a] @ gamma
death[a in d]: I[a] -> @ mu
birth[a in d]: -> S[a] @ 30
at 20: beta = 0.4, S[1] -> R[1] by Binomial(S[1], 0.5)
stop when t > 55
time 0 to 60
"""
SIZE = 52
MODEL = scm_dsl.parse(TEXT.format(size=SIZE))
CONTACTS = np.reshape([x for name, x in MODEL.params.items() if name[0] == "C"], (SIZE, SIZE))


@dataclass(frozen=True)
class Faulty(Simulator):
    """The engine, with other options than those asked for, or with its output edited."""

    options: Any = dict
    output: Any = None

    def simulate(self, **options):
        paths = super().simulate(**{**options, **self.options(options)})
        return self.output(paths) if self.output else paths


def verify(method, **fault):
    source = Faulty(Simulator.of(MODEL._network.compact).model, **fault)
    return scm_dsl.verify(MODEL, source, method=method, seed=1)


def with_params(**params):
    return lambda _: {"params": params}


@pytest.mark.slow
def test_a_right_chain_binomial_passes_and_says_what_is_left():
    report = verify("binomial")
    assert report, report
    assert max(each.detectable for each in report.rates if each.name.startswith("inf")) < 0.02
    assert any("when events fire" in phrase for phrase in report.untested)
    assert "how the start is drawn" in report.untested


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gillespie", "tau", "ode"])
def test_the_other_methods_pass(method):
    report = verify(method)
    assert report, report
    assert (method == "ode") != any(each.startswith("times after") for each in report.untested)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    ["binomial", *(pytest.param(x, marks=pytest.mark.slow) for x in ("gillespie", "tau", "ode"))],
)
def test_a_transposed_matrix_fails(method):
    report = verify(method, options=with_params(C=CONTACTS.T))
    assert report.verdict == "fail"
    assert report.diagnosis[0].startswith("infection[")


@pytest.mark.parametrize(
    ("method", "fault", "says"),
    [
        ("binomial", {"mu": 0.0102}, r"death fires .* about 1\.0[12]"),
        pytest.param(
            "ode", {"mu": 0.0102}, r"death\[\d+\] flows about 1\.02", marks=pytest.mark.slow
        ),
        pytest.param("tau", {"C": 1.02 * CONTACTS}, r"infection fires", marks=pytest.mark.slow),
        pytest.param(
            "gillespie", {"C": 1.02 * CONTACTS}, r"infection fires", marks=pytest.mark.slow
        ),
    ],
)
def test_an_error_of_two_percent_fails(method, fault, says):
    report = verify(method, options=with_params(**fault))
    assert report.verdict == "fail"
    assert re.match(says, report.diagnosis[0])


@pytest.mark.parametrize("option", [{"columns": ["I"]}, {"scale": 9}, {"from_data": "init"}])
def test_an_option_for_data_is_refused(option):
    with pytest.raises(scm_dsl.InputError, match="give data or a simulator"):
        scm_dsl.verify(MODEL, **option)


def one_lost(paths):
    paths.states[1, 5:, 3] -= 1
    return paths


def steady_births(paths):
    """Each step has exactly the mean, so only the shape of the draws is wrong."""
    if not paths.counted:
        return paths
    births, steady = paths.firings[:, :, -SIZE:], 30 * np.minimum(paths.times, 56)[:, None]
    paths.states[:, :, :SIZE] += (steady - births).astype(int)
    births[:] = steady
    return paths


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ({"output": one_lost}, "S[4] is"),
        ({"output": steady_births}, "not binomial or Poisson"),
        ({"options": lambda given: {"seed": 7}}, "another seed gives the same runs"),
        ({"options": lambda given: {} if "count" in given else {"seed": 7}}, "with the same seed"),
    ],
)
def test_other_faults_are_named(fault, says):
    report = verify("binomial", **fault)
    assert report.verdict == "fail"
    assert says in report.diagnosis[0]


@pytest.mark.slow
def test_the_files_do_not_grow_with_the_strata(tmp_path):
    lines = []
    for size in (SIZE, SIZE + 9):
        (path := tmp_path / "m.scm").write_text(TEXT.format(size=size).replace("@ 30", "@ mu*N[a]"))
        lines.append([text.count("\n") for text in compile_model(path, tmp_path).files.values()])
    assert lines[0] == lines[1]
    assert lines[0][-1] < 120


@pytest.mark.slow
def test_the_generated_tests_pass_with_their_data_beside_them(tmp_path):
    np.savetxt(table := tmp_path / "c.csv", CONTACTS, delimiter=",", fmt="%.40f")
    head, _, rest = TEXT.format(size=SIZE).partition("param C")
    text = f'{head}param C[d, d] = csv("c.csv")\n' + rest.partition("\n")[2]
    (tmp_path / "m.scm").write_text(text)
    assert CliRunner().invoke(cli, ["compile", str(tmp_path / "m.scm")]).exit_code == 0
    table.unlink()
    tests = tmp_path / "test_m_sim.py"
    assert tests.stat().st_size < 5000
    done = run_pytest(tests, "-k", "binomial")
    assert "4 passed" in done.stdout, done.stdout
    assert "not tested: when events fire" in done.stdout
    tests.with_suffix(".data").unlink()
    with pytest.raises(scm_dsl.InputError, match="keep it beside its tests"):
        exec(tests.read_text(), {"__file__": str(tests)})
