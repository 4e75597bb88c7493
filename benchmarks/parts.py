"""The zoo's simulators, with their output cut down to what people keep."""

import numpy as np

from benchmarks.zoo.simulators import LAYOUTS

NEW = "incidence(infection)"


def run(setting, runs, seed, simulator=None, *, params=None, init=None):
    """The times, and each compartment as `(runs, times)`."""
    model, times = setting.model, np.arange(setting.until + 1.0)
    counts = {name: round(model.init[name]) for name in model.compartments}
    states = (simulator or setting.simulator())(
        times=times,
        runs=runs,
        seed=seed,
        params={**model.params, **(params or {})},
        init=counts | (init or {}),
    )
    names = LAYOUTS[setting.system][0].split()
    return {"time": times} | dict(zip(names, np.moveaxis(states, -1, 0), strict=True))


def only(*names):
    return lambda paths: {name: paths[name] for name in ("time", *names)}


def daily(paths):
    """Infections in an SIR, by the end of each day. The first row is 0."""
    return {"time": paths["time"], NEW: -np.diff(paths["S"], prepend=paths["S"][:, :1])}


def by_start(paths):
    """The same by the start of each day."""
    return {"time": paths["time"][:-1], NEW: -np.diff(paths["S"])}


def weekly(paths):
    """From the end of the first week, with cumulative recoveries beside them."""
    weeks = {name: values[..., ::7] for name, values in paths.items()}
    found = daily(weeks) | {"cumulative(recovery)": weeks["R"]}
    return {name: values[..., 1:] for name, values in found.items()}


def to_extinction(paths):
    """`I`, up to the first row in which it is 0."""
    ends = (paths["I"] > 0).sum(axis=1) + 1
    return [{"time": paths["time"][:n], "I": x[:n]} for x, n in zip(paths["I"], ends, strict=True)]


def as_shares(paths):
    return {"time": paths["time"], "I": (paths["I"] / paths["S"][0, 0]).round(4)}


def means(paths):
    return {name: x if name == "time" else x.mean(axis=0) for name, x in paths.items()}


def posterior(setting, runs, seed, **params):
    """`I` from runs that each have a `beta` and a start of their own, which are given beside it."""
    random, model = np.random.default_rng(seed), setting.model
    betas = model.params["beta"] * random.lognormal(0, 0.2, runs)
    starts = 1 + random.poisson(model.init["I"], runs)
    made = [
        run(setting, 1, [seed, at], params={"beta": beta, **params}, init={"I": start})
        for at, (beta, start) in enumerate(zip(betas, starts, strict=True))
    ]
    return {"time": made[0]["time"], "I": np.vstack([each["I"] for each in made]), "beta": betas}
