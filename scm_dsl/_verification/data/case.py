"""One verification: the model, the data, and how the data is said to have been made."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from scm_dsl._engine import Simulator
from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask, Observed
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.methods import Method, method_named
from scm_dsl._verification.data.options import Record
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.data.sources import Shown, shows_events
from scm_dsl._verification.reference.kinetics import Kinetics, Values
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.replay import replay
from scm_dsl._verification.reference.schedule import Schedule
from scm_dsl._verification.reference.stopping import stays_true
from scm_dsl._verification.reference.timetable import SAME_INSTANT

EXACT = method_named("gillespie")
"""What data is taken to be unless it says otherwise, and the engine's reference for it."""
BLOCK = 2**20  # cost: numbers in a block of work, so that memory follows the data alone
_FEWEST_ROWS = 64  # cost: in a block, so that a wide model is not left to Python's loop
_SAMPLED_STEPS = 997  # cost: enough for a mean, and a prime, so as not to keep time with the runs
_LOG_TIMES = 101  # power: the grid on which whole logs are compared
SAME_TIME = 1e-9  # rounding: times that differ by this share of themselves are the same
T = TypeVar("T")


def leaps(method: Method) -> bool:
    """Whether it only approximates the continuous-time chain, and so gets a bias allowance."""
    return method.stochastic and not (method.exact or method.discrete_time)


@dataclass(frozen=True, eq=False)
class Case:
    """What every check is given. Unless it `is_partial`, each run has a row at the start time."""

    model: ReferenceModel
    engine: Simulator
    """For reference draws. It is built from the network, never taken from the code under test."""
    paths: Observed
    method: Method
    dt: float | None
    seed: int
    rtol: float
    """The accuracy that an adaptive ODE solver was asked for."""
    generated: bool
    """Whether the data is from a generated module, whose tau-leaping is the engine's own."""
    shown: Shown = field(default_factory=Shown)
    record: Record | None = None
    against_leaps: bool = False
    """Whether tau-leaping is set against the engine's own, and not against the exact process."""
    _done: dict[object, Any] = field(default_factory=dict, init=False)

    @property
    def network(self) -> FlatNetwork:
        return self.model.network

    @property
    def kinetics(self) -> Kinetics:
        return self.model.kinetics

    @property
    def schedule(self) -> Schedule:
        return self.model.schedule

    @property
    def is_partial(self) -> bool:
        """If so, only the checks in `partial` apply, and `paths` may hold NaN."""
        return self.record is not None and self.record.is_partial

    @property
    def scale(self) -> float:
        return self.record.scale if self.record else 1.0

    @property
    def last_place(self) -> Floats:
        """The unit to which each count was rounded when it was written."""
        return rounding(self.paths.states / self.scale) * self.scale

    @property
    def is_leaping(self) -> bool:
        return leaps(self.method)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream that is independent of data made from the same seed, by any simulator."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(key, key)))

    def once(self, work: "Callable[[Case], T]") -> T:
        """What `work` gives for this case, kept for the next check that wants it."""
        if work not in self._done:
            self._done[work] = work(self)
        result: T = self._done[work]
        return result

    @cached_property
    def has_every_step(self) -> bool:
        """Whether this is chain-binomial data with a row at each step."""
        if not self.method.discrete_time or self.dt is None:
            return False
        return bool((self.spans(self.paths.steps) < 1.5 * self.dt).all())  # nearer 1 step than 2

    def with_rows(self, paths: Observed, rows: Ints) -> "Case":
        """For other rows of the same runs, which have the parameters of these."""
        return replace(self, paths=paths, shown=self.shown.at(rows))

    @cached_property
    def first_rows(self) -> Ints:
        """Each run's start. In a log, an event at the start has a row of its own, before it."""
        paths, rows = self.paths, self.paths.offsets[:-1]
        if paths.events and self.model.set_at_start:
            return paths.row_at(paths.run_of[rows], paths.times[rows])
        return rows

    @cached_property
    def known_at_start(self) -> dict[str, Floats]:
        """The random counts and drawn parameters that the first rows show as they were drawn."""
        model, rows = self.model, self.first_rows
        columns = dict(zip(self.kinetics.column, self.paths.states.T, strict=True))
        columns |= {k: x for k, x in self.shown.parameters.items() if k in model.randomness.drawn}
        names = (x for x in model.randomness.uses if x in columns and x not in model.set_at_start)
        return {name: columns[name][rows] for name in names}

    @cached_property
    def shows_changes(self) -> bool:
        """Whether the parameters that events set are taken from the data."""
        names = self.network.changing_parameters
        is_wanted = self.method.stochastic and shows_events(self.model)
        return is_wanted and bool(names) and all(name in self.shown.parameters for name in names)

    @cached_property
    def unseen(self) -> tuple[str, ...]:
        """The random parameters that a run depends on, and that the data does not give."""
        randomness, network = self.model.randomness, self.network
        read = set[str]().union(*randomness.uses.values())
        redrawn = set(network.changing_parameters) - read if self.shows_changes else set()
        names = [x for x in randomness.lasting if x not in self.known_at_start and x not in redrawn]
        if self.method.stochastic and randomness.events_draw_parameters:
            names += [x for x in network.changing_parameters if x not in self.shown.parameters]
        return tuple(dict.fromkeys(names))

    @cached_property
    def is_hidden(self) -> bool:
        """Whether a row leaves out something that its run's future depends on."""
        return self._hides_parameters or self.hides_stops

    @cached_property
    def _hides_parameters(self) -> bool:
        schedule = self.schedule
        if self.unseen or self.model.randomness.moves_events:
            return True
        if self.shows_changes or not schedule.follows_state:
            return False
        if self.paths.events:
            return schedule.sets_counts or schedule.triggers_read_time
        return schedule.sets_counts or not self.has_every_step

    @cached_property
    def _readable_stops(self) -> Mask:
        """By trigger: whether it is a `stop when` whose test can be read at each row."""
        network, unknown = self.network, set[str]()
        if self._hides_parameters:
            unknown = set(self.schedule.varying)
        elif not (self.shows_changes or self.paths.events or self.has_every_step):
            unknown = set(network.changing_parameters)  # a stop may come before a timed change
        tests = (network.expand(event.condition) for event in self.schedule.triggers)
        is_known = np.array([unknown.isdisjoint(names_in(each)) for each in tests], bool)
        return np.asarray(self.schedule.ends_run & is_known)

    @cached_property
    def hides_stops(self) -> bool:
        """Whether a run may have stopped at a row that does not show it."""
        ending = [event for event in self.schedule.triggers if event.stops]
        lasts = all(stays_true(self.network.expand(event.condition)) for event in ending)
        return not lasts or int(self._readable_stops.sum()) < len(ending)

    @cached_property
    def has_stopped(self) -> Mask:
        """By row, whether the test of a `stop when` is seen to have held by then."""
        paths, holds = self.paths, np.zeros(len(self.paths.times), bool)
        if not self._readable_stops.any():
            return holds
        times = paths.times + SAME_INSTANT * np.abs(paths.times) * (
            paths.events and not self.hides_stops
        )
        for rows in self.blocks(np.arange(len(holds))):
            tests = self.schedule.tests(paths.states[rows], self.changing[rows], times[rows])
            holds[rows] = tests[:, self._readable_stops].any(axis=1)
        holds[paths.steps] &= self.spans(paths.steps) > 0  # it sees what an instant's events leave
        so_far = np.cumsum(holds)
        return np.asarray(so_far > (so_far - holds)[paths.offsets[:-1]][paths.run_of])

    @cached_property
    def changing(self) -> Floats:
        """The varying parameters after each row. A guess, if they are hidden."""
        model, paths, shown = self.model, self.paths, self.shown.parameters
        first = np.tile(self.schedule.start[1], (paths.runs, 1))
        if model.randomness.uses:
            _, first = model.starts(paths.runs, self.known_at_start, None, stochastic=False)
        if not self.shows_changes:
            dt = self.dt if self.method.discrete_time else None
            return replay(
                model, paths, first, dt, guess=self._hides_parameters and not paths.events
            )
        changing = first[paths.run_of]
        for column, name in enumerate(self.network.changing_parameters):
            changing[:, column] = shown[name]
        return changing

    @cached_property
    def has_changed(self) -> Mask:
        """By row, whether an event changed a parameter since the row before."""
        changed, steps = np.zeros(len(self.paths.times), bool), self.paths.steps
        changed[steps + 1] = (self.changing[steps + 1] != self.changing[steps]).any(axis=1)
        return changed

    @cached_property
    def discontinuities(self) -> Floats:
        """The times within the data at which a rate may jump or bend."""
        return self.schedule.discontinuities(float(self.paths.times.max()))

    def values(self, rows: Ints, delay: Floats | float = 0.0) -> Values:
        return self.schedule.values(self.changing[rows], self.paths.times[rows] + delay)

    def spans(self, rows: Ints) -> Floats:
        return self.paths.times[rows + 1] - self.paths.times[rows]

    def jumps(self, rows: Ints) -> Floats:
        return self.paths.states.take(rows + 1, axis=0) - self.paths.states.take(rows, axis=0)

    def blocks(self, rows: Ints, copies: int = 1) -> Iterator[Ints]:
        """The rows in order, few enough at a time for `copies` of their states and rates."""
        length = self.block_length(copies)
        for first in range(0, len(rows), length):
            yield rows[first : first + length]

    def block_length(self, copies: int = 1) -> int:
        return max(BLOCK // (copies * max(self.kinetics.changes.shape)), _FEWEST_ROWS)

    def is_absorbed(self, rows: Ints) -> Mask:
        """Whether nothing can ever happen again."""
        stopped, acts = self.has_stopped[rows], not all(x.stops for x in self.network.events)
        if self.kinetics.reads_time or acts or self.unseen or not len(rows):
            return stopped
        states, blocks = self.paths.states, self.blocks(rows)
        rates = (self.kinetics.propensities(states[each], self.values(each)) for each in blocks)
        return np.asarray(stopped | np.concatenate([~each.any(axis=-1) for each in rates]))

    @cached_property
    def is_censored(self) -> bool:
        """Whether some runs on a grid end early though more could happen: a row may be left out."""
        ends = self.paths.times[self.paths.last]
        early = self.paths.last[ends < ends.max()]
        return not (self.paths.events or self.is_absorbed(early).all())

    @cached_property
    def firings(self) -> float:
        """About how many the runs have in all: what simulating them again would cost."""
        sample, firings = self._sample
        return float(firings.sum() / max(len(sample), 1) * len(self.paths.steps))

    @cached_property
    def turnover(self) -> float:
        """How many times over the busiest compartment empties in a typical step."""
        sample, firings = self._sample
        leaving = firings @ -self.kinetics.sparse_changes.minimum(0)
        busiest = (leaving / (self.paths.states[sample] + 1)).max(axis=1)
        return float(np.median(busiest)) if len(sample) else 0.0

    @cached_property
    def _sample(self) -> tuple[Ints, Floats]:
        rows = self.paths.steps[:: len(self.paths.steps) // _SAMPLED_STEPS + 1]
        rates = self.kinetics.propensities(self.paths.states[rows], self.values(rows))
        return rows, rates * self.spans(rows)[:, None]

    @cached_property
    def grid(self) -> tuple[Floats, Floats] | None:
        """Times, and states `(runs, times, compartments)`, if all runs can be had on one grid."""
        if self.grid_rows is None:
            return None
        (times, rows), states = self.grid_rows, self.paths.states
        is_whole = not self.paths.events and rows.size == len(states)
        return times, states.reshape(*rows.shape, -1) if is_whole else states[rows]

    @cached_property
    def grid_rows(self) -> tuple[Floats, Ints] | None:
        """The times of `grid`, and each run's row for each.

        A run may end early only if nothing more could happen. Otherwise it ended for a reason that
        is not known, and whole runs cannot be compared with a reference that was not so cut.
        """
        paths = self.paths
        if paths.events:
            return self._log_on_grid()
        lengths = np.diff(paths.offsets)
        times = paths.times[paths.rows(int(lengths.argmax()))]
        if len(times) < 2:
            return None
        position = np.arange(len(paths.times)) - paths.offsets[paths.run_of]
        if not np.allclose(paths.times, times[position], rtol=SAME_TIME, atol=0):
            return None
        if not self.is_absorbed(paths.last[lengths < len(times)]).all():
            return None
        return times, np.minimum(
            paths.offsets[:-1, None] + np.arange(len(times)), paths.last[:, None]
        )

    def _log_on_grid(self) -> tuple[Floats, Ints] | None:
        paths, start = self.paths, self.network.time.start
        ends = paths.times[paths.last] if paths.ends is None else paths.ends
        ends = np.where(self.has_stopped[paths.last], ends.max(), ends)
        stated = paths.ends is not None or paths.runs > 1
        if not (stated and start < ends.min() == ends.max() < np.inf):
            return None
        times = np.linspace(start, ends[0], _LOG_TIMES)
        return times, paths.row_at(np.arange(paths.runs)[:, None], times)
