"""A mesh of times on which the model's functions of time hide no jump and no pulse.

A pulse is a steep function of something gentler, as `exp(-x^2)` is of `x`. So the mesh is refined
for each sub-expression in turn, arguments first, and gains a point wherever one changes sign. The
peak is then on the mesh before the pulse is looked at. The engine finds the same features by
interval arithmetic, so neither can hide the other's mistake.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import TIME, Call, Expr, Symbol, call, fold, names_in, walk
from scm_dsl._expr.operators import COMPARISONS, ROUNDINGS, TABLES, TESTS, WAVES
from scm_dsl._expr.products import factors, quotient
from scm_dsl._io.trajectories.observed import Floats, Mask
from scm_dsl._model.flat import FlatNetwork

Points = NDArray[np.complex128]
"""`stretch + 1j*time`. Complex numbers sort by their real part, and then by their imaginary one."""

_FIRST_CELLS = 8  # cost: refinement finds the rest
_PROBES = np.array([[0.3], [0.7]])  # validity: a symmetric step would pass a probe at the middle
_BEND = 0.05  # validity: off its chord by this share, an exponential's quadrature is off by 1e-7
_NEGLIGIBLE = 1e-12  # rounding: this share of a function's greatest size is not followed
FINEST = 2.0**-60  # rounding: the narrowest cell's share of the time; floats are closer only near 0
_MOST_POINTS = 2_000_000  # cost: a daily timetable over a century, in about 100 MB
TOO_FINE = f"a function of time has more detail than {_MOST_POINTS:,} points can follow"


class _TooFineError(Exception):
    pass


@dataclass(frozen=True)
class Mesh:
    """Each array is sorted."""

    points: Points
    jumps: Points
    """The first float after each jump, and the times of tables."""
    peaks: Points
    """Where a function turns. A solver that lands on a peak cannot step over it."""
    complete: bool
    """False if some function needs more than `_MOST_POINTS`, and was not followed."""


class Forcing:
    """The parts of some expressions that read the time, and no count."""

    def __init__(
        self,
        network: FlatNetwork,
        exprs: list[Expr],
        parameters: Mapping[str, float],
        varying: Sequence[str],
    ) -> None:
        self._parameters, self._changing = parameters, varying
        self._functions = _functions_of_time(
            [network.expand(each) for each in exprs] if network.reads_time(*exprs) else [],
            frozenset(network.compartment_names),
        )
        read = names_in(*self._functions)
        self.reads = [at for at, name in enumerate(self._changing) if name in read]
        """Which of the varying parameters can move the mesh."""

    def mesh(self, changing: Floats, starts: Floats, stops: Floats) -> Mesh:
        """For stretches of time, in each of which the parameters hold one row of `changing`."""
        held = {self._changing[at]: changing[:, at] for at in self.reads}
        stretches = _Stretches(self._parameters, held, starts, stops)
        parts, complete = [stretches.bare()], True
        for function in self._functions:
            try:
                parts.append(stretches.mesh(function))
            except _TooFineError:
                complete = False
        fields = zip(*((each.points, each.jumps, each.peaks) for each in parts), strict=True)
        points, jumps, peaks = (np.unique(np.concatenate(each)) for each in fields)
        return Mesh(points, jumps, peaks, complete)


def _functions_of_time(exprs: list[Expr], counts: frozenset[str]) -> list[Expr]:
    """The largest ones. `rise*S*fall` gives `rise*fall`, which is a pulse though neither is."""
    found: list[Expr] = []
    reads: dict[Expr, set[str]] = {}

    def visit(node: Expr, args: list[set[str]]) -> set[str]:
        if isinstance(node, Symbol):
            return {"time"} if node == TIME else {"count"} if node.name in counts else set()
        kinds = set[str]().union(*args)
        if isinstance(node, Call) and len(kinds) > 1:
            if node.op in ("*", "/"):
                above, below = ([f for f in side if reads[f] == {"time"}] for side in factors(node))
                found.append(quotient(above, below))
            elif len(timed := [arg for arg in node.args if reads[arg] == {"time"}]) > 1:
                found.extend([Call("+", tuple(timed))] if node.op == "+" else timed)
            else:
                found.extend(timed)
        return kinds

    whole = [expr for expr in exprs if fold(expr, visit, reads) == {"time"}]
    return [each for each in dict.fromkeys(found + whole) if isinstance(each, Call)]


class _Stretches:
    def __init__(
        self,
        parameters: Mapping[str, float],
        held: Mapping[str, Floats],
        starts: Floats,
        stops: Floats,
    ) -> None:
        self._parameters, self._held = parameters, held
        self._starts, self._stops = starts, stops
        self._finest = FINEST * float(stops.max() - starts.min())

    def bare(self) -> Mesh:
        times = np.linspace(self._starts, self._stops, _FIRST_CELLS + 1)
        zero = np.clip(0.0, self._starts, self._stops)  # bisection would never quite reach it
        points = np.unique(np.arange(len(self._starts)) + 1j * np.vstack([times, zero]))
        return Mesh(points, points[:0], points[:0], complete=True)

    def mesh(self, function: Expr) -> Mesh:
        points = self.bare().points
        jumps = [points[:0]]
        nodes = [n for n in walk(function) if isinstance(n, Call) and TIME.name in names_in(n)]
        for node in nodes:
            if node.op in TABLES:
                jumps.append(knots := self._table_times(node))
                before = knots.real + 1j * np.nextafter(knots.imag, -np.inf)
                points = np.unique(np.concatenate([points, knots, before]))
            else:
                points = self._resolve(node, points)
        for node in nodes:
            if node.op in COMPARISONS | ROUNDINGS:
                values = self._at(node, points)
                jumps.append(points[1:][_differ(values[:-1], values[1:]) & _is_cell(points)])
        return Mesh(points, np.concatenate(jumps), self._peaks(function, points), complete=True)

    def _at(self, expr: Expr, points: Points) -> Floats:
        stretch = points.real.astype(np.int64)
        held = {name: values[stretch] for name, values in self._held.items()}
        found = evaluate([expr], {**self._parameters, **held, TIME.name: points.imag})[0]
        return np.broadcast_to(found, points.shape).astype(float)

    def _table_times(self, table: Call) -> Points:
        entries = evaluate(table.args[1::2], {**self._parameters, **self._held})
        times = np.array([np.broadcast_to(each, self._starts.shape) for each in entries])
        inside = (times > self._starts) & (times <= self._stops)
        return np.asarray((np.arange(len(self._starts)) + 1j * times)[inside])

    def _resolve(self, node: Call, points: Points) -> Points:
        if node.op in ROUNDINGS:
            return self._cut(lambda at: self._at(node, at), points)
        if node.op in WAVES:  # at each crest and each zero, so that no wave is aliased
            points = self._cut(lambda at: self._at(node.args[0], at) // (np.pi / 2), points)
            return self._refine(node, points)
        if node.op in COMPARISONS:
            node = call("+", node.args[0], call("neg", node.args[1]))
        elif node.op in TESTS:
            return points
        return self._cut(lambda at: np.sign(self._at(node, at)), self._refine(node, points))

    def _can_split(self, lefts: Points, rights: Points) -> Mask:
        low, high = lefts.imag, rights.imag
        return np.asarray((np.nextafter(low, np.inf) < high) & (high - low > self._finest))

    def _cut(self, level: Callable[[Points], Floats], points: Points) -> Points:
        """Add the floats on each side of every change in `level`, by bisection."""
        found, (lefts, rights) = [points], _cells(points)
        low, high = level(lefts), level(rights)
        while (open_ := _differ(low, high)).any():
            wide = self._can_split(lefts, rights)
            found += [lefts[open_ & ~wide], rights[open_ & ~wide]]
            kept = open_ & wide
            lefts, rights, low, high = lefts[kept], rights[kept], low[kept], high[kept]
            middles = _middles(lefts, rights, len(points))
            values = level(middles)
            lefts, rights = np.concatenate([lefts, middles]), np.concatenate([middles, rights])
            low, high = np.concatenate([low, values]), np.concatenate([values, high])
        return np.unique(np.concatenate(found))

    def _refine(self, expr: Expr, points: Points) -> Points:
        """Halve each cell in which the function is far from straight."""
        found, (lefts, rights), greatest = [points], _cells(points), 0.0
        while len(lefts):
            probes = lefts + (rights - lefts) * _PROBES
            values = self._at(expr, np.vstack([lefts, rights, probes]))
            sizes = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
            greatest = max(greatest, float(sizes.max()))
            with np.errstate(all="ignore"):
                bends = np.abs(values[2:] - (values[0] + (values[1] - values[0]) * _PROBES))
                bent = (bends > _BEND * sizes + _NEGLIGIBLE * greatest).any(axis=0)
            bent &= np.isfinite(values).all(axis=0) & self._can_split(lefts, rights)
            found.append(middles := _middles(lefts[bent], rights[bent], sum(map(len, found))))
            lefts = np.concatenate([lefts[bent], middles])
            rights = np.concatenate([middles, rights[bent]])
        return np.unique(np.concatenate(found))

    def _peaks(self, function: Expr, points: Points) -> Points:
        values = self._at(function, points)
        with np.errstate(invalid="ignore"):
            rises = np.diff(values)
            moves = np.flatnonzero(np.abs(rises) > _NEGLIGIBLE * np.abs(values[1:]))
        return np.asarray(points[moves[:-1][np.diff(np.sign(rises[moves])) != 0] + 1])


def _is_cell(points: Points) -> Mask:
    """Whether each point and the next are in one stretch."""
    return np.asarray(points.real[:-1] == points.real[1:])


def _cells(points: Points) -> tuple[Points, Points]:
    inside = _is_cell(points)
    return points[:-1][inside], points[1:][inside]


def _middles(lefts: Points, rights: Points, so_far: int) -> Points:
    if so_far + 2 * len(lefts) > _MOST_POINTS:
        raise _TooFineError
    return np.asarray(lefts + (rights - lefts) / 2)


def _differ(a: Floats, b: Floats) -> Mask:
    return np.asarray((a != b) & ~(np.isnan(a) & np.isnan(b)))
