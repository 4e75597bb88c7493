"""What the model says, worked out in NumPy and SciPy from the network alone.

Nothing here imports the engine, the runtime or the code generator, so it can judge them.
`model.ReferenceModel` joins the `kinetics` (rates and changes), the `randomness` (what differs
between runs, sampled by `draws`) and the `schedule` (events, with their `timetable`, and the mesh
of times from `forcing`). `replay` and `stopping` read events from rows. The rest solves that model:
`ode_solvers` with `adaptive_ode` and `fluxes`, the master equation by `finite_state_projection`,
and one step of the `chain_binomial`.
"""
