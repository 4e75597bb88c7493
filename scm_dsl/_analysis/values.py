"""Results evaluated on states."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from scm_dsl._analysis.algebra.tidy import initial
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import Expr
from scm_dsl._model.flat import FlatNetwork

Given = Mapping[str, ArrayLike]


def on_states(
    network: FlatNetwork,
    exprs: Iterable[Expr],
    states: Values,
    values: Given,
    start: Values | None = None,
) -> list[Values]:
    """The expressions at each state. `start` replaces the initial counts in `values`."""
    known = dict(values)
    for index, name in enumerate(network.compartment_names):
        known[initial(name).name] = values[name] if start is None else start[..., index]
        known[name] = states[..., index]
    results = evaluate(map(network.expand, exprs), known)
    return [result + np.zeros(states.shape[:-1], result.dtype) for result in results]
