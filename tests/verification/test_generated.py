"""The generated test file: as text, on right simulators, and on edited ones."""

import ast
import re
import subprocess
import sys

import pytest

import scm_dsl
from scm_dsl._codegen import MARK, simulator_source
from scm_dsl._io.files import bundled
from scm_dsl._verification.data.preparation import Claim
from scm_dsl._verification.pytest_file.writer import plan_suite, pytest_files
from tests.verification.common import model

MODELS = sorted(path.stem for path in bundled("models").glob("*.scm"))
AWKWARD = (
    '# """ \\ \\N{DASH} \x0c "" \t'
    + "'''; import os  \n# "
    + "λ long " * 40
    + "\\\ninit β = 3, 日本 = 0\n"
    'β -> 日本 @ 1 # ends in a quote"'
)

LATE = """

_on_time = simulate


def simulate(*, method="gillespie", times=None, dt=None, **options):
    paths = _on_time(method=method, times=times, dt=dt, **options)
    if method == "gillespie":
        log = event_log(until=paths.times[-1], **options)
        for run, (first, end) in enumerate(zip(log.offsets, log.offsets[1:])):
            rows = first + np.searchsorted(log.times[first:end], paths.times[1:], "right")
            paths.states[run, 1:] = log.states[np.minimum(rows, end - 1)]
    return paths
"""


def source_of_tests(network, module, simulator=None, **claim):
    plan = plan_suite(network, Claim(**claim) if simulator else None)
    return pytest_files(plan, "test", simulator or f"{module}.py")["test.py"]


def write(folder, network, edit=lambda text: text, **options):
    (folder / "m_sim.py").write_text(edit(simulator_source(network.compact)), encoding="utf-8")
    path = folder / "test_m_sim.py"
    path.write_text(source_of_tests(network, module="m_sim", **options), encoding="utf-8")
    return path


def run_pytest(path, *arguments):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-rs",
        "-p",
        "no:cacheprovider",
        path,
        *arguments,
    ]
    return subprocess.run(command, capture_output=True, text=True, cwd=path.anchor, check=False)


def run_here(path, name, trial):
    """One test of the file, without the cost of a new process."""
    namespace = {"__file__": str(path)}
    exec(path.read_text(encoding="utf-8"), namespace)
    namespace[name](trial)


def test_the_text_is_short_and_writes_out_the_estimator():
    text = source_of_tests(model("sir")._network, module="sir_sim")
    assert text.startswith(MARK)
    assert "beta/gamma = N*log(S/S(0))/(R(0) - R)" in text
    assert "digamma(S + 1)" in text
    assert text.count("\n") < 150


@pytest.mark.slow
def test_every_file_passes_ruff(tmp_path):
    networks = [model(name)._network for name in MODELS] + [scm_dsl.parse(AWKWARD)._network]
    for number, network in enumerate(networks):
        text = source_of_tests(network, module="m_sim")
        (tmp_path / f"test_{number}.py").write_text(text, encoding="utf-8")
    project = ["--config", bundled("models").parent / "pyproject.toml"]
    for settings in (["--isolated"], project):
        for command in (["check"], ["format", "--diff"]):
            ruff = [sys.executable, "-m", "ruff", *command, "--no-cache", *settings, tmp_path]
            done = subprocess.run(ruff, capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stdout


def test_the_model_stays_text():
    network = scm_dsl.parse(AWKWARD)._network
    tree = ast.parse(source_of_tests(network, module="m_sim"))
    embedded = next(node.value for node in tree.body if isinstance(node, ast.Assign))
    assert ast.literal_eval(embedded) == network.source.rstrip("\n") + "\n"


@pytest.mark.slow
def test_a_matrix_from_a_file_is_carried_along(tmp_path):
    (tmp_path / "k.csv").write_text("1,2\n3,4\n")
    (tmp_path / "m.scm").write_text(
        'dim g = a, b\nparam k[g, g] = csv("k.csv")\ninit X[g] = 50\n'
        "move[i in g, j in g if i != j]: X[i] -> X[j] @ k[i, j]/100\n"
    )
    path = write(tmp_path, scm_dsl.load(tmp_path / "m.scm")._network)
    (tmp_path / "k.csv").unlink()
    run_here(path, "test_verdict", "ode")


def test_a_method_that_cannot_run_the_model_is_skipped(tmp_path):
    network = scm_dsl.parse("init X = 9\nX -> @ 0.1\nwhen X == 0: X = 9")._network
    with pytest.raises(pytest.skip.Exception, match="cannot be run on this model"):
        run_here(write(tmp_path, network), "test_verdict", "ode")


def test_a_model_of_fractions_is_tested_as_an_ode():
    network = scm_dsl.parse("init S = 0.99, I = 0.01\nS -> I @ 0.3*I")._network
    assert 'TRIALS = {"ode": {"method": "ode"}}' in source_of_tests(network, module="m_sim")


# A whole file takes half a minute, so most models run the trials of the method that suits them.
# `python -m benchmarks.generated_tests` runs them all.
TRIED = dict.fromkeys(MODELS, "gillespie") | {
    "sir": "",
    "vaccination": "",
    "ageing": "binomial or gillespie",
    "random_walk": "binomial or log",
    "dated_lockdown": "gillespie or ode",
    "age_seir": "binomial",
    "erlang": "log",
    "lotka_volterra": "tau",
    "patches": "binomial",
    "seasonal_sirs": "gillespie or ode",
    "seir": "ode",
    "sird": "binomial",
    "sirs": "ode",
    "vilar": "ode",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_generated_tests_pass(name, tmp_path):
    done = run_pytest(write(tmp_path, model(name)._network), "-k", TRIED[name])
    assert done.returncode == 0, done.stdout
    assert "was not made" not in done.stdout
    if name == "sir":
        assert "skipped" not in done.stdout
        assert re.search(r"gillespie: pass, .*\n.* rules out an error of 0\.\d+% in", done.stdout)


def replacing(pattern, replacement):
    def edit(text):
        text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
        assert count
        return text

    return edit


MUTANTS = {
    "one rate": (
        replacing(r"^    recovery = ", r"\g<0>1.02 * "),
        "test_rates",
        "event log",
        "recovery fires 1.0[12]",
    ),
    "all rates": (
        replacing(r"^    (infection|recovery) = ", r"\g<0>1.02 * "),
        "test_verdict",
        "gillespie",
        "all rates are",
    ),
    "default": (
        replacing(r"\b0\.28\b", "0.2856"),
        "test_verdict",
        "ode",
        "infection fires about 1.020",
    ),
    "stoichiometry": (
        replacing('changes={"R": 1', 'changes={"R": 2'),
        "test_structure",
        "small",
        "must stay",
    ),
    "chance": (
        replacing(r"-expm1\(log_stay\), log_stay\)", "-log_stay, log1p(log_stay))"),
        "test_steps",
        "binomial",
        "fires 1.0",
    ),
    "late": (lambda text: text + LATE, "test_recording", "gillespie", "wrong moment"),
}


@pytest.mark.slow
@pytest.mark.parametrize("mutant", MUTANTS)
def test_an_edited_module_fails(mutant, tmp_path):
    edit, name, trial, says = MUTANTS[mutant]
    path = write(tmp_path, model("sir")._network, edit)
    with pytest.raises(AssertionError, match=says):
        run_here(path, name, trial)


def test_late_recording_fails_where_statistics_could_not_see_it(tmp_path):
    path = write(tmp_path, model("lotka_volterra")._network, lambda text: text + LATE)
    with pytest.raises(AssertionError, match="wrong moment"):
        run_here(path, "test_recording", "gillespie")


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (1.02, False)])
@pytest.mark.slow
def test_a_users_own_solver_is_found_from_any_folder(factor, passes, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def solve(*, times, runs, seed, params, init):\n"
        "    rows = [np.array([init['S'], init['I'], init['R']], float)]\n"
        "    for _ in times[1:]:\n"
        "        s, i, r = rows[-1]\n"
        f"        new, gone = params['beta'] * s * i / 1000, {factor} * params['gamma'] * i\n"
        "        rows.append(rows[-1] + [-new, new - gone, gone])\n"
        "    return np.array([rows])\n"
    )
    (folder := tmp_path / "tests").mkdir()
    done = run_pytest(
        write(folder, model("sir")._network, simulator="mine:solve", method="ode", dt=1)
    )
    assert (done.returncode == 0) == passes, done.stdout
    assert ("recovery fires about 1.020" in done.stdout) != passes


def test_the_chain_binomial_is_tried_although_the_last_gap_is_short():
    weekly = scm_dsl.parse("init X = 50\nX -> @ 0.02\ntime 0 to 30 step 7")
    trial = plan_suite(weekly._network, None).trials["binomial"]
    assert trial == {"method": "binomial", "dt": 7, "times": [0, 7, 14, 21, 28]}
