"""The two shapes in which results leave: a cube with named axes, and the flat table of it."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._io.writers.times import Dating, Times
from scm_dsl._model.flat import Dimension

Block = Sequence[NDArray[Any]]
"""Neighbouring columns in groups. Each group broadcasts to `(items, times, its columns)`."""

_NUMBERS_IN_A_BLOCK = 2**21  # a writer makes several copies of a block


def free_name(name: str, taken: Collection[str]) -> str:
    """A model's own name always means the model's own thing, so ours gives way: `time_`."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class OutputTable:
    """Rows in blocks, which may be made as they are read, and so can be read only once."""

    names: Sequence[str]
    rows: int
    blocks: Iterable[Block]
    metadata: Mapping[str, Any]


def extent(block: Block) -> tuple[int, int]:
    """A block's items and times."""
    return max(group.shape[0] for group in block), max(group.shape[1] for group in block)


def pieces(block: Block, numbers: int) -> Iterator[Block]:
    """The same rows in blocks of about so many numbers: whole items, or spans of one's times."""
    items, times = extent(block)
    rows = max(1, numbers // sum(group.shape[2] for group in block))
    step = max(1, rows // times)
    for at in range(0, items, step):
        part = [group[at : at + step] if len(group) > 1 else group for group in block]
        for time in range(0, times, rows):
            yield [group[:, time : time + rows] if group.shape[1] > 1 else group for group in part]


class Placed(NamedTuple):
    """A block of a cube, and where it lies."""

    items: range
    times: slice
    block: Block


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
    timed: bool = True
    """If not, it has one value in a run. A block and a table repeat that; a Dataset does not."""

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
    A block has all the times of its items, or else the next times of one item.
    """

    variables: Sequence[Variable]
    sweep: Mapping[str, NDArray[Any]]
    runs: int | None
    times: Times | None
    blocks: Iterable[Block]
    metadata: Mapping[str, Any]
    dating: Dating | None = None

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The axes that there are, among `set`, `run` and `time`."""
        sizes = {
            "set": max(map(len, self.sweep.values()), default=None),
            "run": self.runs,
            "time": None if self.times is None else len(self.times),
        }
        return {axis: size for axis, size in sizes.items() if size is not None}

    def sizes_of(self, variable: Variable) -> dict[str, int]:
        return {axis: size for axis, size in self.sizes.items() if variable.timed or axis != "time"}

    @cached_property
    def taken(self) -> frozenset[str]:
        """The names that come from the model."""
        strata = (each.name for variable in self.variables for each in variable.dimensions)
        return frozenset([*self.sweep, *(variable.name for variable in self.variables), *strata])

    def axis_name(self, axis: str) -> str:
        return free_name(axis, self.taken)

    def table(self) -> OutputTable:
        names = [self.axis_name(axis) for axis in self.sizes]
        names[1:1] = self.sweep
        names += [self.axis_name("date")] if self.dating else []
        names += [column for variable in self.variables for column in variable.columns]
        return OutputTable(names, math.prod(self.sizes.values()), self._indexed(), self.metadata)

    def placed(self) -> Iterator[Placed]:
        """The blocks, with long items cut by time."""
        length, done = self.sizes.get("time", 1), 0
        for whole in self.blocks:
            long = sum(group[0].size for group in whole) > _NUMBERS_IN_A_BLOCK
            for block in pieces(whole, _NUMBERS_IN_A_BLOCK) if long else [whole]:
                (item, time), (items, times) = divmod(done, length), extent(block)
                yield Placed(range(item, item + items), slice(time, time + times), block)
                done += items * times

    def _indexed(self) -> Iterator[Block]:
        for items, times, block in self.placed():
            numbers = np.arange(items.start, items.stop).reshape(-1, 1, 1)
            sets, runs = np.divmod(numbers, self.runs or 1)
            index = [sets, *(column[sets] for column in self.sweep.values())] if self.sweep else []
            index += [] if self.runs is None else [runs]
            index += [] if self.times is None else [self.times[times].reshape(1, -1, 1)]
            index += [self.dating.dates(index[-1])] if self.dating else []
            yield [*index, *block]
