"""A sample of the SBML Test Suite and of BioModels, from the folder in SCM_DSL_SBML; and the
benchmark's own judgement, on files of ours."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from benchmarks.sbml import biomodels, semantic
from benchmarks.sbml.attempts import unpacked
from tests.sbml.common import from_antimony

FOLDER = os.environ.get("SCM_DSL_SBML")
needs_data = pytest.mark.skipif(not FOLDER, reason="SCM_DSL_SBML names no folder of SBML files")


@pytest.fixture(scope="module")
def files():
    with unpacked(Path(FOLDER)) as found:
        yield found


@pytest.mark.slow
@needs_data
def test_a_sample_of_the_suite(files):
    found = Counter(semantic.judge(case).outcome for case in semantic.cases(files)[::7])
    assert found[semantic.RIGHT] >= 0.6 * found.total() > 0
    assert not (found[semantic.SILENT] or found["crashed"])


@pytest.mark.slow
@needs_data
def test_a_sample_of_biomodels(files):
    pytest.importorskip("roadrunner")
    found = Counter(biomodels.judge(path).outcome for path in biomodels.models(files)[::16])
    assert found[biomodels.AGREES] >= 0.85 * found.total() > 0
    assert not (found[biomodels.UNEXPLAINED] or found["crashed"])


@pytest.mark.parametrize(
    ("extra", "rate", "outcome"),
    [
        ("", 1, semantic.RIGHT),
        ("", 1.01, semantic.SILENT),
        ("constraint: X < 9", 1.01, semantic.WARNED),
        ("y := delay(X, 1)", 1, "refused"),
    ],
)
def test_how_a_case_is_judged(extra, rate, outcome, tmp_path):
    text = f"compartment c = 2; species X in c = 3; X => ; c*X; {extra}"
    case = from_antimony(text, tmp_path).rename(tmp_path / "00001-sbml-l3v2.xml")
    settings = "start: 0\nduration: 2\nsteps: 2\nabsolute: 1e-7\nrelative: 1e-4\nconcentration: X"
    (tmp_path / "00001-settings.txt").write_text(settings)
    rows = "".join(f"{t},{3 * np.exp(-rate * t)}\n" for t in range(3))
    (tmp_path / "00001-results.csv").write_text(f"time,X\n{rows}")
    assert semantic.judge(case).outcome == outcome


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_difference_is_explained_only_where_the_fault_is_not_ours(tmp_path, monkeypatch):
    pytest.importorskip("roadrunner")
    path = from_antimony("X => ; 0.1*X; X = 1; at time == 20: X = 2", tmp_path)
    assert biomodels.judge(path).outcome == biomodels.MENDED
    table = biomodels._table
    monkeypatch.setattr(biomodels, "_table", lambda *args: 1.002 * table(*args))
    assert biomodels.judge(path).outcome == biomodels.UNEXPLAINED
