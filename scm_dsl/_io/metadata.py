"""What scm-dsl stores beside its own output about how that was made."""

import json
from collections.abc import Mapping
from typing import Any

from scm_dsl._base.errors import InputError

METADATA_KEY = "scm_dsl"
FORMATS = (1, 2)
"""A file has the lowest that describes it, so that earlier releases can read all that they could.

Format 2 has dates, runs that start late or at random, and the state that is not in the counts.
"""


def stored(metadata: Mapping[str, Any]) -> dict[str, str]:
    """Metadata as one JSON text, which every format can hold."""
    return {METADATA_KEY: json.dumps(metadata, default=lambda times: times[:].tolist())}


def require_start(where: str, start: float, stated: Any, *, resumed: bool) -> None:
    """For a reader that takes runs to begin afresh at `start`, and would misjudge any others."""
    if resumed:
        raise InputError(
            f"the runs in {where} were resumed at t = {stated}, so they depend on a past that it"
            " does not hold: verify the runs that they went on from, or runs made with start="
        )
    if stated not in (None, start):
        raise InputError(
            f"the runs in {where} began at t = {stated}, not {start:g}: add --start {stated}"
            " (start=)"
        )


def recorded(source: Any, where: str) -> Mapping[str, Any]:
    """That of a result, a DataFrame, a Dataset or an Arrow table. Other sources have none."""
    metadata = getattr(source, "_metadata", None)
    if not isinstance(metadata, Mapping):
        attributes = getattr(source, "attrs", None) or {}
        schema = getattr(getattr(source, "schema", None), "metadata", None) or {}
        try:
            text = attributes.get(METADATA_KEY) or schema.get(METADATA_KEY.encode())
            metadata = json.loads(text or "{}")
        except (TypeError, ValueError):
            metadata = None
    if not isinstance(metadata, Mapping):
        raise InputError(f"{where}: its {METADATA_KEY} metadata is damaged")
    if metadata.get("format", FORMATS[0]) not in FORMATS:
        raise InputError(f"{where} was written by a later scm-dsl: upgrade to read it")
    return metadata
