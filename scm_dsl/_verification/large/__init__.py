"""Judging our own simulators on a model whose sums are too large to write out.

They can count every reaction's firings, so no reference runs are needed: the firings between two
rows are held to the rates at those rows, which NumPy works out from the compact network.
`judging.judge_large` shows the whole way. `model` gives the rates, `sampling` asks for the runs,
and `accounts`, `firings` and `flows` check them.
"""
