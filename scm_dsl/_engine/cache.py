"""Generated modules, kept in memory and on disk so that each is generated once."""

import copyreg
import hashlib
import linecache
import marshal
import os
import secrets
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

from scm_dsl._io.files import bundled
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime import IMPORTED_AT
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.methods import METHOD_NAMES, method_named
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.storage import fetch, store


def folder() -> Path:
    """Anything in it may be deleted at any time."""
    return Path(
        os.environ.get("SCM_DSL_CACHE") or platformdirs.user_cache_dir("scm-dsl")
    ).absolute()


def model_for(network: FlatNetwork) -> ModelSpec:
    def generate() -> str:
        from scm_dsl._codegen import model_source

        return model_source(network)

    return _model(repr(network), generate)


def model_from(source: str) -> ModelSpec:
    """From the text that `model_source` gives."""
    return _model(source, lambda: source)


copyreg.pickle(ModelSpec, lambda model: (model_from, (model.source,)))


def module_from(source: str) -> ModuleType:
    """A standalone module, which holds all its own code."""
    with LOCKS.preparing:
        return _module(source, lambda: source)


def _model(key: str, generate: Callable[[], str]) -> ModelSpec:
    with LOCKS.preparing:
        return _spec_in(_module(f"{_code_digest()} {key}", generate))


@cache
def _spec_in(module: ModuleType) -> ModelSpec:
    kept = {"identity": module.__name__, "kernel_folder": folder() / "__pycache__"}
    kept |= {"runtime_identity": _code_digest(), "source": module.__source__}
    model: ModelSpec = replace(module.describe_model(), **kept)
    return model


@cache
def _code_digest() -> str:
    """Of all that goes into a module or a kernel. A checkout changes under one version number."""
    for name in METHOD_NAMES:
        method_named(name)  # so that all the runtime's code is loaded before its files are read
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    parts = ("_base", "_codegen", "_expr", "_fitting", "_model", "_runtime")
    files = [path for part in parts for path in (package / part).rglob("*.py")]
    for path in sorted([*files, *bundled("templates").glob("*.py.j2")]):
        digest.update(path.read_bytes())
        if IMPORTED_AT < path.stat().st_mtime <= time.time():
            return secrets.token_hex()  # the file may not be what runs, so nothing is shared
    return digest.hexdigest()


def _module(key: str, generate: Callable[[], str]) -> ModuleType:
    digest = hashlib.sha256(f"{sys.version} {key}".encode(errors="backslashreplace")).hexdigest()
    if (name := f"_scm_dsl_{digest[:32]}") not in sys.modules:
        _import(name, generate)
    return sys.modules[name]


def _import(name: str, generate: Callable[[], str]) -> None:
    path, filename = folder() / f"{name}.module", f"<{name}>"
    if stored := fetch(path):
        source, code = marshal.loads(stored)
    else:
        source = generate()
        code = compile(source, filename, "exec", dont_inherit=True)
        store(path, marshal.dumps((source, code)))
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    module = ModuleType(name)
    vars(module).update(__file__=str(path), __source__=source)
    exec(code, vars(module))
    sys.modules[name] = module
