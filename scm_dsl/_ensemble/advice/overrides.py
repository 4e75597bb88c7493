"""Parameters that are set for resumed runs, but that only the time before them would have read."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from scm_dsl._base.diagnostics import Diagnostic
from scm_dsl._base.wording import joined
from scm_dsl._ensemble.job import Job
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import TIME, Expr, names_in
from scm_dsl._model.evaluate import starting_parameters
from scm_dsl._model.flat import Event, stem


def unread_overrides(job: Job) -> Iterator[Diagnostic]:
    """To repeat a value that the earlier runs had is no mistake."""
    spec = job.spec
    if spec.resume is None:
        return
    earlier = spec.resume.checkpoint.params
    changed = [
        name
        for name in sorted(spec.resume.fresh)
        if job.model.is_parameter(name)
        and (name in spec.sweep or spec.params[name] != earlier.get(name))
    ]
    if not changed:
        return
    read = _still_read(job, spec.resume.checkpoint.drawn, spec.resume.checkpoint.state)
    used = {stem(name) for name in changed if name in read}
    used.update(name for matrix in job.network.matrices for name in matrix.inputs)
    if unread := [name for name in dict.fromkeys(map(stem, changed)) if name not in used]:
        message = (
            f"nothing after t = {spec.start:.15g} reads {joined(unread)}, since resumed runs keep"
            " their counts and the parameters that were drawn or that events set: to change one of"
            " those, set it by its own name"
        )
        yield Diagnostic("unread-override", message, "", "", 0, severity="warning")


def _still_read(job: Job, drawn: Collection[str], state: Collection[str]) -> set[str]:
    """By rates, by events to come, and by lets that are there to be looked at.

    An event's time reads a parameter's starting value, even if events go on to set that.
    """
    network, given = job.network, {*job.spec.params, *job.spec.sweep, *drawn}
    lets = {each.name: each.value for each in network.lets}
    defaults = {each.name: each.value for each in network.parameters if each.name not in given}
    events = _events_to_come(job)
    times = [each.condition for each in events if each.timed]
    for repeat in filter(None, (each.repeat for each in events)):
        times += [repeat.period] if repeat.until is None else [repeat.period, repeat.until]

    for_counts = _reached([each.value for each in network.compartments], lets)
    formulas = [
        *(each.rate for each in network.reactions),
        *(value for each in events for value in each.values),
        *(each.condition for each in events if not each.timed),
        *(value for name, value in lets.items() if name not in for_counts),
    ]
    not_held = {name: value for name, value in defaults.items() if name not in state}
    return _reached(times, lets | defaults) | _reached(formulas, lets | not_held)


def _events_to_come(job: Job) -> list[Event]:
    """In some set. One whose time is random may always be."""
    network, spec = job.network, job.spec
    given = dict.fromkeys(network.drawn_parameters, np.nan) | spec.overrides(slice(None))
    values = starting_parameters(network, given) | {TIME.name: spec.start}

    def is_over(event: Event) -> bool:
        last = event.repeat.until if event.repeat else event.condition
        if last is None or not event.timed:
            return False
        return bool(np.all(evaluate([network.expand(last)], values)[0] <= spec.start))

    return [each for each in network.events if not is_over(each)]


def _reached(formulas: list[Expr], definitions: Mapping[str, Expr]) -> set[str]:
    """The names that the formulas read, themselves or through the definitions."""
    found: set[str] = set()
    while new := names_in(*formulas) - found:
        found |= new
        formulas = [definitions[name] for name in new if name in definitions]
    return found
