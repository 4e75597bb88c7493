"""A model's large constant arrays, worked out whole with NumPy."""

import base64
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.spec import ModelSpec


class Matrices:
    """For one start: `read` gives the value that each other name has there."""

    def __init__(self, model: ModelSpec, given: Mapping[str, Any], read: Callable[[str], Any]):
        self.model, self._given, self._read = model, given, read
        self._arrays: dict[str, Floats] = {}

    def number(self, name: str) -> Any:
        """Runs that are set up together have the same matrices, so the first run's will do."""
        return np.ravel(self._read(name))[0]

    def array(self, name: str) -> Floats:
        """A matrix, or any other array."""
        if name not in self._arrays:
            self._arrays[name] = self._worked_out(name)
        return self._arrays[name]

    def _worked_out(self, name: str) -> Floats:
        model, shape = self.model, self.model.shape_of(name)
        if name not in model.matrices:
            return np.reshape([self.number(each) for each in model.elements_of(name)], shape)
        value = model.matrices[name].value
        with np.errstate(all="ignore"):
            found = np.broadcast_to(value(Grid(self, name)) if callable(value) else value, shape)
        if elements := [each for each in self._given if each.startswith(f"{name}[")]:
            found = found.astype(float)
            for each in elements:
                found[model.place_in_array(each)] = np.ravel(self._given[each])[0]
        return found

    def weights(self, index: int, terms: int) -> Floats:
        """A matrix with a column for each of so many terms."""
        return self.array(list(self.model.matrices)[index]).reshape(-1, terms)

    def split_weights(self, index: int, terms: int) -> Floats:
        """Its positive entries, and to their right its negative ones."""
        weights = self.weights(index, terms // 2)
        return np.hstack([np.maximum(weights, 0.0), np.minimum(weights, 0.0)])


class Grid:
    """The `v` of a matrix's formula, in which `#0` runs along the matrix's first axis.

    `v["C[#1,child]"]` picks elements by their labels. `v["label #0"]` gives labels that are
    numbers, and `v["place #0"]` counts from 0.
    """

    def __init__(self, matrices: Matrices, name: str) -> None:
        self._matrices, self._axes = matrices, matrices.model.labels_of(name)

    def __getitem__(self, name: str) -> Any:
        if "#" not in name:
            return self._matrices.number(name)
        array, _, inside = name.partition("[")
        if not inside:
            kind, _, axis = name.partition(" ")
            labels = self._labels(axis)
            return self._along(
                axis,
                np.array(labels, float) if kind == "label" else np.arange(len(labels), dtype=float),
            )
        picks = []
        for slot, known in zip(
            inside[:-1].split(","), self._matrices.model.labels_of(array), strict=True
        ):
            place = {label: at for at, label in enumerate(known)}
            is_axis = slot.startswith("#")
            picks.append(
                self._along(slot, [place[x] for x in self._labels(slot)])
                if is_axis
                else place[slot]
            )
        return self._matrices.array(array)[tuple(picks)]

    def _labels(self, axis: str) -> tuple[str, ...]:
        return self._axes[int(axis[1:])]

    def _along(self, axis: str, values: Any) -> Any:
        return np.reshape(values, (-1, *[1] * (len(self._axes) - 1 - int(axis[1:]))))

    def unpacked(self, text: str) -> Floats:
        return _decoded(text).reshape(tuple(map(len, self._axes)))


@lru_cache(maxsize=4)
def _decoded(text: str) -> Floats:
    """Little-endian doubles in Base64."""
    return np.frombuffer(base64.b64decode(text), "<f8")


def multiplied(weights: Floats, terms: tuple[Any, ...]) -> Any:
    """The last axis is the product's. Unlike BLAS, `einsum` sums in one order for any batch."""
    is_plain = not any(getattr(term, "ndim", 0) for term in terms)
    vector = np.array(terms, float) if is_plain else np.stack(np.broadcast_arrays(*terms), axis=-1)
    return np.einsum("...b,ab->...a", vector, weights)
