"""Streamed statistics, against NumPy on the same runs kept whole."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scm_dsl
from scm_dsl._ensemble.statistics.accumulator import Accumulator
from scm_dsl._ensemble.statistics.histogram import Histogram
from tests.ensemble.common import AGES, AWKWARD, SIR, small_chunks

QUANTILES = (0, 0.025, 0.5, 0.9, 1)


def assert_summarises(summary, values, name, axis):
    assert_allclose(summary.mean(name), values.mean(axis), rtol=1e-13)
    assert_allclose(summary.sd(name), values.std(axis, ddof=1), rtol=1e-11, atol=1e-13)
    for q in QUANTILES:
        off = abs(summary.quantile(name, q) - np.quantile(values, q, axis))
        assert (off <= summary.quantile_error(name) + 1e-10).all()


@pytest.mark.parametrize("numbers", [2**24, 50_000], ids=["sorted", "streamed"])
def test_each_set_agrees_with_numpy(numbers, monkeypatch):
    options = {"runs": 700, "seed": 1, "grid": {"beta": [0.15, 0.3, 0.6]}, "count": "infection"}
    result = SIR.simulate(**options)
    small_chunks(monkeypatch, numbers)
    summary = SIR.summarise(quantiles=QUANTILES, **options)
    pooled = SIR.summarise(quantiles=QUANTILES, pooled=True, **options)
    for name in ("S", "I", "incidence(infection)"):
        values = result[name]
        assert_summarises(summary, values, name, 1)
        assert_summarises(pooled, values, name, (0, 1))
        assert not summary.quantile_error(name).any()  # counts with a small range are exact
        assert_array_equal(summary.final(name), values[:, :, -1], strict=True)
        assert_array_equal(pooled.peak(name), values.max(2), strict=True)
        assert_array_equal(summary.peak_time(name), result.times[values.argmax(2)])


def test_lets_totals_and_strata_agree_with_numpy(monkeypatch):
    options = {"runs": 300, "seed": 2, "times": range(0, 100, 10)}
    result = AGES.simulate(**options)
    small_chunks(monkeypatch, 10_000)
    summary = AGES.summarise(keep=["force", "I", "sum(I)"], quantiles=QUANTILES, **options)
    assert_summarises(summary, result["force"], "force", 0)
    assert_summarises(summary, result["I"][:, :, 2], "I[senior]", 0)
    assert_summarises(summary, result["I"].sum(2), "sum(I)", 0)
    assert 0 < summary.quantile_error("force").max() < result["force"].max() / 1000
    assert_array_equal(summary.peak("I"), result["I"].max(1), strict=True)
    assert summary.to_xarray()["q2.5(I)"].dims == ("time", "age")
    assert_array_equal(summary.to_pandas(per_run=True)["final(I[adult])"], result["I"][:, -1, 1])


@pytest.mark.parametrize("threads", [2, 3, 17])
def test_threads_and_the_size_of_chunks_change_no_bit(threads, monkeypatch):
    small_chunks(monkeypatch, 60_000)
    options = {"runs": 1500, "seed": 3, "keep": ["S", "I", "N"], "grid": {"S": [990, 20_000]}}
    one = SIR.summarise(threads=1, **options)
    monkeypatch.setattr("scm_dsl._ensemble.runner.Runner.share", lambda _: 37 * threads)
    other = SIR.summarise(threads=threads, **options)
    assert one.quantile_error("S").any()
    for per_run in (False, True):
        assert one.to_pandas(per_run=per_run).equals(other.to_pandas(per_run=per_run))


def test_small_sets_do_not_depend_on_threads_either():
    options = {
        "runs": 90,
        "seed": 3,
        "times": [20],
        "keep": "force[adult]",
        "grid": {"q": [0.03, 0.05]},
    }
    one, other = (AGES.summarise(threads=threads, **options).to_pandas() for threads in (1, 5))
    assert one.equals(other)


def test_a_small_spread_about_a_huge_count_is_not_lost():
    values = 2**49 + np.random.default_rng(1).integers(0, 10, (3000, 1))
    accumulator = Accumulator(1, len(values))
    for piece in np.array_split(values, 7):
        accumulator.add(accumulator.count(piece.T))
    _, sd, median, error = accumulator.statistics([0.5])[:, 0]
    assert sd == pytest.approx((values - 2**49).std(ddof=1), rel=1e-9)
    assert (median, error) == (np.median(values), 0)


COUNTS = st.integers(0, 40) | st.integers(0, 2**50)
REALS = st.floats(-1e300, 1e300) | st.floats(-2, 2) | st.integers(-50, 50).map(float)


@given(st.lists(COUNTS, min_size=1) | st.lists(REALS, min_size=1), st.integers(1, 5))
def test_a_histogram_keeps_its_bound_in_any_order(values, parts):
    values, ranks = np.array(values)[:, None], range(len(values))
    whole, merged = (Histogram(1, 16, len(values)) for _ in range(2))
    whole.add(values.T)
    for piece in np.array_split(values[::-1], min(parts, len(values))):
        part = Histogram(1, 16, len(values))
        for value in piece:
            part.add(value[None])
        merged.merge(part.points())
    found, error = whole.ranked(ranks, len(values))
    assert (abs(found - np.sort(values, axis=0)) <= error).all()
    assert_array_equal(merged.ranked(ranks, len(values)), (found, error))


@pytest.mark.parametrize(("most", "relative"), [(10**5, 0.004), (10**9, 0.004), (2**50, 0.008)])
def test_the_error_of_wide_counts_is_as_documented(most, relative):
    values = np.rint(most ** np.random.default_rng(2).random((5000, 1)) - 1).astype(np.int64)
    histogram = Histogram(1, 4096, len(values))
    histogram.add(values.T)
    found, error = histogram.ranked(range(len(values)), len(values))
    assert (error <= relative * (1 + found)).all()
    assert_array_equal(found[found < 60], np.sort(values[values < 60]))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_spoils_only_its_own_cell(bad):
    accumulator = Accumulator(2, 4)
    for piece in ([[1.0, 1.0], [2.0, 2.0]], [[bad, 3.0], [0.5, 4.0]]):
        accumulator.add(accumulator.count(np.array(piece).T))
    spoilt, sound = accumulator.statistics([0.5]).T
    assert not np.isfinite(spoilt).any()
    assert_allclose(sound, [2.5, np.sqrt(5 / 3), 2.5, 0])


def test_a_run_in_which_a_let_is_undefined_has_no_peak():
    options = {"method": "ode", "keep": "share", "grid": {"time": [0, 5]}, "init": {"run": 0}}
    assert_array_equal(AWKWARD.summarise(**options).peak_time("share"), [[np.nan], [0]])


def test_what_was_not_kept_is_said_so():
    summary = SIR.summarise(runs=3, keep="I", quantiles=[0.05], per_run=False)
    assert summary.quantile("I", 1 - 0.95).shape == (101,)
    with pytest.raises(KeyError, match=r"keep=\['S'\]"):
        summary.mean("S")
    with pytest.raises(KeyError, match=r"quantiles=\[0.5\]"):
        summary.quantile("I", 0.5)
    with pytest.raises(scm_dsl.InputError, match="per_run=True"):
        summary.peak("I")
    with pytest.raises(scm_dsl.InputError, match="from 0 to 1"):
        SIR.summarise(quantiles=[95])
