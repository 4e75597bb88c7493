"""Statistics of runs that come in pieces: an `accumulator` with its `histogram`, and `stops`."""
