"""A cache that is shared, damaged or unwritable changes no result."""

import os
import subprocess
import sys

import pytest

from tests.engine.support import simulator

TEXT = "init X = 1000\nX -> @ 0.01"
SCRIPT = f"import scm_dsl; print(scm_dsl.parse({TEXT!r}).simulate(seed=1)['X'].tolist())"


def outputs(cache, processes=1, script=SCRIPT):
    environment = {**os.environ, "SCM_DSL_CACHE": str(cache)}
    started = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE)
        for _ in range(processes)
    ]
    return [process.communicate()[0].decode().strip() for process in started]


@pytest.fixture
def expected():
    return str(simulator(TEXT).simulate(seed=1)["X"].tolist())


@pytest.mark.slow
def test_filled_at_once_then_reused_then_damaged(tmp_path, expected):
    assert outputs(tmp_path, processes=3) == [expected] * 3
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert sorted(path.suffix for path in files) == [".kernel", ".module"]

    before = [path.stat().st_mtime_ns for path in files]
    light = "; import sys; print({'sympy', 'jinja2'} & set(sys.modules))"
    assert outputs(tmp_path, script=SCRIPT + light) == [f"{expected}\nset()"]
    assert [path.stat().st_mtime_ns for path in files] == before

    for path in files:
        data = path.read_bytes()
        path.write_bytes(data[:2000] + bytes(2000) + data[4000:])
    assert outputs(tmp_path) == [expected]


def test_a_cache_that_cannot_be_written(tmp_path, expected):
    (tmp_path / "file").touch()  # permissions would not stop root, but this does
    assert outputs(tmp_path / "file" / "cache") == [expected]
