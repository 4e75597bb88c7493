"""Simulators as a modeller might write them, each with switches for the usual mistakes.

Nothing here comes from scm_dsl: the rates and changes are written out again by hand.
"""

from enum import IntEnum

import numpy as np
from numba import njit


class System(IntEnum):
    SIR = 0
    SEIRS = 1
    PREY = 2
    DIMER = 3


class Fault(IntEnum):
    NONE = 0
    N_MINUS_ONE = 1
    N_FROZEN = 2
    NO_HALF = 3
    SELF_PAIRS = 4
    STALE = 5
    MEAN_WAIT = 6
    UNIFORM_WAIT = 7
    ONE_DRAW = 8
    LATE = 9
    RETRY_MINOR = 10
    WANE_TO_E = 11
    INDEPENDENT_EXITS = 12
    SEQUENTIAL = 13
    LINEAR_CHANCE = 14
    NORMAL_DRAWS = 15
    ROUNDED_MEAN = 16
    TENFOLD_VARIANCE = 17
    DOUBLE_VARIANCE = 18
    HALF_VARIANCE = 19


# For each system: its compartments, its parameters, and what each reaction changes.
LAYOUTS = {
    System.SIR: ("S I R", "beta gamma", [[-1, 1, 0], [0, -1, 1]]),
    System.SEIRS: (
        "S E I R",
        "beta sigma gamma omega mu",
        [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [1, 0, 0, -1], [0, 0, -1, 0]],
    ),
    System.PREY: ("x y", "alpha beta gamma", [[1, 0], [-1, 1], [0, -1]]),
    System.DIMER: ("P D", "bind split", [[-2, 1], [2, -1]]),
}


@njit(cache=True, inline="always")
def fill_rates(system, fault, x, p, first_total, rates):
    if system == System.SIR:
        n = x[0] + x[1] + x[2] - (fault == Fault.N_MINUS_ONE)
        rates[0] = p[0] * x[0] * x[1] / n
        rates[1] = p[1] * x[1]
    elif system == System.SEIRS:
        n = first_total if fault == Fault.N_FROZEN else x[0] + x[1] + x[2] + x[3]
        rates[0] = p[0] * x[0] * x[2] / max(n, 1)
        rates[1] = p[1] * x[1]
        rates[2] = p[2] * x[2]
        rates[3] = p[3] * x[3]
        rates[4] = p[4] * x[2]
    elif system == System.PREY:
        rates[0] = p[0] * x[0]
        rates[1] = p[1] * x[0] * x[1]
        rates[2] = p[2] * x[1]
    else:
        partners = x[0] if fault == Fault.SELF_PAIRS and x[0] > 1 else x[0] - 1
        rates[0] = p[0] * x[0] * partners / (1 if fault == Fault.NO_HALF else 2)
        rates[1] = p[1] * x[1]


@njit(cache=True, inline="always")
def draw_wait(fault, uniform, total):
    if total <= 0:
        return np.inf
    if fault == Fault.MEAN_WAIT:
        return 1 / total
    if fault == Fault.UNIFORM_WAIT:
        return 2 * uniform / total
    return -np.log1p(-uniform) / total


@njit(cache=True)
def direct_method(system, fault, changes, p, start, times, rng, out):
    """One run of Gillespie's direct method, written to `out`."""
    x, rates = start.copy(), np.zeros(len(changes))
    t, written, fired, first_total = 0.0, 0, -1, start.sum()
    while written < len(times):
        before = rates[0]
        fill_rates(system, fault, x, p, first_total, rates)
        # A dependency graph that lacks the edge from the last reaction to the first.
        if fault == Fault.STALE and fired == len(rates) - 1 and rates[0] > 0:
            rates[0] = before
        total, uniform = rates.sum(), rng.random()
        t += draw_wait(fault, uniform, total)
        target = total * (uniform if fault == Fault.ONE_DRAW else rng.random())
        fired = 0
        while fired < len(rates) - 1 and target >= rates[fired]:
            target -= rates[fired]
            fired += 1
        while written < len(times) and times[written] < t:
            late = fault == Fault.LATE and times[written] > 0 and total > 0
            for at in range(len(x)):
                out[written, at] = x[at] + late * changes[fired, at]
            written += 1
        for at in range(len(x)):
            x[at] += changes[fired, at]


@njit(cache=True)
def direct_runs(system, fault, changes, p, start, times, rng, runs):
    out = np.zeros((runs, len(times), len(start)), np.int64)
    for run in range(runs):
        direct_method(system, fault, changes, p, start, times, rng, out[run])
        while fault == Fault.RETRY_MINOR and out[run, -1, 0] == start[0]:
            direct_method(system, fault, changes, p, start, times, rng, out[run])
    return out


def unpack(system, fault, params, init):
    compartments, parameters, changes = LAYOUTS[system]
    changes = np.array(changes)
    if fault == Fault.WANE_TO_E:
        changes[3] = [0, 1, 0, -1]
    p = np.array([params[name] for name in parameters.split()], float)
    return changes, p, np.array([init[name] for name in compartments.split()], np.int64)


def exact(system, fault=Fault.NONE):
    def simulate(*, times, runs, seed, params, init):
        changes, p, start = unpack(system, fault, params, init)
        rng, grid = np.random.default_rng(seed), np.asarray(times, float)
        return direct_runs(system, fault, changes, p, start, grid, rng, runs)

    return simulate


def hazards(system, x, p):
    """Each reaction's rate for one individual, in the two systems where that is all it takes."""
    if system == System.SIR:
        return [p[0] * x[:, 1] / x.sum(axis=1), p[1]]
    return [p[0] * x[:, 2] / np.maximum(x.sum(axis=1), 1), *p[1:]]


def draw_leavers(fault, rng, count, hazard):
    chance = np.minimum(hazard, 1) if fault == Fault.LINEAR_CHANCE else -np.expm1(-hazard)
    if fault == Fault.NORMAL_DRAWS:
        draw = rng.normal(count * chance, np.sqrt(count * chance * (1 - chance)))
        return np.clip(draw.round(), 0, count).astype(np.int64)
    return rng.binomial(count, chance)


def binomial_step(system, fault, rng, changes, p, x, dt):
    rates, sources, new = hazards(system, x, p), changes.argmin(axis=1), x.copy()
    for source in np.unique(sources):
        exits = np.flatnonzero(sources == source)
        count = (new if fault == Fault.SEQUENTIAL else x)[:, source].copy()
        if fault == Fault.INDEPENDENT_EXITS:
            room = count.copy()
            for exit_ in exits:
                moved = np.minimum(draw_leavers(fault, rng, count, rates[exit_] * dt), room)
                room -= moved
                new += np.outer(moved, changes[exit_])
            continue
        total = sum(rates[exit_] for exit_ in exits)
        leavers = draw_leavers(fault, rng, count, total * dt)
        for exit_ in exits[:-1]:
            moved = rng.binomial(leavers, rates[exit_] / total)
            leavers, total = leavers - moved, total - rates[exit_]
            new += np.outer(moved, changes[exit_])
        new += np.outer(leavers, changes[exits[-1]])
    return new


def chain_binomial(system, dt, fault=Fault.NONE):
    def simulate(*, times, runs, seed, params, init):
        changes, p, start = unpack(system, fault, params, init)
        rng, x = np.random.default_rng(seed), np.tile(start, (runs, 1))
        out, step = [], 0
        for time in times:
            while step < round(time / dt):
                x, step = binomial_step(system, fault, rng, changes, p, x, dt), step + 1
            out.append(x)
        return np.stack(out, axis=1)

    return simulate


@njit(cache=True)
def draw_firings(fault, rng, mean):
    if fault == Fault.ROUNDED_MEAN:
        return int(mean + rng.random())
    if fault == Fault.TENFOLD_VARIANCE:
        return 10 * rng.poisson(mean / 10)
    if fault == Fault.DOUBLE_VARIANCE:
        return 2 * rng.poisson(mean / 2)
    if fault == Fault.HALF_VARIANCE:
        return rng.poisson(mean / 2) + int(mean / 2 + rng.random())
    return rng.poisson(mean)


@njit(cache=True)
def adaptive_leap(changes, x, rates):
    """The step of Cao, Gillespie and Petzold, with every count taken as of second order."""
    leap = np.inf
    for at in range(len(x)):
        room, column = max(0.03 * x[at] / 2, 1.0), changes[:, at]
        if column.min() < 0:
            drift, noise = abs((column * rates).sum()), (column**2 * rates).sum()
            leap = min(leap, room / (drift + 1e-300), room**2 / (noise + 1e-300))
    return leap


@njit(cache=True)
def leaping_runs(system, fault, changes, p, start, times, rng, runs, dt, binomial, to_rows):
    out, rates = np.zeros((runs, len(times), len(start)), np.int64), np.zeros(len(changes))
    for run in range(runs):
        x, t = start.copy(), 0.0
        for row, time in enumerate(times):
            while t < time - 1e-9:
                fill_rates(system, fault, x, p, 0, rates)
                leap = dt or adaptive_leap(changes, x, rates)
                if to_rows:
                    leap = min(leap, time - t)
                elif t + leap > time + 1e-9:
                    break
                for reaction, change in enumerate(changes):
                    source, mean = change.argmin(), rates[reaction] * leap
                    most = x[source] // -change[source] if change[source] < 0 else 2**60
                    if binomial and 0 < most < 2**60:
                        fired = rng.binomial(most, min(mean / most, 1.0))
                    else:
                        fired = min(draw_firings(fault, rng, mean), most)
                    for at in range(len(x)):
                        x[at] += fired * change[at]
                t += leap
            out[run, row] = x
    return out


def tau_leaping(system, dt, fault=Fault.NONE, *, binomial=False, to_rows=True):
    """With no `dt`, the leaps adapt. Without `to_rows`, a row shows the last leap that ended."""

    def simulate(*, times, runs, seed, params, init):
        changes, p, start = unpack(system, fault, params, init)
        rng, grid = np.random.default_rng(seed), np.asarray(times, float)
        options = float(dt or 0), binomial, to_rows
        return leaping_runs(system, fault, changes, p, start, grid, rng, runs, *options)

    return simulate


def scaled(simulator, **factors):
    """The simulator with some of its parameters off by factors."""

    def simulate(*, params, **rest):
        return simulator(params={k: v * factors.get(k, 1) for k, v in params.items()}, **rest)

    return simulate


def in_two_workers(simulator, *, same_seed):
    """Half of the runs from each of two workers, as a forked pool makes them."""

    def simulate(*, runs, seed, **rest):
        shares = (runs // 2, runs - runs // 2)
        seeds = [[seed, 0 if same_seed else worker] for worker in range(2)]
        return np.concatenate(
            [simulator(runs=n, seed=s, **rest) for n, s in zip(shares, seeds, strict=True)]
        )

    return simulate
