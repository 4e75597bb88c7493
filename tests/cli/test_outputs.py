"""Where output goes: streams, places that cannot be written, full disks and signals."""

import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import scm_dsl
from scm_dsl._cli import cli
from scm_dsl._io.files import write_text
from tests.ensemble.common import SIR, SIR_FILE
from tests.ensemble.test_files import KINDS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev and /proc")
slow = pytest.mark.slow


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def command(*arguments, before="", **options):
    script = f"{before}\nfrom scm_dsl._cli import main; main()"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.run([sys.executable, "-c", script, *map(str, arguments)], **options)


def files_up_to(size):
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_standard_stream_is_appended_to(stream, tmp_path):
    (log := tmp_path / "log.txt").write_text("earlier\n")
    with log.open("a") as file:
        assert command("new", "sir", "-o", f"/dev/{stream}", **{stream: file}).returncode == 0
    assert log.read_text() == "earlier\n" + SIR_FILE.read_text()


@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "/proc/thread-self/fd/{}"])
@pytest.mark.parametrize("words", [["run", SIR_FILE, "--seed", 1], ["export", SIR_FILE]])
def test_a_descriptor_is_written_at_its_place(name, words, tmp_path):
    with (log := tmp_path / "log.txt").open("wb", buffering=0) as file:
        file.write(b"earlier\n")
        assert invoke(*words, "-o", name.format(file.fileno())).exit_code == 0
        file.write(b"later\n")
    assert log.read_text() == f"earlier\n{invoke(*words).stdout}later\n"


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_goes_down_a_named_pipe(kind, tmp_path):
    os.mkfifo(pipe := tmp_path / f"pipe{kind}")
    result, copy = SIR.simulate(seed=1), tmp_path / f"copy{kind}"
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        result.save(pipe)
        copy.write_bytes(received.result())
    read = {".nc": xr.load_dataset, ".parquet": pd.read_parquet}.get(kind, pd.read_csv)
    assert read(copy)["I"].to_numpy().ravel().tolist() == result["I"][0].tolist()
    assert pipe.is_fifo()


def test_a_link_to_a_descriptor_appends_and_a_link_to_a_file_stays(tmp_path):
    (log := tmp_path / "log").write_bytes(b"earlier\n")
    with log.open("ab") as file:
        (link := tmp_path / "x.parquet").symlink_to(f"/dev/fd/{file.fileno()}")
        SIR.simulate_to(link)
    assert len(pd.read_parquet(io.BytesIO(log.read_bytes().removeprefix(b"earlier\n")))) == 101
    assert log.read_bytes().startswith(b"earlier\n")
    (other := tmp_path / "other").symlink_to(log)
    write_text(other, "new")
    assert other.is_symlink() and log.read_text() == "new"


@pytest.fixture
def no_work(monkeypatch):
    """Reading a model is the first step of any work."""
    for name in ("_cli.options.load_model", "_sbml.to_scm", "_ensemble.planning.plan"):
        monkeypatch.setattr(f"scm_dsl.{name}", lambda *_a, **_k: pytest.fail("work began"))


@pytest.fixture
def read_only(monkeypatch):
    """Permissions would not stop root."""

    def refuse(**_options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)


WRITERS = [
    ["run", SIR_FILE, "--summary", "-o", "x.csv"],
    ["run", SIR_FILE, "--events", "-o", "x.parquet"],
    ["run", SIR_FILE, "--plot", "x.png"],
    ["export", SIR_FILE, "-o", "x.xml"],
    ["import", "model.xml", "-o", "x.scm"],
    ["new", "sir", "-o", "x.scm"],
]


@pytest.mark.parametrize("words", WRITERS, ids=lambda words: f"{words[0]} {words[-1]}")
@pytest.mark.parametrize(("folder", "cause"), [(".", "Read-only"), ("missing", "no folder")])
def test_a_bad_folder_is_refused_before_any_work(
    words, folder, cause, tmp_path, no_work, read_only
):
    done = invoke(*words[:-1], tmp_path / folder / words[-1])
    assert done.exit_code == 2
    assert cause in done.stderr


def test_compile_refuses_a_bad_folder_before_it_generates(tmp_path, read_only, monkeypatch):
    monkeypatch.setattr("scm_dsl._api.compiler.plan_suite", None)
    assert "Read-only" in invoke("compile", SIR_FILE, "-o", tmp_path / "new").stderr


def test_python_refuses_a_bad_place_before_any_work(tmp_path, no_work, read_only, monkeypatch):
    (tmp_path / "link.csv").symlink_to(tmp_path / "missing" / "x.csv")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    causes = {"x.csv": "Read-only", "link.csv": "no folder", "x.xls": "its name", "x.nc": "extra"}
    with SIR_FILE.open() as for_reading:
        causes[f"/dev/fd/{for_reading.fileno()}"] = "Bad file descriptor"
        for name, cause in causes.items():
            with pytest.raises(scm_dsl.InputError, match=cause):
                SIR.simulate_to(tmp_path / name)


PRINTERS = [
    ["--help"],
    ["check", SIR_FILE],
    pytest.param(["new"], marks=slow),
    pytest.param(["derive", SIR_FILE], marks=slow),
    pytest.param(["export", SIR_FILE], marks=slow),
    pytest.param(["run", SIR_FILE, "--seed", 1], marks=slow),
]


def assert_disk_is_full(done):
    assert done.returncode == 2
    assert "disk is full" in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("words", PRINTERS)
def test_standard_output_on_a_full_disk(words):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        assert_disk_is_full(command(*words, stdout=full))
        assert command(*words, stdout=full, stderr=full).returncode == 2


@pytest.mark.parametrize("words", PRINTERS)
def test_a_closed_pipe_is_quiet(words):
    reader, writer = os.pipe()
    os.close(reader)
    done = command(*words, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_unbuffered_output_is_not_cut_short_in_silence(tmp_path):
    environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
    with (tmp_path / "out").open("w") as file:
        done = command("check", SIR_FILE, before=files_up_to(20), stdout=file, env=environment)
    assert_disk_is_full(done)


@pytest.mark.parametrize("name", [*(f"x{kind}" for kind in KINDS), "x.png"])
def test_every_format_on_a_full_device(name, tmp_path):
    (path := tmp_path / name).symlink_to("/dev/full")
    done = invoke("run", SIR_FILE, "--plot" if name == "x.png" else "-o", path)
    assert done.exit_code == 2
    assert f"cannot write {path}: the disk is full" in done.stderr


@slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("room", [10, 20_000])
def test_a_disk_that_fills_leaves_the_old_file(kind, room, tmp_path):
    (path := tmp_path / f"x{kind}").write_text("old")
    words = ["run", SIR_FILE, "--runs", 1000, "--seed", 1, "-o", path]
    assert_disk_is_full(command(*words, before=files_up_to(room)))
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def signalled(folder, name, before="", call="write()"):
    """A process that gets a signal halfway through a file."""
    script = f"""
import os, signal, threading
from pathlib import Path
from scm_dsl._io.files import writing
number = signal.{name}
{before}
def write():
    with writing(Path("x")) as file:
        file.write(b"half"), file.flush()
        os.kill(os.getpid(), number)
        file.write(b" and half")
{call}
"""
    no_core = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    (folder / "x").write_text("old")
    done = subprocess.run([sys.executable, "-c", no_core + script], cwd=folder, capture_output=True)
    return done.returncode, [path.read_text() for path in folder.iterdir()]


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGQUIT"])
def test_a_signal_leaves_the_old_file_and_no_other(name, tmp_path):
    default = "signal.signal(number, signal.SIG_DFL)"
    assert signalled(tmp_path, name, default) == (-getattr(signal, name), ["old"])


def test_a_signal_during_another_thread_s_write_leaves_no_file(tmp_path):
    call = "threading.Thread(target=write).start()"
    assert signalled(tmp_path, "SIGTERM", call=call) == (-signal.SIGTERM, ["old"])


@pytest.mark.parametrize(
    "before",
    [
        "signal.signal(number, signal.SIG_IGN)",
        "signal.signal(number, lambda *_: None)",
        "import faulthandler; faulthandler.register(number)",
    ],
)
def test_the_user_s_way_with_a_signal_is_kept(before, tmp_path):
    assert signalled(tmp_path, "SIGHUP", before) == (0, ["half and half"])


def test_handlers_are_put_back(tmp_path):
    before = list(map(signal.getsignal, signal.Signals))
    write_text(tmp_path / "x", "text")
    assert list(map(signal.getsignal, signal.Signals)) == before
