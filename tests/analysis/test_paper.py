"""The reproduction of Hale and Jewell. Each comparison is at level 0.001, on a fixed seed."""

import pytest
from click.testing import CliRunner

from benchmarks import paper


def test_the_sir_means_agree_with_the_large_sample():
    rows = list(paper.sir_rows(runs=500, seed=1))
    assert [row.agrees for row in rows] == [True] * 4


def test_a_simulator_with_beta_five_percent_high_does_not():
    rows = list(paper.sir_rows(runs=200, seed=1, params={"beta": 0.28 * 1.05}))
    assert [row.agrees for row in rows] == [False] * 4


@pytest.mark.slow
def test_the_modes_expose_a_wrong_birth_rate():
    alpha, _ = paper.prey_rows(runs=100, seed=1, params={"alpha": 0.25})
    assert not alpha.agrees


@pytest.mark.slow
def test_the_command_prints_the_table_and_writes_the_figures(tmp_path):
    pytest.importorskip("matplotlib")
    result = CliRunner().invoke(paper.main, [str(tmp_path / "figures"), "--runs", "100"])
    assert (result.exit_code, result.stdout.count("| yes")) == (0, 6), result.output
    assert "800.204" in result.stdout
    figures = sorted((tmp_path / "figures").iterdir())
    assert [path.stem for path in figures] == ["lotka_volterra", "sir_binomial", "sir_gillespie"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in figures)
