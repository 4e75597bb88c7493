"""The generated module as text, and as a file copied into another project."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from unittest import mock

import pytest

import scm_dsl
from scm_dsl._codegen import model_source, simulator_source, stochastic
from scm_dsl._io.files import bundled
from tests.codegen.test_bundle import bundle_of
from tests.engine.support import simulator, text_of

ROOT = Path(__file__).parents[2]
MODELS = sorted(path.stem for path in bundled("models").glob("*.scm"))


def source_of(name):
    return simulator_source(scm_dsl.parse(text_of(name))._network.flat)


def tabulated(name):
    """As it would be if it were large."""
    with mock.patch.object(stochastic, "_MOST_UNROLLED_REACTIONS", 0):
        return source_of(name)


def test_the_model_s_part_reads_as_it_did():
    part = model_source(scm_dsl.parse(text_of("sir"))._network.flat)
    assert part == (Path(__file__).parent / "sir.snapshot").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_module_passes_ruff(tmp_path):
    ruff = shutil.which("ruff", path=sysconfig.get_path("scripts"))
    if not ruff:
        pytest.skip("ruff is not installed")
    sources = {name: source_of(name) for name in MODELS}
    sources |= {name: bundle_of(name) for name in ("nodes", "clocked", "cut_offs", "net_flows")}
    bounds = scm_dsl.parse("init X = 0\n-> X @ if(t^2 > 0.5 + X, 1, 2^-t)")
    sources["bounds"] = simulator_source(bounds._network.flat)
    for name, source in sources.items():
        (tmp_path / f"{name}_sim.py").write_text(source, encoding="utf-8")
    configs = ["--isolated"], ["--config", ROOT / "pyproject.toml"]
    for command, config in product((["check"], ["format", "--check"]), configs):
        done = subprocess.run([ruff, *command, *config, tmp_path], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_text_does_not_depend_on_the_process():
    script = (
        "import hashlib; from tests.codegen.test_module import *;"
        "parts = [model_source(scm_dsl.parse(text_of(name))._network.flat) for name in MODELS];"
        "text = ''.join([*parts, source_of('ageing'), source_of('vilar'), tabulated('patches')]);"
        "print(hashlib.sha256(text.encode()).hexdigest())"
    )
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(digests) == 1


def test_a_copy_needs_only_numpy_and_numba(tmp_path):
    (tmp_path / "copy_sim.py").write_text(source_of("sir"), encoding="utf-8")
    script = """
import sys
sys.modules.update(dict.fromkeys(["scm_dsl", "sympy", "scipy", "lark", "jinja2"]))
import copy_sim
print(copy_sim.simulate(runs=3, seed=1, params={"beta": 0.3})["I"].tolist())
"""
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    result = scm_dsl.parse(text_of("sir")).simulate(runs=3, seed=1, params={"beta": 0.3})
    assert found.strip() == str(result["I"].tolist())


def test_comments_and_file_names_never_become_code(tmp_path):
    path = tmp_path / '1 a-b"""; raise SystemExit #.scm'
    path.write_text('# """\n# \\N{ raise SystemExit\ninit X = 1\nX -> @ 1', encoding="utf-8")
    tree = ast.parse(simulator_source(scm_dsl.load(path)._network.flat))
    assert not any(getattr(node, "id", "") == "SystemExit" for node in ast.walk(tree))


@pytest.mark.slow
def test_a_module_works_under_any_name_and_from_several_threads(tmp_path):
    (path := tmp_path / "sim.py").write_text(source_of("sir"), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("never.in-sys.modules", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    def states(method, sim=module):
        return sim.simulate(method=method, runs=20, seed=1).states.tolist()

    methods = ["gillespie", "ode"] * 3
    with ThreadPoolExecutor(len(methods)) as pool:
        found = list(pool.map(states, methods))
    assert found == [states(method, simulator(text_of("sir"))) for method in methods]
