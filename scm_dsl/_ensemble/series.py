"""The names that an output can hold, and their values in a chunk of runs.

A series is a compartment, let, parameter or observation, `cumulative(label)` or `incidence(label)`,
with all its strata or as one element; or it is `sum(...)` of any of those, over the strata. An
epidemic also has `Rt`, unless its model uses that name. The label of a group of reactions stands
for their sum.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import suggestion
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.reproduction import RT, along_runs
from scm_dsl._io.writers.layouts import Variable
from scm_dsl._model.flat import Dimension, FlatNetwork, Reaction, stem
from scm_dsl._runtime.results import Trajectories

Kind = Literal[
    "compartment", "formula", "reproduction", "cumulative", "incidence", "drawn", "stop_time"
]

_CALL = re.compile(r"(sum|cumulative|incidence)\((.*)\)")
_RUNS_IN_CACHE = 256  # that are transposed at once


@dataclass(frozen=True)
class Series:
    variable: Variable
    kind: Kind
    name: str
    """In the model: that of an array, of a label, or of one element."""
    elements: tuple[str, ...]
    summed: bool = False
    terms: int = 1
    """The reactions of a group, which are added. `elements` has the strata of each in turn."""

    @property
    def width(self) -> int:
        return len(self.variable.columns)

    def total(self) -> "Series":
        """The sum over the strata."""
        name = f"sum({self.variable.name})"
        return replace(self, variable=Variable(name, (name,)), summed=True)

    def values(self, job: Job, chunk: Trajectories) -> NDArray[Any]:
        """`(runs, times, columns)`"""
        if self.kind == "compartment":
            values = _picked(chunk.states, job.network.compartment_names, self.elements)
        elif self.kind == "formula":
            values = job.paths(chunk)[self.name].reshape(*chunk.states.shape[:2], -1)
        elif self.kind == "reproduction":
            values = along_runs(job, chunk)[..., None]
        elif self.kind == "drawn":
            values = _picked(chunk.drawn[:, None], job.network.drawn_parameters, self.elements)
        elif self.kind == "stop_time":
            values = chunk.stop_time[:, None, None]
        elif not set(self.elements) <= set(job.counted):
            raise InputError(f"{self.name} was not counted: simulate with count=[{self.name!r}]")
        else:
            values = _picked(chunk.firings, job.counted, self.elements)
            values = reduce(np.add, np.split(values, self.terms, axis=2))
        if not self.variable.timed:
            return np.broadcast_to(values, (*chunk.states.shape[:2], self.width))
        if self.kind == "incidence":
            values = job.spec.per_interval(values)
        return _added(values) if self.summed else values


def _picked(values: NDArray[Any], names: tuple[str, ...], wanted: tuple[str, ...]) -> NDArray[Any]:
    first = names.index(wanted[0])
    if names[first : first + len(wanted)] == wanted:
        return values[:, :, first : first + len(wanted)]  # a view, where it can be
    place = {name: at for at, name in enumerate(names)}
    return values[:, :, [place[name] for name in wanted]]


def _added(values: NDArray[Any]) -> NDArray[Any]:
    """From the left, since the order in which NumPy adds floats depends on a chunk's shape."""
    return np.cumsum(values, axis=2)[:, :, -1:].copy()


def _indices(reaction: Reaction) -> tuple[str, ...]:
    return tuple(reaction.name.partition("[")[2][:-1].split(","))


def _is_group(reactions: list[Reaction]) -> bool:
    """As `death: (S, I) -> @ mu` is. The strata of one reaction all touch the same arrays."""
    sides = ((each.reactants, each.products) for each in reactions)
    touched = ([{stem(name) for name, _ in side} for side in both] for both in sides)
    first = next(touched)
    return any(each != first for each in touched)


def _parts_of(group: str, reactions: list[Reaction]) -> dict[str, list[Reaction]]:
    """`death[S]` is all the strata of one reaction, and `death[old]` one stratum of each."""
    members = list(dict.fromkeys(_indices(each)[0] for each in reactions))
    reactions = sorted(reactions, key=lambda each: members.index(_indices(each)[0]))
    parts = defaultdict(list, {group: reactions})
    for reaction in reactions:
        member, *strata = _indices(reaction)
        if strata:
            parts[f"{group}[{member}]"].append(reaction)
            parts[f"{group}[{','.join(strata)}]"].append(reaction)
    return parts


class Catalogue:
    """A model's series by name."""

    def __init__(self, network: FlatNetwork) -> None:
        self._network = network
        self._dimensions = {dimension.name: dimension for dimension in network.dimensions}
        self._arrays = {array.name: array for array in network.arrays}
        self._counts = set(network.compartment_names)
        formulas = (*network.lets, *network.parameters, *network.observations)
        self._known = {*self._counts, *(each.name for each in formulas)}

    @cached_property
    def _labels(self) -> dict[str, list[Reaction]]:
        """The reactions that each name stands for. Most calls count none, and need not wait."""
        labels: dict[str, list[Reaction]] = defaultdict(list)
        for reaction in self._network.reactions:
            for name in {reaction.name, stem(reaction.name)}:
                labels[name].append(reaction)
        for label in [name for name, each in labels.items() if _is_group(each)]:
            labels |= _parts_of(label, labels[label])
        return labels

    @cached_property
    def _groups(self) -> set[str]:
        return {name for name, each in self._labels.items() if "[" not in name and _is_group(each)}

    def chosen(self, keep: Iterable[str] | str = (), also: Iterable[str] = ()) -> list[Series]:
        """The series in `keep`, or else every compartment and observation; then those in `also`."""
        usual = (*self._network.compartments, *self._network.observations)
        names = names_given("keep", keep) or [stem(each.name) for each in usual]
        names += also
        found = {series.variable.name: series for series in map(self.named, dict.fromkeys(names))}
        # An element beside its own array would give a table the same column twice.
        inside = {
            c for each in found.values() if each.variable.shape for c in each.variable.columns
        }
        return [series for name, series in found.items() if name not in inside]

    def named(self, name: str) -> Series:
        name = str(name).replace(" ", "")
        if call := _CALL.fullmatch(name):
            if call[1] == "sum":
                return self.named(call[2]).total()
            return self._firings("incidence" if call[1] == "incidence" else "cumulative", call[2])
        for matrix in (each for each in self._network.matrices if each.name == stem(name)):
            self._arrays[matrix.name] = matrix.array
            self._known.update(matrix.array.elements)
        array = self._arrays.get(name)
        if array is None and name not in self._known:
            if name == RT:
                return Series(Variable(name, (name,)), "reproduction", name, (name,))
            raise InputError(self._unknown(name))
        elements = array.elements if array else (name,)
        dimensions = tuple(self._dimensions[each] for each in array.dimensions) if array else ()
        kind: Kind = "compartment" if elements[0] in self._counts else "formula"
        return Series(Variable(name, elements, dimensions), kind, name, elements)

    def labels_of(self, reactions: Sequence[str], *, groups: bool = True) -> list[str]:
        """The fewest names that stand for just these reactions. Without `groups`, none is a sum."""
        given = set(reactions)

        @cache
        def is_whole(label: str) -> bool:
            return all(each.name in given for each in self._labels[label])

        def widest(name: str) -> str:
            wider = [stem(name)]
            if stem(name) in self._groups:
                wider = wider * groups + [re.sub(",.*", "]", name)]
            return next(filter(is_whole, wider), name)

        return list(dict.fromkeys(map(widest, reactions)))

    def _firings(self, kind: Kind, label: str) -> Series:
        if label not in self._labels:
            raise InputError(f"there is no reaction {label}{suggestion(label, self._labels)}")
        reactions, grouped = self._labels[label], stem(label) in self._groups
        elements = columns = tuple(reaction.name for reaction in reactions)
        terms = len({_indices(each)[0] for each in reactions}) if grouped else 1
        indices = [_indices(each)[grouped:] for each in reactions[: len(reactions) // terms]]
        if terms > 1:
            columns = tuple(stem(label) + f"[{','.join(each)}]" * bool(each) for each in indices)
        dimensions = () if columns == (label,) else self._strata(label, indices)
        variable = Variable(label, columns, dimensions).within(kind)
        return Series(variable, kind, label, elements, terms=terms)

    def _strata(self, label: str, indices: list[tuple[str, ...]]) -> tuple[Dimension, ...]:
        """The model's dimensions if a label runs over all of them, and else one of its own."""
        reactions = self._labels[label]
        axes = [tuple(dict.fromkeys(labels)) for labels in zip(*indices, strict=False)]
        # Two dimensions may have the same labels: those of the compartments it changes come first.
        touched = (stem(name) for name, _ in (*reactions[0].reactants, *reactions[0].products))
        likely = [
            d for name in touched if name in self._arrays for d in self._arrays[name].dimensions
        ]
        candidates = [
            self._dimensions[name] for name in dict.fromkeys([*likely, *self._dimensions])
        ]
        found: list[Dimension] = []
        for labels in axes:
            fitting = [each for each in candidates if each.labels == labels]
            unused = [each for each in fitting if each not in found and each.name in likely]
            found += (unused or fitting)[:1]
        complete = len(found) == len(axes) and len(indices) == np.prod([len(a) for a in axes])
        if complete and indices == list(product(*axes)):
            return tuple(found)
        return (Dimension(f"strata({label})", tuple(map(",".join, indices))),)

    def _unknown(self, name: str) -> str:
        if name in self._labels:
            return f"{name} is a reaction: ask for incidence({name}) or cumulative({name})"
        hint = suggestion(name, [*self._network.compartment_names, *sorted(self._known)])
        return f"there is no compartment or let {name}{hint}"


def columns_of(series: Iterable[Series]) -> tuple[str, ...]:
    return tuple(column for each in series for column in each.variable.columns)


def columns_needed(series: Iterable[Series]) -> int:
    """To work them out: a sum needs all its terms."""
    return sum(len(each.elements) for each in series)


def side_by_side(series: Sequence[Series], job: Job, chunk: Trajectories) -> NDArray[Any]:
    """`(runs, times, all their columns)`"""
    if columns_of(series) == job.network.compartment_names:
        return chunk.states
    return np.concatenate([each.values(job, chunk) for each in series], axis=2)


def apart(series: Sequence[Series], values: NDArray[Any]) -> list[NDArray[Any]]:
    """The reverse of `side_by_side`, along the last axis."""
    return np.split(values, np.cumsum([each.width for each in series])[:-1], axis=-1)


def runs_last(values: NDArray[Any]) -> NDArray[Any]:
    """`(times, columns, runs)`, with counts in the narrowest type, which is far quicker to scan."""
    small = values.dtype.kind == "i" and (most := values.max()) < 2**32  # counts are never negative
    kind = np.min_scalar_type(most) if small else values.dtype
    turned = np.empty((*values.shape[1:], len(values)), kind)
    for at in range(0, len(values), _RUNS_IN_CACHE):
        runs = slice(at, at + _RUNS_IN_CACHE)
        turned[..., runs] = values[runs].astype(kind, copy=False).transpose(1, 2, 0)
    return turned


def names_given(option: str, names: Iterable[str] | str | None) -> list[str]:
    if names is not None and not isinstance(names, Iterable):
        raise InputError(f"{option} must be a name or a list of names, not {names!r:.60}")
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))
