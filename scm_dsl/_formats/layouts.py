"""The two shapes in which results leave: a cube with named axes, and the flat table of it."""

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._core.network import Dimension

Block = Sequence[NDArray[Any]]
"""Neighbouring columns in groups. Each group broadcasts to `(items, times, its columns)`."""

METADATA_KEY = "scm_dsl"
METADATA_FORMAT = 1
"""Raised when a key of the stored metadata changes its meaning. Adding a key does not raise it."""


def stored(metadata: Mapping[str, Any]) -> dict[str, str]:
    """Metadata as one JSON text, which every format can hold."""
    return {METADATA_KEY: json.dumps(metadata)}


def free_name(name: str, taken: Collection[str]) -> str:
    """A model's own name always means the model's own thing, so ours gives way: `time_`."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Table:
    """Rows in blocks, which may be made as they are read, and so can be read only once."""

    names: Sequence[str]
    rows: int
    blocks: Iterable[Block]
    metadata: Mapping[str, Any]


def extent(block: Block) -> tuple[int, int]:
    """A block's items and times."""
    return max(group.shape[0] for group in block), max(group.shape[1] for group in block)


def flat_columns(block: Block) -> Iterator[NDArray[Any]]:
    shape = extent(block)
    for group in block:
        for at in range(group.shape[2]):
            yield np.broadcast_to(group[:, :, at], shape).flatten()


@dataclass(frozen=True)
class Variable:
    """One name in a cube. A table has a column for each of its strata."""

    name: str
    columns: tuple[str, ...]
    dimensions: tuple[Dimension, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.labels) for dimension in self.dimensions)

    def within(self, function: str) -> "Variable":
        """The same strata under another name: `mean(S)`, with the columns `mean(S[child])`, ..."""
        columns = tuple(f"{function}({column})" for column in self.columns)
        return Variable(f"{function}({self.name})", columns, self.dimensions)


@dataclass(frozen=True)
class Cube:
    """Variables over sets, runs and times. An axis that a result does not have is empty or None.

    An item is one run of one set. Blocks hold the items in order, with a group for each variable.
    """

    variables: Sequence[Variable]
    sweep: Mapping[str, NDArray[Any]]
    runs: int | None
    times: NDArray[Any] | None
    blocks: Iterable[Block]
    metadata: Mapping[str, Any]

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The axes that there are, among `set`, `run` and `time`."""
        sizes = {
            "set": max(map(len, self.sweep.values()), default=None),
            "run": self.runs,
            "time": None if self.times is None else len(self.times),
        }
        return {axis: size for axis, size in sizes.items() if size is not None}

    @cached_property
    def taken(self) -> frozenset[str]:
        """The names that come from the model."""
        strata = (each.name for variable in self.variables for each in variable.dimensions)
        return frozenset([*self.sweep, *(variable.name for variable in self.variables), *strata])

    def axis_name(self, axis: str) -> str:
        return free_name(axis, self.taken)

    def table(self) -> Table:
        names = [self.axis_name(axis) for axis in self.sizes]
        names[1:1] = self.sweep
        names += [column for variable in self.variables for column in variable.columns]
        return Table(names, math.prod(self.sizes.values()), self._indexed(), self.metadata)

    def _indexed(self) -> Iterator[Block]:
        done = 0
        for block in self.blocks:
            items = np.arange(done, done + len(block[0])).reshape(-1, 1, 1)
            sets, runs = np.divmod(items, self.runs or 1)
            index = [sets, *(column[sets] for column in self.sweep.values())] if self.sweep else []
            index += [] if self.runs is None else [runs]
            index += [] if self.times is None else [self.times.reshape(1, -1, 1)]
            yield [*index, *block]
            done += len(items)
