"""Where an ODE solver must stop, so that it steps over no jump or pulse in time.

Both are found by bisection on bounds that are proved from the expressions.
"""

import numpy as np

from scm_dsl._base.errors import SimulationError
from scm_dsl._runtime.grids import SHORTEST_SPAN, Floats
from scm_dsl._runtime.spec import Formulas
from scm_dsl._runtime.values import Values

_MOST_JUMPS = 10**6  # each needs a new solver
_MOST_SPANS = 10**4  # in one round of the search for turns, which bounds its cost
_FLAT = 1e-12  # a smaller share of a value, or of the whole time, is rounding
_OVERSHOOT, _RIPPLE = 1.5, 1e-4  # a span hides no pulse if its range is within these of its ends


def discontinuities(v: Values, start: float, stop: float) -> Floats:
    """Sorted times after `start`, ending in `stop`."""
    knots = [float(v.of(entry)) for _, entries in v.model.acting_tables for entry in entries[::2]]
    knots.append(0.0)  # floats are so close there that bisection would stop short of it
    cuts = np.unique([start, stop, *(knot for knot in knots if start < knot < stop)])
    cuts = np.union1d(cuts, _jumps(v, cuts))
    return np.union1d(cuts, _turns(v, cuts))[1:]


def _ranges(
    formulas: Formulas | None, v: Values, lefts: Floats, rights: Floats
) -> tuple[Floats, Floats]:
    """The lows and the highs, (functions, spans)."""
    window = [("window start", lefts), ("window end", rights)]
    results = formulas(v.at(lefts, window)) if formulas else []
    table = np.array([np.broadcast_to(each, lefts.shape) for each in results], float)
    table = table.reshape(len(results), lefts.size)
    return table[::2], table[1::2]


def _jumps(v: Values, cuts: Floats) -> Floats:
    """The first float after each jump."""
    found = [np.empty(0)]
    # A table's own jump is known, so each span stops short of it, and the last float is apart.
    before = np.nextafter(cuts[1:], -np.inf)
    lefts, rights = cuts[:-1], before
    while lefts.size:
        low, high = _ranges(v.model.jumps, v, lefts, rights)
        open_ = (low < high).any(axis=0)
        lefts, rights = lefts[open_], rights[open_]
        middles = lefts + 0.5 * (rights - lefts)
        split = (lefts < middles) & (middles < rights) & (rights - lefts > SHORTEST_SPAN)
        found.append(rights[~split])
        lefts = np.concatenate([lefts[split], middles[split]])
        rights = np.concatenate([middles[split], rights[split]])
        if lefts.size > 2 * _MOST_JUMPS:
            raise SimulationError(f"a test on the time turns more than {_MOST_JUMPS:,} times")
    return np.concatenate(found)


def _turns(v: Values, cuts: Floats) -> Floats:
    """The peaks and troughs of the functions of time. A solver that lands on one cannot miss it."""
    times = _revealing_times(v, cuts)
    found = [np.empty(0)]
    for values in _ranges(v.model.forcings, v, times, times)[0]:
        rises = np.diff(values)
        moves = np.flatnonzero(abs(rises) > _FLAT * abs(values[1:]))
        found.append(times[moves[:-1][np.diff(np.sign(rises[moves])) != 0] + 1])
    return np.concatenate(found)


def _revealing_times(v: Values, cuts: Floats) -> Floats:
    """Times between which no function of time strays far outside its values at the two."""
    found = [cuts]
    lefts, rights = cuts[:-1], np.nextafter(cuts[1:], -np.inf)
    while 0 < lefts.size <= max(_MOST_SPANS, 4 * cuts.size):
        low, high = _ranges(v.model.forcings, v, lefts, rights)
        first, last = (_ranges(v.model.forcings, v, ends, ends)[0] for ends in (lefts, rights))
        room = _OVERSHOOT * abs(last - first) + _RIPPLE * np.maximum(abs(first), abs(last))
        split = (high - low > room).any(axis=0)
        split &= rights - lefts > _FLAT * (cuts[-1] - cuts[0]) + 8 * np.spacing(abs(rights))
        middles = (lefts + 0.5 * (rights - lefts))[split]
        found.append(middles)
        lefts = np.concatenate([lefts[split], middles])
        rights = np.concatenate([middles, rights[split]])
    return np.unique(np.concatenate(found))
