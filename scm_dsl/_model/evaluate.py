"""A network's starting values, propensities and stoichiometry, in NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scm_dsl._expr.evaluate import Values, evaluate, matrix_name
from scm_dsl._expr.nodes import TIME
from scm_dsl._model.families import Kind, Packed
from scm_dsl._model.flat import FlatNetwork, Matrix, stem
from scm_dsl._model.grids import on_grid


def starting_values(
    network: FlatNetwork, overrides: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Every parameter and initial count, given overrides of single elements by their full names.

    A value that is drawn must be among the overrides, unless the network is taken `at_means`.
    """
    known = StartingValues(network, overrides or {})
    declared = (*network.parameters, *network.initial_counts)
    values = {each.name: float(known[each.name]) for each in declared}
    return {each.name: values[each.name] for each in (*network.parameters, *network.compartments)}


def defaults(network: FlatNetwork, kind: Kind) -> dict[str, float]:
    """The parameters, large matrices too, or the initial counts. A draw is its mean."""
    network = network.at_means
    values = StartingValues(network, {})
    declared = network.initial_counts if kind == "init" else network.parameters
    found = {each.name: float(values[each.name]) for each in declared}
    for matrix in (each for each in network.matrices if each.kind == kind):
        found.update(zip(matrix.array.elements, values[matrix.name].ravel().tolist(), strict=True))
    return {name: found[name] for name in network.compartment_names} if kind == "init" else found


def starting_parameters(network: FlatNetwork, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters alone. An override may be an array, with a value for each run or set."""
    known = StartingValues(network, given)
    return {each.name: known[each.name] for each in network.parameters}


class StartingValues(dict[str, Any]):
    """Works out each name when it is first read, a compact network's matrices among them."""

    def __init__(self, network: FlatNetwork, given: Mapping[str, Any]) -> None:
        super().__init__({TIME.name: network.time.start, **given})
        self._network, self._given = network, given
        declared = (*network.parameters, *network.lets, *network.initial_counts)
        self._formulas = {each.name: each.value for each in declared}
        self._matrices = {each.name: each for each in network.matrices}
        self._places = {matrix_name(at): name for at, name in enumerate(self._matrices)}

    def __missing__(self, name: str) -> Any:
        if name in self._formulas:
            (value,) = evaluate([self._formulas[name]], self)
        elif name in self._places:
            value = self[self._places[name]]
        elif name in self._matrices:
            value = self._whole(self._matrices[name])
        elif stem(name) in self._matrices:
            value = self[stem(name)][self._matrices[stem(name)].place_of(name)]
        else:
            (array,) = (each for each in self._network.arrays if each.name == name)
            value = np.array([np.ravel(self[each])[0] for each in array.elements])
        self[name] = value
        return value

    def _whole(self, matrix: Matrix) -> Values:
        shape = [len(index.dimension.labels) for index in matrix.indices]
        if isinstance(matrix.value, Packed):
            values = np.array(matrix.value.numbers).reshape(shape)
        else:
            values = on_grid(matrix.value, matrix.indices, self.__getitem__)
        for name in (name for name in self._given if stem(name) == matrix.name):
            values[matrix.place_of(name)] = np.ravel(self._given[name])[0]
        return values


def propensities(network: FlatNetwork, states: Values, values: Mapping[str, ArrayLike]) -> Values:
    """How often each reaction fires: `(..., reactions)` from states `(..., compartments)`.

    `values` holds the parameters, and `t` if a rate reads it.
    """
    counts = {
        name: states[..., index].astype(float)
        for index, name in enumerate(network.compartment_names)
    }
    rates = evaluate(
        (network.expand(reaction.propensity) for reaction in network.reactions),
        {**values, **counts},
    )
    result = np.zeros((*states.shape[:-1], len(rates)))
    for index, (reaction, rate) in enumerate(zip(network.reactions, rates, strict=True)):
        present = np.all([counts[name] >= k for name, k in reaction.reactants], axis=0)
        result[..., index] = np.where(present, rate, 0.0)
    return result


def stoichiometry(network: FlatNetwork) -> NDArray[np.int64]:
    """The net changes, `(reactions, compartments)`."""
    column = {name: index for index, name in enumerate(network.compartment_names)}
    matrix = np.zeros((len(network.reactions), len(column)), np.int64)
    for row, reaction in enumerate(network.reactions):
        for name, change in reaction.changes:
            matrix[row, column[name]] = change
    return matrix
