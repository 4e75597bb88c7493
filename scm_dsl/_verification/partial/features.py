"""From observed paths to a few numbers each. All are fixed before the data's values are seen."""

from dataclasses import dataclass, replace

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Mask
from scm_dsl._verification.partial.panel import Panel

MOST_SERIES = 32  # cost: with more columns, strata are added up
_WINDOWS_IN_ALL, _FEWEST_WINDOWS, _MOST_WINDOWS = 96, 3, 64  # power: more need more runs to fit
_MOST_SHAPED = 8  # power: the series that can each afford features of their shape
_LARGE, _MINOR = 0.95, 0.1  # power: a run is minor under this share of this quantile of the range
_TIMES = 5  # power: each further summary takes a part of the level


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """The columns, or if they are many, their totals over strata."""

    names: list[str]
    members: Floats
    """`(columns, series)`."""
    times: Floats
    seen: Mask
    """`(times, series)`."""

    @classmethod
    def of(cls, panel: Panel) -> "SeriesSet":
        names = panel.names_seen
        groups = {name: name if len(names) <= MOST_SERIES else _total(name) for name in names}
        kept = list(dict.fromkeys(groups.values()))[:MOST_SERIES]
        members = np.array([[groups.get(x) == name for name in kept] for x in panel.names], float)
        return cls(kept, members, panel.times, panel.seen @ members > 0)

    def split(self, runs: Floats) -> list[Floats]:
        """For each series, `(runs, the times at which it is seen)`."""
        totals = (runs[..., each > 0].sum(axis=-1) for each in self.members.T)
        return [total[:, seen] for total, seen in zip(totals, self.seen.T, strict=True)]

    def summaries(self, runs: Floats) -> Floats:
        """For each series, what `labels` names. The roughness comes last."""
        parts = []
        for path in self.split(runs):
            bends = np.diff(_root(path), 2) ** 2
            whole = path.max(axis=1), path.mean(axis=1), bends.sum(axis=1) / max(bends.shape[1], 1)
            parts += [path[:, _picked(path.shape[1])], np.column_stack(whole)]
        return np.hstack(parts)

    @property
    def labels(self) -> list[str]:
        found = []
        for name, seen in zip(self.names, self.seen.T, strict=True):
            found += [f"{name} at t = {t:g}" for t in self.times[seen][_picked(int(seen.sum()))]]
            found += [f"the {what} of {name}" for what in ("highest value", "mean", ROUGHNESS)]
        return found


ROUGHNESS = "noise from row to row"


def _total(name: str) -> str:
    head, bracket, rest = name.partition("[")
    return f"sum({head}{rest.partition(']')[2]})" if bracket else name


def _picked(length: int) -> list[int]:
    return sorted({round(k * (length - 1) / _TIMES) for k in range(_TIMES + 1)})


def _root(values: Floats) -> Floats:
    """It evens out the variance of counts, and takes away most of their skew."""
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


@dataclass(frozen=True, eq=False)
class PathFeatures:
    """Means over windows of time; and unless they must be `linear`, of roots, with the shape.

    A run that dies out early is unlike any other, and would swamp their covariance. So it has the
    others' mean features, and a last one that marks it.
    """

    series: SeriesSet
    windows: list[Floats]
    """For each series, `(times, windows)`."""
    linear: bool
    ranges: Floats
    """For each series, that of a large run."""
    usual: Floats | float = 0.0

    @classmethod
    def fit(cls, series: SeriesSet, runs: Floats, *, linear: bool) -> "PathFeatures":
        paths = series.split(runs)
        count = int(np.clip(_WINDOWS_IN_ALL // len(paths), _FEWEST_WINDOWS, _MOST_WINDOWS))
        ranges = np.array([np.quantile(np.ptp(each, axis=1), _LARGE) for each in paths])
        features = cls(series, [_windows(each, count) for each in paths], linear, ranges)
        if linear:
            return features
        found = features(runs)
        is_major = found[:, -1] == 0
        return replace(features, usual=found[is_major, :-1].mean(axis=0) if is_major.any() else 0.0)

    def __call__(self, runs: Floats) -> Floats:
        paths = self.series.split(runs)
        if self.linear:
            return np.hstack([x @ each for x, each in zip(paths, self.windows, strict=True)])
        parts = [_root(x) @ each for x, each in zip(paths, self.windows, strict=True)]
        parts += [_root(each.mean(axis=1, keepdims=True)) for each in paths]
        parts += [_shape(each) for each in paths if len(paths) <= _MOST_SHAPED]
        is_minor = self.is_minor(runs)
        return np.column_stack(
            [np.where(is_minor[:, None], self.usual, np.hstack(parts)), is_minor]
        )

    def is_minor(self, runs: Floats) -> Mask:
        spans = np.column_stack([np.ptp(each, axis=1) for each in self.series.split(runs)])
        return np.asarray((spans <= _MINOR * self.ranges).all(axis=1) & self.ranges.any())


def _windows(paths: Floats, count: int) -> Floats:
    """Half of them are spread evenly over the rows, and half by how much the mean path moves."""
    moves = np.abs(np.diff(_root(paths).mean(axis=0), prepend=0.0))
    moves[0] = 0
    weights = moves / (moves.sum() + 1e-300) + 1 / len(moves)
    places = ((np.cumsum(weights) - weights) / weights.sum() * count).astype(int)
    which = np.arange(len(moves)) if len(moves) <= count else places
    members = which[:, None] == np.unique(which)
    return np.asarray(members / members.sum(axis=0))


def _shape(paths: Floats) -> Floats:
    """The peak and trough, and when and for how long a path is high, and moves.

    Epidemics that take off at different times are alike in these, as they are not at any one time.
    """
    roots, clock = _root(paths), np.linspace(0, 1, paths.shape[1])
    parts = [roots.max(axis=1), roots.min(axis=1)]
    for weights in np.abs(paths), np.abs(np.diff(paths, prepend=paths[:, :1])):
        total = weights.sum(axis=1) + 1e-300
        middle = weights @ clock / total
        parts += [middle, np.sqrt((weights @ clock**2 / total - middle**2).clip(0))]
    return np.column_stack(parts)
