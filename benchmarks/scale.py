"""Time and memory of large ensembles: `python -m benchmarks.scale [--runs N]`.

Each row is a fresh process on one thread, so its peak memory is its own. Its time is processor
time, and is compared with that of plain simulation, measured just before and after in that process.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import scm_dsl

ROOT = Path(__file__).parent.parent
SIR = ROOT / "models" / "sir.scm"
# For each task, its runs as a share of --runs.
ROWS = (
    ("summary", 0.01),
    ("summary", 0.1),
    ("summary", 1),
    ("summary, per_run=False", 0.1),
    ("sweep of 100 runs a set, summary of each", 0.01),
    ("sweep of 1 run a set, pooled summary", 0.1),
    ("file.csv", 0.02),
    ("file.parquet", 0.02),
    ("file.nc", 0.02),
)


def _processor_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _peak_bytes() -> int:
    """Linux's `ru_maxrss` starts from the parent's size, so its own counter is read instead."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _do(model: scm_dsl.Model, task: str, runs: int, folder: Path) -> None:
    options = {"seed": 1, "threads": 1}
    if task.startswith("file"):
        model.simulate_to(folder / task, runs=runs, **options)
    elif task.startswith("sweep"):
        each = int(task.split()[2])
        sweep = {"beta": np.linspace(0.27, 0.29, max(1, runs // each))}
        model.summarise(runs=each, sweep=sweep, pooled="pooled" in task, **options)
    else:
        summary = model.summarise(runs=runs, per_run=task == "summary", **options)
        np.testing.assert_allclose(sum(map(summary.mean, "SIR")), 1000)
        if task == "summary":
            np.testing.assert_allclose(summary.final("R").mean(), summary.mean("R")[-1])


def measure(task: str, runs: int) -> dict[str, float]:
    model = scm_dsl.load(SIR)

    def plain() -> list[float]:
        batch = 5000
        once = lambda: model.simulate(runs=batch, seed=1, threads=1)  # noqa: E731
        return [_processor_seconds(once) / batch for _ in range(20)]

    with tempfile.TemporaryDirectory() as name:
        _do(model, task, 1, Path(name))  # compiles and imports
        before = plain()
        each = _processor_seconds(lambda: _do(model, task, runs, Path(name))) / runs
        size = sum(path.stat().st_size for path in Path(name).iterdir())
    base = statistics.median(before + plain())
    return {"each": each, "ratio": each / base, "peak": _peak_bytes(), "size": size / runs}


def _in_own_process(task: str, runs: int) -> dict[str, float]:
    program = f"import json, benchmarks.scale as b; print(json.dumps(b.measure({task!r}, {runs})))"
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=ROOT))


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10**7, help="of the largest summary")
    most = parser.parse_args(arguments).runs
    print("\n### Large ensembles\n")
    print("| SIR on one thread | runs | µs a run | × simulation alone | peak MB | bytes a run |")
    print("| --- | --- | --- | --- | --- | --- |")
    for task, share in ROWS:
        runs = max(1, round(most * share))
        found = _in_own_process(task, runs)
        size = f"{found['size']:,.0f}" if found["size"] else ""
        print(
            f"| {task} | {runs:,} | {1e6 * found['each']:.1f} | {found['ratio']:.2f} "
            f"| {found['peak'] / 1e6:.0f} | {size} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
