"""Cache files that are whole and sound, or else absent. Trouble with one is never an error."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path


def _seal(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def fetch(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == _seal(path, stored[32:]):
            return stored[32:]
    return None


def store(path: Path, data: bytes) -> None:
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_seal(path, data) + data)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
