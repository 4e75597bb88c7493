"""Warnings about options. Each comes before any run is made, so these tests make none."""

import re
import warnings

import pytest

import scm_dsl
from tests.ensemble.common import SIR

NATION = """
param beta = 0.4, gamma = 0.2, N = 6e7
init S = N, I = 10, R = 0
infection: S -> I @ beta*I/N
recovery: I -> R @ gamma
time 0 to 364 step 7
"""
SEEDED = """
param seeds = 5, b0 = 0.3, b = b0, low = 0.1, mean = 1, g = Exponential(mean = mean), day = 2
param lift = 6, rho = 0.5, share = 0.1, late = 0.2, reopen = lift + 1
let first = share*100
let seen = rho*X
init X = seeds + first
X -> @ b*g
at day: b = low
at reopen: b = late
time 0 to 10
"""


class Began(Exception):
    pass


@pytest.fixture
def advice(monkeypatch):
    def begin(*_):
        raise Began

    def given(model, **options):
        with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
            patch.setattr("scm_dsl._ensemble.job.run", begin)
            warnings.simplefilter("always")
            with pytest.raises(Began):
                model.summarise(threads=1, per_run=False, **options)
        return [each for warning in caught for each in warning.message.diagnostics]

    return given


def test_a_long_exact_job_is_pointed_to_binomial(advice):
    model = scm_dsl.parse(NATION)
    (found,) = advice(model, runs=10_000)
    assert found.code == "long-wait" and "binomial with dt = 0.5 " in found.message
    # With R0 = 2, 79.7% are infected and recover.
    assert float(re.search(r"some (\S+) firings", found.message)[1]) == pytest.approx(9.6e11, 0.2)
    assert not advice(model, runs=10)
    assert not advice(model, runs=10_000, params={"beta": 0.1})
    assert not advice(model, runs=10_000, method="tau")
    assert not advice(SIR, runs=10**9)  # fixed steps would be little quicker


def test_the_wait_allows_for_events_growth_and_what_binomial_cannot_run(advice):
    assert not advice(scm_dsl.parse(NATION + "stop when I > 1000"), runs=10_000)
    assert not advice(scm_dsl.parse(NATION + "at 20: beta = 0.1"), runs=10_000)
    crowd = "param K = 1e8\ninit X = 10\nX -> 2 X @ 1\n2 X -> @ 1/K"
    (found,) = advice(scm_dsl.parse(crowd), runs=100)
    assert "method tau " in found.message


def test_a_quick_job_takes_only_the_first_looks(advice, monkeypatch):
    monkeypatch.setattr("scm_dsl._ensemble.advice.pace.Pace.pilot_firings", None)
    assert not advice(SIR, runs=100_000)
    monkeypatch.setattr("scm_dsl._ensemble.advice.steps.Pace", None)
    assert not advice(SIR, runs=10)


@pytest.mark.parametrize("method", ["binomial", "tau"])
def test_a_long_step_is_named_with_a_better_one(method, advice):
    model = scm_dsl.parse(NATION)
    assert not advice(model, method=method, dt=1)
    assert not advice(model, method=method, dt=1, params={"gamma": 0.5})
    (found,) = advice(model, method=method, dt=7)
    assert (found.code, found.line) == ("long-step", 5)
    assert re.search(r"stay of 5 in I, which recovery .* try dt = 0\.5$", found.message)
    (found,) = advice(model, method=method, dt=1, grid={"gamma": [0.2, 2]})
    assert found.message.endswith("try dt = 0.05")
    (found,) = advice(model, method=method, dt=10 / 3, times=[10 / 3])
    assert float(found.message.split()[-1]) == pytest.approx(10 / 21)


def test_a_ration_sets_no_stay(advice):
    model = scm_dsl.parse(NATION + "R -> S @ total: 5000")
    assert not advice(model, method="binomial", dt=1)


def test_an_override_that_resumed_runs_never_read_is_named(advice):
    model = scm_dsl.parse(SEEDED)
    first = model.simulate(method="ode", times=[4], params={"seeds": 7}, seed=1)
    for name in ("seeds", "share", "b0", "mean", "low", "day"):
        for options in ({"params": {name: 3}}, {"grid": {name: [1, 3]}}):
            (found,) = advice(model, resume=first, **options)
            assert found.code == "unread-override" and f"reads {name}," in found.message
    for name in ("b", "g", "late", "lift", "rho"):
        assert not advice(model, resume=first, params={name: 5}), name
    assert not advice(model, resume=first, params={"seeds": 7}, init={"X": 3})
    assert not advice(model, params={"seeds": 3}, method="ode")


LOCKDOWN = """calendar 2020-03-01
param b = 0.1, lockdown = 2020-03-23, arrival = Uniform(0, 40)
init X = 100
X -> @ b
at lockdown: b = b/4
at arrival: -> X by 1
every 7: X -> by 1
"""


def test_an_event_that_is_moved_across_the_start_of_resumed_runs_is_named(advice, tmp_path):
    model = scm_dsl.parse(LOCKDOWN)
    early, late = (model.simulate(method="ode", times=[t], runs=4, seed=1) for t in (19, 30))
    assert not advice(model, resume=early) and not advice(model, resume=late)
    assert not advice(model, resume=early, grid={"lockdown": ["2020-03-21", "2020-04-01"]})
    (found,) = advice(model, resume=early, grid={"lockdown": ["2020-03-20", "2020-04-01"]})
    assert (found.code, found.line) == ("missed-event", 5)
    assert "does not fire at 19 (2020-03-20)" in found.message
    (found,) = advice(model, resume=late, params={"lockdown": "2020-04-05"})
    assert "fires again at 35 (2020-04-05)" in found.message

    early.save(tmp_path / "early.parquet")
    edited = scm_dsl.parse("# with a cull\n" + LOCKDOWN + "at 2020-03-20: X = 0\nat 25: b = 1")
    for source in (early, tmp_path / "early.parquet"):
        (found,) = advice(edited, resume=source)
        assert (found.code, found.line) == ("missed-event", 9)


def test_a_repeat_that_sits_out_an_early_start_is_named(advice):
    model = scm_dsl.parse(LOCKDOWN)
    (found,) = advice(model, method="ode", start=-100)
    assert (found.code, found.line) == ("missed-event", 7)
    assert not advice(model, method="ode", start=10)
    assert not advice(
        scm_dsl.parse(LOCKDOWN.replace("7:", "7 from -98:")), method="ode", start=-100
    )
