"""Stops, draws, dates and resumed runs, in results, summaries and files, and on a cluster.

Each statistical assertion has level 1e-6.
"""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scm_dsl
from scm_dsl._engine import Simulator
from tests.engine.support import LEVEL
from tests.ensemble.common import AWKWARD, SIR, run, small_chunks
from tests.ensemble.test_warnings import client  # noqa: F401
from tests.sources.common import read

# The lone X dies at the rate k, which ends the run. Each A dies at the rate mu, and so does each B.
TEXT = """
calendar 2020-03-01
dim age = young, old
param k = 0.2, mu[age] = Uniform(0.05, 0.15), walk[age] = Normal(0, 1), cull = 100
init X = 1, A[age] = 40, B[age] = Poisson(20)
end: X -> @ k
death[a in age]: (A[a], B[a]) -> @ mu[a]
every 1: walk[a in age] = walk[a] + Normal(0, 1)
at cull: A[young] = 0
stop when X == 0
time 0 to 8
"""
MODEL = scm_dsl.parse(TEXT)
HOW = {"seed": 1, "count": "death"}
FILES = pytest.mark.parametrize("suffix", ["parquet", "nc"])
DAYS = pd.date_range("2020-03-01", "2020-03-09")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m.scm").write_text(TEXT)
    return tmp_path / "m.scm"


def assert_same_runs(found, expected):
    assert (found.method, found.dt) == (expected.method, expected.dt)
    assert found.to_pandas().equals(expected.to_pandas())
    for name in ("mu", "walk", "k", "cumulative(death[A])"):
        assert_array_equal(found[name], expected[name])


def test_stops_are_exponential_in_each_set():
    result = MODEL.simulate(runs=5000, sweep={"k": [0.2, 0.4]}, **HOW)
    assert result.stop_time.shape == (2, 5000)
    assert_array_equal(result["X"] == 0, result.stop_time[..., None] <= result.times)

    def fits(times, k):
        share = stats.binomtest(int((times < 8).sum()), 5000, -np.expm1(-8 * k))
        law = stats.kstest(times[times < 8], stats.truncexpon(8 * k, scale=1 / k).cdf)
        return min(share.pvalue, law.pvalue) > LEVEL

    assert fits(result.stop_time[0], 0.2) and fits(result.stop_time[1], 0.4)
    assert not fits(result.stop_time[0], 0.25)
    assert np.isnan(SIR.summarise(runs=3, method="ode").stop_time).tolist() == [True] * 3


@pytest.mark.parametrize("large", [False, True])
def test_a_summary_has_the_stops_and_draws_of_the_same_runs(large, monkeypatch):
    options = {"runs": 300, "sweep": {"k": [0, 0.2, 0.4]}, **HOW}
    result = MODEL.simulate(**options)
    if large:
        small_chunks(monkeypatch, 9 * 16 * 40)
    summary = MODEL.summarise(quantiles=[0.1, 0.5], **options)
    assert_array_equal(summary.stop_time, result.stop_time)
    each, data = summary.to_xarray(per_run=True), summary.to_xarray()
    assert_array_equal(each["stop_time"], result.stop_time)
    assert_array_equal(each["drawn(mu)"], result["mu"][:, :, 0])
    assert_array_equal(each["drawn(walk)"], result["walk"][:, :, 0])
    assert_allclose(data["stopped"], 1 - result["X"].mean(axis=1), atol=1e-12)
    assert_array_equal(data["date"], DAYS)
    error = data["quantile_error(stop_time)"].values
    assert np.isnan([error[0], data["q50(stop_time)"][0]]).all() and (error[1:] < 0.01).all()
    for name, q in (("q10(stop_time)", 0.1), ("q50(stop_time)", 0.5)):
        expected = np.nanquantile(result.stop_time[1:], q, axis=1)
        assert (abs(data[name].values[1:] - expected) <= error[1:] + 1e-12).all()
    share = 100 * np.isfinite(result.stop_time[1]).mean()
    shown = MODEL.summarise(keep="X", **options)._repr_html_()
    assert f"No run of set 0 stopped. {share:.4g}% of the runs of set 1 stopped, at 2020-" in shown


def test_a_group_is_counted_together_and_apart():
    result = MODEL.simulate(runs=50, **HOW)
    lost = {name: result[name][:, :1] - result[name] for name in "AB"}
    assert_array_equal(result.cumulative("death[A]"), lost["A"], strict=True)
    assert_array_equal(result.cumulative("death[B,old]"), lost["B"][..., 1], strict=True)
    assert_array_equal(result.cumulative("death"), lost["A"] + lost["B"], strict=True)
    assert_array_equal(result.incidence("death")[:, 1:], np.diff(lost["A"] + lost["B"], axis=1))
    assert_array_equal(result["sum(cumulative(death))"], (lost["A"] + lost["B"]).sum(axis=2))
    assert_array_equal(
        result.to_pandas()["cumulative(death[old])"][-1:], result["cumulative(death[old])"][-1, -1]
    )
    assert result.to_xarray()["incidence(death)"].dims == ("run", "time", "age")
    paths = Simulator.of(MODEL._network.flat).simulate(runs=50, **HOW)
    assert_array_equal(paths.cumulative("death"), lost["A"] + lost["B"], strict=True)


def test_a_group_without_strata_has_no_further_axis():
    model = scm_dsl.parse("init P = 5, Q = 7\nloss: (P, Q) -> @ 1\ntime 0 to 2")
    for maker in (model, Simulator.of(model._network.flat)):
        result = maker.simulate(method="ode", count="loss")
        for label, size in (("loss", 12), ("loss[Q]", 7)):
            assert_allclose(result.cumulative(label), [-size * np.expm1(-np.arange(3))], rtol=1e-6)


def test_the_ode_follows_each_run_s_draws():
    result = MODEL.simulate(method="ode", runs=3, seed=1)
    assert len(np.unique(result["mu"])) == 6
    assert_allclose(result["A"], 40 * np.exp(-result["mu"] * result.times[:, None]), rtol=1e-6)
    assert (MODEL.params["mu[old]"], MODEL.init["B[old]"]) == (pytest.approx(0.1), 20)


def test_rt_has_each_run_s_own_parameters():
    model = scm_dsl.parse(
        "param R0 = Normal(0, 1), g = 0.5, b = R0^2*g\ninit S = 90, I = 10\n"
        "S -> I @ b*I/100\nI -> @ g\ntime 0 to 2"
    )
    result = model.simulate(method="ode", runs=3, seed=1)
    assert_allclose(result["Rt"], result["R0"] ** 2 * result["S"] / 100)


def test_paired_sets_share_their_random_numbers():
    result = MODEL.simulate(runs=40, sweep={"k": [0.2, 0.2]}, paired=True, **HOW)
    assert_array_equal(*result.states)
    apart = MODEL.simulate(runs=40, sweep={"k": [0.2, 0.2]}, **HOW)
    assert_array_equal(apart.states[0], result.states[0])
    assert (apart.states[1] != result.states[1]).any()


def test_resumed_runs_have_the_law_of_unbroken_ones(tmp_path):
    MODEL.simulate_to(tmp_path / "a.parquet", runs=4000, times=[3], params={"k": 0}, **HOW)
    rest = MODEL.simulate(resume=tmp_path / "a.parquet", seed=1)
    assert rest.times.tolist() == [3, 4, 5, 6, 7, 8]
    assert_array_equal(rest.cumulative("death[A]"), 40 - rest["A"])
    assert stats.kstest(rest["walk"][:, -1].ravel(), stats.norm(0, 3).cdf).pvalue > LEVEL

    def surprise(time):
        p = np.exp(-time * rest["mu"][:, 0])
        return abs((rest["A"][:, -1] - 40 * p).sum()) / np.sqrt((40 * p * (1 - p)).sum())

    assert surprise(8) < stats.norm.isf(LEVEL / 2) < surprise(8.2)


CASES = {
    "plain": {},
    "overridden": {"params": {"k": 0.1, "mu[old]": 0.3, "walk[young]": 2}, "init": {"A": 7}},
    "swept": {"grid": {"mu[old]": [0.1, 0.2], "walk[old]": [5, 6], "B[young]": [3, 4]}},
    "solved": {"method": "ode", "rtol": 1e-4, "runs": 2},
    "stepped": pytest.param({"method": "binomial", "dt": 0.25}, marks=pytest.mark.slow),
}


@pytest.mark.slow
@FILES
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_file_resumes_as_its_result_does(case, suffix, tmp_path, monkeypatch):
    options = {"runs": 12, "times": [0, 1, 2, 3], **HOW, **case}
    first = MODEL.simulate(**options)
    expected = MODEL.simulate(resume=first, seed=2)
    assert (expected.method, expected.dt) == (first.method, first.dt)
    assert_array_equal(expected.states[..., 0, :], first.states[..., -1, :])
    small_chunks(monkeypatch, 16 * 4 * 5)
    MODEL.simulate_to(file := tmp_path / f"a.{suffix}", **options)
    assert_same_runs(MODEL.simulate(resume=file, seed=2), expected)


@pytest.mark.slow
@FILES
def test_a_scenario_can_be_saved_and_resumed_again(suffix, tmp_path):
    first = MODEL.simulate(runs=3, times=[2], sweep={"k": [0.1, 0.3]}, **HOW)
    scenario = {"sweep": {"cull": [3, 6]}, "params": {"mu": 0}, "runs": 6, "times": [4], "seed": 2}
    second = MODEL.simulate(resume=first, **scenario)
    assert [*second.sweep["k"], *second.sweep["cull"]] == [0.1, 0.3, 0.1, 0.3, 3, 3, 6, 6]
    assert_array_equal(second["B"], np.tile(np.repeat(first["B"], 2, axis=1), (2, 1, 1, 1)))
    second.save(file := tmp_path / f"b.{suffix}")
    assert_same_runs(*(MODEL.simulate(resume=each, seed=3) for each in (file, second)))


@FILES
def test_a_long_run_s_spans_all_have_its_stop_and_draws(suffix, tmp_path, monkeypatch):
    options = {"runs": 6, **HOW}
    whole, summary = MODEL.simulate(**options), MODEL.summarise(**options)
    small_chunks(monkeypatch, 64)
    MODEL.simulate_to(file := tmp_path / f"a.{suffix}", **options)
    if suffix == "nc":
        data = xr.load_dataset(file)
        xr.testing.assert_equal(data[list(whole.to_xarray())], whole.to_xarray())
        assert data["stop_time"].dims == ("run",) and data["drawn(mu)"].dims == ("run", "age")
    else:
        table = pd.read_parquet(file)
        assert_array_equal(table["stop_time"], np.repeat(whole.stop_time, 9))
        assert_array_equal(table["drawn(walk[old])"], np.repeat(whole["walk[old]"][:, 0], 9))
        assert_array_equal(pd.to_datetime(table["date"]), np.tile(DAYS, 6))
    assert len(summary.to_pandas()) == 9


@pytest.mark.parametrize("content", ["--summary", "--per-run"])
def test_the_command_s_statistics_are_the_same_in_spans(content, path, monkeypatch):
    whole = run(path, content, "--runs", 9, "--seed", 1, "--cumulative", "death").stdout
    monkeypatch.setattr("scm_dsl._ensemble.summaries._TIMES_SUMMARISED", 4)
    if content == "--per-run":
        small_chunks(monkeypatch, 64)
    assert "stop_time" in whole
    assert run(path, content, "--runs", 9, "--seed", 1, "--cumulative", "death").stdout == whole


@pytest.mark.slow
@FILES
def test_names_like_ours_do_not_confuse_the_reader(suffix, tmp_path):
    first = AWKWARD.simulate(method="ode", times=[0, 1], sweep={"set": [1, 2]}, count="hop")
    first.save(file := tmp_path / f"a.{suffix}")
    found, expected = (AWKWARD.simulate(resume=each).to_pandas() for each in (file, first))
    assert found.equals(expected)
    assert_allclose(found["run"], 20 * np.exp(-found["set"] * found["time_"]), rtol=1e-6)


def test_a_file_that_was_sorted_or_cut_resumes_from_what_is_left(tmp_path):
    MODEL.simulate_to(file := tmp_path / "a.parquet", runs=30, **HOW)
    table = pq.read_table(file).sort_by("B[old]")
    pq.write_table(table.filter(table["time"].to_numpy() <= 3), file, row_group_size=7)
    expected = MODEL.simulate(resume=MODEL.simulate(runs=30, times=[3], **HOW), seed=2)
    assert_same_runs(MODEL.simulate(resume=file, seed=2), expected)


def rewritten(file, change):
    table = pq.read_table(file)
    record = json.loads(table.schema.metadata[b"scm_dsl"]) | change
    pq.write_table(table.replace_schema_metadata({"scm_dsl": json.dumps(record)}), file)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("a.csv", lambda r, f: r.save(f), "CSV does not record"),
        ("a.nc", lambda r, f: r.save(f, "X", "A", "B"), r"lacks.*walk\[young\].*stop_time.*--keep"),
        ("a.parquet", lambda r, f: r.save(f, "X", "A"), r"lacks.*B\[young\]"),
        ("a.nc", lambda r, f: MODEL.summarise(**HOW).save(f), "holds a summary"),
        ("a.parquet", lambda r, f: MODEL.summarise(**HOW).save(f, per_run=True), "outcome"),
        ("a.parquet", lambda r, f: pd.DataFrame({"X": [1]}).to_parquet(f), "no record"),
        ("a.parquet", lambda r, f: (r.save(f), rewritten(f, {"format": 3})), "later scm-dsl"),
        ("a.parquet", lambda r, f: (r.save(f), rewritten(f, {"dt": "x"})), "damaged"),
        ("a.parquet", lambda r, f: (r.save(f), rewritten(f, {"model": 1})), "damaged"),
        ("a.nc", lambda r, f: (r.save(f), f.write_bytes(f.read_bytes()[:900])), "cut short"),
        ("a.nc", lambda r, f: None, "cannot read"),
    ],
)
def test_a_file_without_the_whole_state_is_refused(name, spoil, message, tmp_path):
    spoil(MODEL.simulate(runs=2, times=[1], **HOW), tmp_path / name)
    with pytest.raises(scm_dsl.InputError, match=message):
        MODEL.simulate(resume=tmp_path / name)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_the_verifier_reads_the_counts_from_among_the_rest(suffix, tmp_path):
    (result := MODEL.simulate(runs=5, **HOW)).save(file := tmp_path / f"a.{suffix}")
    network = MODEL._network.flat.at_means
    assert_array_equal(read(file, network).states, result.states.reshape(-1, 5))


def test_the_verifier_refuses_runs_that_began_elsewhere():
    first = SIR.simulate(method="ode", times=[5])
    for options in ({"start": 5, "method": "ode"}, {"resume": first}):
        with pytest.raises(scm_dsl.InputError, match=r"(began|were resumed) at t = 5"):
            scm_dsl.verify(SIR, SIR.simulate(**options))


@pytest.mark.slow
def test_an_edited_model_resumes_what_it_can(tmp_path):
    (first := MODEL.simulate(method="ode", times=[2], seed=1)).save(file := tmp_path / "a.nc")
    rest = scm_dsl.parse(TEXT + "at 4: B[old] = 0").simulate(resume=file, times=[5])
    assert rest["B[old]"] == 0
    assert_allclose(rest["A"], 40 * np.exp(-5 * first["mu"]), rtol=1e-6)
    for old, new, message in (
        ("Uniform(0.05, 0.15)", "0.1", "was drawn.*give its value"),
        ("2020-03-01", "2020-03-02", "the same calendar"),
        ("X = 1,", "X = 1, Y = 0,", "no count of Y"),
    ):
        with pytest.raises(scm_dsl.InputError, match=message):
            scm_dsl.parse(TEXT.replace(old, new)).simulate(resume=file)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"runs": 600}, {"runs": 5, "method": "ode"}])
def test_a_cluster_gives_the_same(how, client, tmp_path, monkeypatch):  # noqa: F811
    small_chunks(monkeypatch, 16 * 9 * 20)
    options = {
        "sweep": {"k": [0.1, 0.3]},
        "paired": True,
        "start": 1,
        "times": [2, 3],
        **HOW,
        **how,
    }
    first = MODEL.simulate(**options)
    assert_same_runs(MODEL.simulate(client=client, **options), first)
    for suffix in ("parquet", "nc"):
        MODEL.simulate_to(file := tmp_path / f"a.{suffix}", client=client, **options)
        there = MODEL.simulate(resume=file, seed=2, client=client)
        assert_same_runs(there, MODEL.simulate(resume=first, seed=2, threads=2))
    for pooled in (False, True):
        options = {"resume": first, "seed": 2, "pooled": pooled}
        there, here = MODEL.summarise(client=client, **options), MODEL.summarise(**options)
        for per_run in (False, True):
            assert there.to_pandas(per_run=per_run).equals(here.to_pandas(per_run=per_run))


def test_a_time_that_is_refused_is_given_with_its_date():
    with pytest.raises(scm_dsl.InputError, match=r"1 \(2020-03-02\) is before the start, 4 \("):
        MODEL.simulate(start="2020-03-05", times=["2020-03-02"])
    with pytest.raises(scm_dsl.InputError, match=r"times end at 8 \(2020-03-09\)"):
        MODEL.simulate(start=1e12)


def test_a_solution_goes_on_at_random_from_rounded_counts():
    solved = SIR.simulate(method="ode", times=[10])
    with pytest.raises(scm_dsl.InputError, match="give the rounded counts in init"):
        SIR.simulate(resume=solved, method="gillespie")
    counts = dict(zip(SIR.compartments, solved.states[0, -1].round(), strict=True))
    rest = SIR.simulate(resume=solved, method="gillespie", init=counts, seed=1)
    assert rest.states[0, 0].tolist() == list(counts.values())


@pytest.mark.slow
def test_an_event_log_goes_on_as_the_grid_does(path, tmp_path):
    first = MODEL.simulate(method="binomial", dt=0.5, runs=12, times=[3], **HOW)
    stopped = first.stop_time <= 3
    assert 0 < stopped.sum() < 12
    log = MODEL.event_log(resume=first, seed=2)
    grid = MODEL.simulate(resume=first, seed=2, method="gillespie")
    assert_array_equal(log.states[log.offsets[:-1]], first.states[:, -1])
    assert_array_equal(log.states[log.offsets[1:] - 1], grid.states[:, -1])
    assert_array_equal(log.stop_time, grid.stop_time)
    assert (np.diff(log.offsets)[stopped] == 1).all() and (log.ends[stopped] == 3).all()

    first.save(file := tmp_path / "first.parquet")
    run(path, "--resume", file, "--seed", "2", "--events", "-o", tmp_path / "log.parquet")
    assert pd.read_parquet(tmp_path / "log.parquet").time.equals(log.to_pandas().time)
    with pytest.raises(scm_dsl.InputError, match="cannot resume a sweep"):
        MODEL.event_log(resume=MODEL.simulate(times=[3], grid={"k": [1, 2]}))
