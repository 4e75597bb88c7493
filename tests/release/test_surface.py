"""Every name, argument, flag, status, code, key and column of a release is still there."""

import json

import pytest

from tests.release.compatibility import breaks
from tests.release.record import HERE, surface

RECORDS = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(HERE.glob("records/*/surface.json"))
}
FIRST = RECORDS["68a0f90"]


@pytest.mark.slow
def test_nothing_in_a_release_has_gone_or_changed(tmp_path):
    for extra in ("pandas", "xarray", "pyarrow", "netCDF4"):
        pytest.importorskip(extra)
    today = json.loads(surface(tmp_path))
    assert [f"{name}: {each}" for name, old in RECORDS.items() for each in breaks(old, today)] == []


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("names scm_dsl", "load"),
        ("names Result", "incidence"),
        ("names NAME_sim", "event_log"),
        ("names commands", "export"),
        ("names flags of run", "--seed"),
        ("names traits of run --method", "choice tau"),
        ("names error codes", "bad-csv"),
        ("names verify --json", "checks[].p_value"),
        ("names derive --json", "r0_value: number"),
        ("names paths, .nc", "S(run, time)"),
    ],
)
def test_a_removal_is_a_break_and_an_addition_is_not(key, name):
    without = {**FIRST, key: [each for each in FIRST[key] if each != name]}
    assert breaks(FIRST, without) == [f"{key}: {name} is gone"]
    assert breaks(without, FIRST) == []


def test_a_removed_entry_is_a_break():
    without = {key: value for key, value in FIRST.items() if key != "signature Model.derive"}
    assert breaks(FIRST, without) == ["signature Model.derive: gone"]
    assert breaks(without, FIRST) == []


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=1, *, c=2, d=3, **rest)", True),
        ("(a, b=1, c=2, **others)", True),
        ("(a=0, b=1, *, c=2, **rest)", True),
        ("(a, b=1, **rest)", False),
        ("(a, b=1, *, c=2)", False),
        ("(z, b=1, *, c=2, **rest)", False),
        ("(a, /, b=1, *, c=2, **rest)", False),
        ("(a, *, b=1, c=2, **rest)", False),
        ("(a, d=3, b=1, *, c=2, **rest)", False),
        ("(a, b, *, c=2, **rest)", False),
        ("(a, b=1, *, c=3, **rest)", False),
        ("(a, b=1, *, c=2, d, **rest)", False),
    ],
)
def test_a_signature_must_take_every_call_that_it_took(new, works):
    found = breaks({"signature f": "(a, b=1, *, c=2, **rest)"}, {"signature f": new})
    assert (found == []) is works


@pytest.mark.parametrize(
    ("key", "new", "works"),
    [
        ("value exit status when inconclusive", 1, False),
        ("value default of run --method", "tau", False),
        ("demands of run", ["--seed"], False),
        ("columns paths, .csv", ["time", "run", "S", "I", "R"], False),
        ("columns paths, .csv", ["run", "time", "S", "I", "R", "weight"], True),
    ],
)
def test_statuses_defaults_and_the_order_of_columns_are_kept(key, new, works):
    assert (breaks(FIRST, {**FIRST, key: new}) == []) is works
