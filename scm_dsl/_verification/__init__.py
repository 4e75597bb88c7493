"""Judging observed paths against a model. `verdict.judge` shows the whole way.

Each part imports only from those after it: `pytest_file`, `large`, `observations`, `verdict`,
`partial`, `checks`, `diagnosis`, `inference`, `data`, `reference`, `report`. They hand each other
frozen records: a `Case`, then `ScoreStatistics` or an `EProcess`, then a `Finding`.
docs/statistics.md has the mathematics.

The comment on each tuning constant starts with what a change to it would put at risk:

- validity: the bound on false alarms. Run `benchmarks.false_alarms` after a change.
- power, cost or wording: only what is caught, how long that takes, or what the report says.
- rounding: the handling of floating-point error. Likewise, 1e-300 in a divisor makes 0/0 give 0.
"""
