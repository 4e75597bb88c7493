"""The files that a release generated keep working with today's package."""

import shutil

import pytest

from tests.release.record import CASES, HERE, compile_case, copy_inputs, passed_tests

RECORDS = sorted((HERE / "records").iterdir())
pytestmark = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.name)


def restore(stored, folder, pattern="*.py.txt"):
    """Copy stored files in, and give the tests that passed. A skip of one of them is a loss."""
    for path in stored.glob(pattern):
        shutil.copyfile(path, folder / path.stem)
    passed = (stored / "passed.txt").read_text(encoding="utf-8").splitlines()
    assert passed
    return set(passed)


@pytest.mark.slow
def test_the_stored_module_passes_its_stored_tests_of_the_ode(record, tmp_path):
    expected = {name for name in restore(record / "sir", tmp_path) if name.endswith("[ode]")}
    assert expected
    assert set(passed_tests(tmp_path, *sorted(expected))) == expected


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_stored_files_pass(record, case, tmp_path):
    copy_inputs(tmp_path)
    assert restore(record / case, tmp_path) - set(passed_tests(tmp_path)) == set()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["sir", "towns"])
def test_the_stored_tests_pass_on_a_fresh_module(record, case, tmp_path):
    copy_inputs(tmp_path)
    compile_case(case, tmp_path)
    assert restore(record / case, tmp_path, "test_*.py.txt") - set(passed_tests(tmp_path)) == set()


@pytest.mark.slow
def test_the_stored_tests_catch_a_wrong_simulator(record, tmp_path):
    copy_inputs(tmp_path)
    restore(record / "own", tmp_path)
    own = tmp_path / "own.py"
    own.write_text(own.read_text().replace("exponential(1 /", "exponential(2 /"))
    with pytest.raises(AssertionError, match="FAIL: model"):
        passed_tests(tmp_path)
