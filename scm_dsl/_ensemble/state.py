"""The series that hold a run's state besides its counts, so that a file can be resumed."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.series import Catalogue, Series, columns_of
from scm_dsl._io.writers.layouts import Variable, free_name
from scm_dsl._model.flat import FlatNetwork, stem


def stop_heading(network: FlatNetwork) -> str:
    declared = (*network.compartments, *network.parameters, *network.lets)
    taken = {stem(each.name) for each in declared} | {each.name for each in network.dimensions}
    return free_name("stop_time", taken)


def stop_series(job: Job) -> list[Series]:
    """One, or none if the model has no `stop when`."""
    if not job.model.has.stop_rules:
        return []
    name = stop_heading(job.network)
    return [Series(Variable(name, (name,), timed=False), "stop_time", name, (name,))]


def drawn_series(job: Job) -> list[Series]:
    """`drawn(beta)`, as each run started. A swept parameter has a column already."""
    names = [name for name in job.network.drawn_parameters if name not in job.spec.sweep]
    return [
        replace(each, variable=replace(each.variable.within("drawn"), timed=False), kind="drawn")
        for each in _gathered(job.network, names)
    ]


def with_whole_state(job: Job, series: Sequence[Series]) -> list[Series]:
    """Series that hold every compartment, followed by the rest of the state."""
    network, held = job.network, set(columns_of(series))
    counted = [name for name in job.counted if f"cumulative({name})" not in held]
    changing = _gathered(network, network.changing_parameters)
    firings = []
    if counted:
        catalogue = Catalogue(network)
        labels = catalogue.labels_of(counted, groups=False)
        firings = [catalogue.named(f"cumulative({label})") for label in labels]
    return [*series, *stop_series(job), *changing, *drawn_series(job), *firings]


def _gathered(network: FlatNetwork, names: Collection[str]) -> list[Series]:
    """An array in place of its elements, if they are all there."""
    if not names:
        return []
    catalogue, given = Catalogue(network), set(names)
    whole = {each.name for each in network.arrays if given.issuperset(each.elements)}
    fewest = dict.fromkeys(stem(name) if stem(name) in whole else name for name in names)
    return [catalogue.named(name) for name in fewest]
