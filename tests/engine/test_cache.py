"""A cache that is shared, damaged or unwritable changes no result."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import scm_dsl
from scm_dsl._runtime import storage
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


@pytest.mark.slow
def test_a_cache_that_cannot_be_written(tmp_path, expected):
    (tmp_path / "file").touch()  # permissions would not stop root, but this does
    assert outputs(tmp_path / "file" / "cache") == [expected]


@pytest.mark.slow
def test_kernels_are_compiled_even_if_numba_is_told_not_to(tmp_path, expected, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert outputs(tmp_path) == [expected]
    assert list(tmp_path.rglob("*.kernel"))


def entry(folder, number):
    return folder / (f"{number:032x}.kernel" if number % 2 else f"_scm_dsl_{number:032x}.module")


def test_the_least_recently_used_files_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_FOLDER_BYTES", 3500)
    for number in range(3):
        storage.store(entry(tmp_path, number), bytes(1000))
        os.utime(entry(tmp_path, number), (number, number))
    assert storage.fetch(entry(tmp_path, 0)) == bytes(1000)
    storage.store(entry(tmp_path, 3), bytes(1000))
    assert set(tmp_path.iterdir()) == {entry(tmp_path, number) for number in (0, 2, 3)}


def test_only_our_own_files_are_deleted(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_FOLDER_BYTES", 0)
    names = ["thesis.tex", "linux.kernel", "a.module", f"{0:016x}.tmp", entry(tmp_path, 1).name]
    abandoned, in_use = (tmp_path / f"{entry(tmp_path, 3).name}.{n:016x}.tmp" for n in (1, 2))
    for path in (*(tmp_path / name for name in names), abandoned):
        path.write_text("text")
        os.utime(path, (0, 0))
    in_use.touch()
    entry(tmp_path, 5).mkdir()
    others = set(tmp_path.iterdir()) - {abandoned}
    for number in (6, 7):
        storage.store(entry(tmp_path, number), b"ours")
    assert set(tmp_path.iterdir()) == {*others, entry(tmp_path, 7)}


def test_a_reader_beside_pruning_gets_the_whole_file_or_none(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_FOLDER_BYTES", 5000)

    def use(turn):
        path, data = entry(tmp_path, turn % 20), bytes([turn % 20]) * 1000
        storage.store(path, data)
        return storage.fetch(path) in (data, None)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(use, range(400)))
    use(0)
    assert 0 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 5000


@pytest.mark.slow
def test_an_edit_to_the_runtime_is_never_served_from_the_cache(tmp_path, monkeypatch):
    """The first process edits a file that it has already loaded, and so still runs the old code."""
    root = Path(scm_dsl.__file__).parents[1]
    for folder in ("scm_dsl", "templates", "grammars"):
        shutil.copytree(root / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    edit = (
        "import pathlib, time; from scm_dsl._runtime.random import streams; time.sleep(0.05);"
        "path = pathlib.Path(streams.__file__);"
        "path.write_bytes(path.read_bytes().replace(b'z >> 31', b'z >> 29'));"
    )
    (first,) = outputs(tmp_path / "cache")
    assert outputs(tmp_path / "cache", script=edit + SCRIPT) == [first]
    (second,) = outputs(tmp_path / "cache")
    assert second.startswith("[[1000, ")
    assert second != first
