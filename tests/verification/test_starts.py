"""Runs that begin late, or from their own first rows. Each verdict is at the level 0.001."""

import numpy as np
import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl._cli import cli

SEASONAL = """
    calendar 2020-03-01
    param rate = 0.05
    init X = 400
    X -> @ rate*(1 + t/20)
    at 10: rate = 3*rate
    every 8: rate = rate/2
    time 0 to 30 step 1
"""
PULSED = """
    param rate = 0.1
    init X = 400, Y = 0
    X -> Y @ rate
    every 4 from 0: X -> Y by Binomial(X, 0.2)
    time 0 to 6 step 1
"""
RUNS = 300


def thinned(first, survival):
    """Paths of a pure death process, given the chance to survive each gap."""
    random, rows = np.random.default_rng(1), [first]
    for chance in survival:
        rows.append(random.binomial(rows[-1], chance))
    return np.array(rows).T


def from_day_20(rate):
    """Of the events, only the halving at t = 24 is still to come."""
    days = np.arange(20, 30)
    hazards = np.where(days < 24, rate, rate / 2) * (1 + (days + 0.5) / 20)
    return {"time": np.arange(20, 31), "X": thinned(np.full(RUNS, 400), np.exp(-hazards))}


@pytest.mark.parametrize(
    ("rate", "start", "verdict"), [(0.05, 20, "pass"), (0.05 * 3 / 4, "2020-03-21", "fail")]
)
def test_a_late_start_keeps_the_clock_and_skips_earlier_events(rate, start, verdict):
    report = scm_dsl.verify(scm_dsl.parse(SEASONAL), from_day_20(rate), start=start, seed=1)
    assert report.verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", [{}, {"events": True}, {"method": "binomial", "dt": 1}, {"method": "ode"}]
)
def test_our_own_late_start_passes(how):
    assert scm_dsl.verify(scm_dsl.parse(SEASONAL), start=20, seed=1, **how)


def test_a_file_of_late_runs_names_the_option_and_passes_with_it(tmp_path):
    pytest.importorskip("pyarrow")
    (model := tmp_path / "model.scm").write_text(SEASONAL)
    late = scm_dsl.load(model).simulate(method="ode", start=20)
    late.save(data := tmp_path / "late.parquet")
    command = ["verify", str(model), "--data", str(data)]
    refused = CliRunner().invoke(cli, command)
    assert refused.exit_code == 2 and "add --start 20" in refused.output
    assert CliRunner().invoke(cli, [*command, "--start", "2020-03-21"]).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize(("share", "verdict"), [(0.2, "pass"), (0.1, "fail")])
def test_an_event_at_the_start_does_not_act_again_on_a_first_row(share, verdict):
    totals = np.random.default_rng(2).integers(200, 600, RUNS)
    survival = np.exp(-0.1) * np.where(np.arange(1, 7) == 4, 1 - share, 1)
    left = thinned(np.random.default_rng(3).binomial(totals, 0.8), survival)
    data = {"time": np.arange(7), "X": left, "Y": totals[:, None] - left}
    report = scm_dsl.verify(scm_dsl.parse(PULSED), data, from_data=["init"], seed=1)
    assert report.verdict == verdict


@pytest.mark.parametrize(
    "more", ["at 0: rate = 2*rate", "when Y > 10: rate = 2*rate", "param most = 0\nat 0: most = X"]
)
def test_all_that_the_events_at_the_start_change_must_come_from_the_data(more):
    model = scm_dsl.parse(f"{PULSED}\n{more}")
    result = model.simulate(method="ode")
    with pytest.raises(scm_dsl.InputError, match=r"line 5 fires at the start.*needs (rate|most)"):
        scm_dsl.verify(model, result, from_data=["init"])
    assert scm_dsl.verify(model, result, from_data=["init", "most" if "most" in more else "rate"])
