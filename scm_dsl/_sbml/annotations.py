"""The two things that our exports say beyond SBML, which other tools ignore."""

import math
from datetime import date
from typing import Any

from scm_dsl._model.flat import TimeGrid

NAMESPACE = "urn:scm-dsl:1"
PREFIX = "scm"

COMBINATIONS = "combinations"
"""On a reaction: each `n^k/k!` of a reactant in its law is `C(n, k)` in a stochastic run."""
TIMES = "times"
"""On the model: the default output times, as `stop` and `step`, and any `calendar` date at 0."""


def find(element: Any, tag: str) -> Any:
    annotation = element.getAnnotation()
    children = map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ()
    return next((c for c in children if (c.getURI(), c.getName()) == (NAMESPACE, tag)), None)


def calendar(model: Any) -> date | None:
    if (node := find(model, TIMES)) is None:
        return None
    try:
        return date.fromisoformat(node.getAttrValue("calendar"))
    except ValueError:
        return None


def time_grid(model: Any) -> TimeGrid | None:
    if (node := find(model, TIMES)) is None:
        return None
    try:
        stop, step = (float(node.getAttrValue(name)) for name in ("stop", "step"))
    except ValueError:
        return None
    return TimeGrid(0.0, stop, step) if 0 < stop < math.inf and 0 < step < math.inf else None
