"""Many runs: sweeps, summaries and files, made a chunk at a time on threads or on a cluster.

    planning   a caller's options, with their `dates` and the sets of `sweeps`, become a `job`
    advice     warnings about those options, before any run is made
    job        the runtime's `RunSpec` with its model; `Job.chunk` is the one call of the runtime
    runner     cuts a job into chunks of runs and makes them, here or on a Dask `cluster`
    series     the names that an output can hold, and their values in a chunk (Rt: `reproduction`)
    state      the further series that let a file be resumed

Each kind of output has a file: `paths`, `summaries` (with `statistics`),
`outcomes` and `event_logs`. They give cubes and tables, which `_io.writers` saves.

A run's path depends only on the seed and its number, so a chunk can be made anywhere, and again.
"""
