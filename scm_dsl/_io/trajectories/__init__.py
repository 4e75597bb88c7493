"""Any simulator's output, in any form, as the `Observed` that the checks read.

`dispatch.observe` tells the kind of source. Each kind is put into `Samples`, which are its rows in
its own order, and `assembly` sorts and completes those. A CSV file goes

    read_file -> Table -> tabular.from_table -> Samples -> assembly.assemble -> Observed

and `arrays` and `datasets` take the place of `tabular` for NumPy and xarray. All of them ask
`headings` what a name means, among the `quantities` that a column may hold, and carry one
`Reading`. Before that, `renaming` applies the user's own names, and `positional` names a tuple's
parts. `wide` reads a column for each run. `callables` runs a user's simulator.
"""

from scm_dsl._io.trajectories.callables import find_simulator
from scm_dsl._io.trajectories.dispatch import observe

__all__ = ["find_simulator", "observe"]
