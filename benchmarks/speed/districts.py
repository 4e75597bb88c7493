"""Whole commands on models with hundreds of districts and a dense matrix."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed import networks
from benchmarks.speed.timing import show

# Linux's `ru_maxrss` starts from the parent's size, so the command reports its own counter.
MEASURED = """
import atexit, sys
from scm_dsl._cli import main
peak = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(peak(), file=sys.stderr))
main()
"""


def _measure(arguments, folder):
    """Seconds and peak megabytes, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", MEASURED, *arguments],
            cwd=folder,
            env={**os.environ, "SCM_DSL_CACHE": cache},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - began, int(done.stderr.split()[-1]) / 1000


def whole_commands():
    rows = []
    for count in (100, 400, 1000):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "m.scm").write_text(networks.districts(count, folder).text, "utf-8")
            run = ["run", "m.scm", "--method", "binomial", "--dt", "0.25", "-o", "out.parquet"]
            seconds, peak = _measure(run, folder)
            others = [
                _measure([name, "m.scm"], folder)[0] for name in ("check", "derive", "compile")
            ]
            lines = Path(folder, "m_sim.py").read_bytes().count(b"\n")
        rows.append([f"{count:,}", seconds, peak, *others, f"{lines:,}"])
    header = ["districts", "`run`", "its peak MB", "`check`", "`derive`", "`compile`"]
    show("Districts, in seconds", [*header, "lines in the module"], rows)
