"""The values that a caller gives: `overrides` and sweeps, `dates`, and a `checkpoint` to resume."""
