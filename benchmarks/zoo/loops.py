"""The zoo's faults in loops, clocks and records, as found in public code, and wrong parameters.

The simulators are plain NumPy, and nothing in them comes from scm_dsl.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import scm_dsl
from benchmarks.zoo.cases import Case
from benchmarks.zoo.simulators import scaled

TEXT = """\
param beta = 0.4, gamma = 0.2, N = {size}{season}
init S = N - {seeds}, I = {seeds}, R = 0
infection: S + I -> 2 I @ beta/N{forcing}
recovery: I -> R @ gamma
time 0 to {until} step 1
"""
SEASON, FORCING, PERIOD = ", amp = 0.2, phase = 10", "*(1 + amp*cos(2*pi*(t - phase)/40))", 40


@dataclass(frozen=True)
class Loop:
    """The model above, with a field for each thing that may be got wrong."""

    method: str
    dt: float | None
    holds_last: bool = False
    overshoots: bool = False
    sums_time: bool = False
    ahead: float = 0.0
    updates_r: bool = True
    last_share: float = 1.0
    recovers_first: bool = False
    least_cases: int = 0

    def __call__(self, *, times, runs, seed, params, init):
        random, kept = np.random.default_rng(seed), []
        while sum(map(len, kept)) < runs:
            paths = self._paths(random, times, runs, params, init)
            kept.append(paths[paths[:, 0, 0] - paths[:, -1, 0] >= self.least_cases])
        return np.concatenate(kept)[:runs]

    def _paths(self, random, times, runs, p, init):
        state = np.tile([float(init[name]) for name in "SIR"], (runs, 1))
        rows, ends = [state.copy()], np.array(times[1:], float)
        ends[-1] = times[-2] + self.last_share * (times[-1] - times[-2])
        for start, end in zip(times, ends, strict=False):
            (self._steps if self.dt else self._events)(random, state, start, end, p)
            rows.append(state.copy())
        paths = np.stack(rows, axis=1)
        if self.holds_last:  # the last event is always the recovery of the last case
            paths += (paths[..., 1:2] == 0) * np.array([0, 1, -1])
        paths[..., 2] *= self.updates_r
        return paths

    def _force(self, state, t, p):
        """The rate of infection for each susceptible."""
        wave = p.get("amp", 0) * np.cos(2 * np.pi * (t + self.ahead - p.get("phase", 0)) / PERIOD)
        return p["beta"] * (1 + wave) * state[:, 1] / p["N"]

    def _events(self, random, state, start, end, p):
        """Exact, by thinning: candidates come at the rate of the season's peak."""
        going, now = np.flatnonzero(state[:, 1]), np.full(len(state), float(start))
        while len(going):
            s, i, _ = state[going].T
            recovery = p["gamma"] * i
            total = recovery + p["beta"] * (1 + abs(p.get("amp", 0))) * s * i / p["N"]
            now[going] += random.exponential(1 / total)
            pick = random.random(len(going)) * total
            inside = now[going] < end
            fires = inside | self.overshoots
            recovered = fires & (pick < recovery)
            infected = fires & ~recovered
            infected &= pick < recovery + s * self._force(state[going], now[going], p)
            state[going] += np.outer(infected, [-1, 1, 0]) + np.outer(recovered, [0, -1, 1])
            going = going[inside & (state[going, 1] > 0)]

    def _steps(self, random, state, start, end, p):
        steps = round((end - start) / self.dt)
        is_short = self.sums_time and np.cumsum([start, *[self.dt] * steps])[-1] < end
        for step in range(steps + (self.overshoots or is_short)):
            recovered = np.outer(self._firings(random, state[:, 1], p["gamma"]), [0, -1, 1])
            seen = state + recovered * self.recovers_first
            force = self._force(seen, start + step * self.dt, p)
            state += recovered + np.outer(self._firings(random, state[:, 0], force), [-1, 1, 0])

    def _firings(self, random, counts, hazard):
        if self.method == "binomial":
            return random.binomial(counts.astype(int), -np.expm1(-hazard * self.dt))
        mean = counts * hazard * self.dt
        return mean if self.method == "ode" else np.minimum(random.poisson(mean), counts)


@dataclass(frozen=True)
class LoopSetting:
    method: str = "gillespie"
    dt: float | None = None
    size: int = 500
    seeds: int = 10
    until: int = 30
    seasonal: bool = False
    system = None

    @property
    def name(self):
        kind = "seasonal SIR" if self.seasonal else "SIR"
        step = f", dt = {self.dt:g}" if self.dt else ""
        return f"{kind}, {self.size:,} from {self.seeds}, {self.method}{step}"

    @cached_property
    def model(self):
        season, forcing = (SEASON, FORCING) if self.seasonal else ("", "")
        return scm_dsl.parse(TEXT.format(season=season, forcing=forcing, **vars(self)))

    def simulator(self, **fault):
        return replace(Loop(self.method, self.dt), **fault)


EXACT, STEPS, DAILY = LoopSetting(), LoopSetting("binomial", 0.25), LoopSetting("binomial", 1)
LEAPS, EULER = LoopSetting("tau", 0.25, 100_000, 1000), LoopSetting("ode", 0.125)
SMALL, SMALL_DAILY = (replace(each, size=100, seeds=1, until=80) for each in (EXACT, DAILY))
SEASONS = tuple(replace(each, seasonal=True) for each in (EXACT, DAILY, EULER))
SEASONAL_LEAPS = replace(LEAPS, dt=0.05, seasonal=True)
MAJOR = "only major outbreaks"


def faulty(name, says, settings, **fault):
    return [Case(each, name, each.simulator(**fault), says) for each in settings]


def off(name, says, settings, **factors):
    return [Case(each, name, scaled(each.simulator(), **factors), says) for each in settings]


CASES = [
    *faulty(
        "the state before the last event is held",
        "before the last event is held",
        (SMALL, SMALL_DAILY),
        holds_last=True,
    ),
    *faulty(
        "one step too many in each interval",
        "one step too many",
        (SMALL, STEPS, DAILY, LEAPS, EULER),
        overshoots=True,
    ),
    *faulty(
        "rates read one interval early", "one interval early|early by about 1:", SEASONS, ahead=1
    ),
    *faulty(
        "a summed clock falls short, for a step more",
        "one step too many in .* of the",
        (replace(STEPS, dt=0.1), replace(EULER, dt=0.1)),
        sums_time=True,
    ),
    *faulty("`R` is never updated", "R is never updated", (EXACT, EULER), updates_r=False),
    *faulty(
        "the last row covers half an interval",
        "last row covers only part",
        (EXACT, STEPS, replace(EULER, dt=1 / 64, until=12)),
        last_share=0.5,
    ),
    *faulty(
        "recovery applied before infection",
        "recovery is applied before infection",
        (DAILY, STEPS),
        recovers_first=True,
    ),
    *off("an amplitude of 0.3 for 0.2", "amp is about 0.[23]", (*SEASONS, SEASONAL_LEAPS), amp=1.5),
    *off("a phase 5 days off", "phase is about 1[45]", (*SEASONS, SEASONAL_LEAPS), phase=1.5),
]
EXCUSED = faulty("only major outbreaks kept", MAJOR, (SMALL, SMALL_DAILY), least_cases=20)
"""No fault, so each should be inconclusive."""
TWINS = [Case(each, "none", each.simulator()) for each in dict.fromkeys(x.setting for x in CASES)]
