"""Other packages, verified from their own output. Run `python -m benchmarks.peers`."""
