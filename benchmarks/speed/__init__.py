"""Speed beside other simulators: `python -m benchmarks.speed`. See docs/benchmarks.md."""
