"""The compensator of each reaction in an event log: its propensity, integrated over the waits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask, Observed
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import watched_until
from scm_dsl._verification.inference.accumulator import edges
from scm_dsl._verification.reference.forcing import TOO_FINE, Points

_KNOTS = 256, 4096  # power: the fewest and the most rows to add where rates follow the time
# Three-point Gauss-Legendre quadrature on (0, 1), exact for polynomials of degree 5.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_WEIGHTS = np.array([5, 8, 5]) / 18


def watched_throughout(case: Case) -> tuple[Case, Mask]:
    """The log with rows added at each run's end, and wherever the rates may change.

    Then, by row, whether the wait that starts there may not have been watched.
    """
    paths = case.paths
    earliest, latest = watched_until(case)
    knots = _knots(case, float(latest.max()))
    counts = np.searchsorted(knots, latest)
    every = np.arange(paths.runs)
    runs = np.concatenate([np.repeat(every, counts), every, every])
    times = np.concatenate([*(knots[:count] for count in counts), earliest, latest])
    order = np.lexsort((times, runs))
    runs, times = runs[order], times[order]
    # A new row goes after the rows at its time, and repeats the state before it.
    at = paths.row_at(runs, times) + 1
    offsets = paths.offsets + np.searchsorted(runs, np.arange(paths.runs + 1))
    states = np.insert(paths.states, at, paths.states[at - 1], axis=0)
    filled = Observed(offsets, np.insert(paths.times, at, times), states, events=True)
    unsure = (filled.times >= earliest[filled.run_of]) & (latest > earliest)[filled.run_of]
    return case.with_rows(filled, np.insert(np.arange(len(paths.times)), at, at - 1)), unsure


@dataclass(frozen=True)
class Compensator:
    case: Case

    def increments(self, rows: Ints) -> Floats:
        """`(rows, reactions)`: each propensity, integrated until the next row."""
        return np.asarray(self._unstopped(rows) * ~self.case.has_stopped[rows, None])

    def _unstopped(self, rows: Ints) -> Floats:
        case, times = self.case, self.case.paths.times
        if not case.kinetics.reads_time:
            rates = case.kinetics.propensities(case.paths.states[rows], case.values(rows))
            return np.asarray(rates * case.spans(rows)[:, None])
        points, stretch = self._mesh
        # A wait is integrated piece by piece, between the points of the mesh that fall inside it.
        firsts = np.searchsorted(points, stretch[rows] + 1j * times[rows], "right") - 1
        ends = np.searchsorted(points, stretch[rows] + 1j * times[rows + 1])
        offsets = np.concatenate([[0], np.cumsum((ends - firsts).clip(0))])
        result = np.zeros((len(rows), len(case.kinetics.names)))
        for first in range(0, offsets[-1], length := case.block_length()):
            pieces = np.arange(first, min(first + length, offsets[-1]))
            which = np.searchsorted(offsets, pieces, "right") - 1
            cells = firsts[which] + pieces - offsets[which]
            starts = np.maximum(points[cells].imag, times[rows[which]])
            stops = np.minimum(points[cells + 1].imag, times[rows[which] + 1])
            present, heads = np.unique(which, return_index=True)
            result[present] += np.add.reduceat(self._integral(rows[which], starts, stops), heads)
        return result

    def _integral(self, rows: Ints, starts: Floats, stops: Floats) -> Floats:
        case, spans = self.case, stops - starts
        states, changing = case.paths.states[rows], case.changing[rows]
        values = (case.schedule.values(changing, starts + at * spans) for at in _NODES)
        rates = (case.kinetics.propensities(states, each) for each in values)
        means = sum(weight * each for weight, each in zip(_WEIGHTS, rates, strict=True))
        return np.asarray(means * spans[:, None])

    @cached_property
    def _mesh(self) -> tuple[Points, Ints]:
        """The points, and each row's stretch: rows share one if their functions of time agree."""
        case, times, rows = self.case, self.case.paths.times, self.case.paths.steps
        forcing, stretch = case.schedule.forcing, np.zeros(len(times), np.int64)
        firsts = np.zeros(1, np.int64)
        if forcing.reads:
            _, firsts, stretch[rows] = np.unique(
                case.changing[rows][:, forcing.reads], True, True, axis=0
            )
        starts, stops = np.full(len(firsts), np.inf), np.full(len(firsts), -np.inf)
        np.minimum.at(starts, stretch[rows], times[rows])
        np.maximum.at(stops, stretch[rows], times[rows + 1])
        mesh = forcing.mesh(case.changing[rows[firsts]], starts, stops)
        if not mesh.complete:
            raise InputError(f"{TOO_FINE}, so an event log cannot be judged: give rows on a grid")
        return mesh.points, stretch


def _knots(case: Case, stop: float) -> Floats:
    start = case.network.time.start
    knots = [*case.schedule.discontinuities(stop)]
    if knots:
        knots += [time for edge in edges(case, stop) for time in (edge.start, edge.stop)]
    if case.kinetics.reads_time:
        # At least one for each output step of the model, which follows how fast its rates change.
        count = np.clip((stop - start) / case.network.time.step, *_KNOTS)
        knots += [*np.linspace(start, stop, int(count))]
    found = np.unique(np.array(knots, float))
    return found[(found > start) & (found < stop)]
