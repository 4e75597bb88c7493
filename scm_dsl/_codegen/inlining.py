"""The runtime's files as one piece of source, to be copied into each module."""

import re
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent.parent / "_runtime"
_PACKAGE = "scm_dsl._runtime."
# The formatter keeps imports in these forms, and parsing the files would slow every compile.
_IMPORT = re.compile(r"^(?:import (.+)|from (\S+) import (?:\(([^)]*)\)|(.+)))\n", re.MULTILINE)


class Runtime(NamedTuple):
    imports: str
    records: str
    """What the model's own part is written with, so it stands first."""
    rest: str


@cache
def runtime_source() -> Runtime:
    whole: set[str] = set()
    names: dict[str, set[str]] = defaultdict(set)
    bodies = {"model": ""}

    def include(module: str) -> None:
        """Add a file after the files that it imports."""
        text = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
        for plain, origin, several, few in _IMPORT.findall(text):
            if plain:
                whole.add(plain)
            elif not origin.startswith(_PACKAGE):
                names[origin].update(re.findall(r"\w+", several or few))
            elif origin.removeprefix(_PACKAGE) not in bodies:
                include(origin.removeprefix(_PACKAGE))
        _, title, code = _IMPORT.sub("", text).split('"""', 2)
        heading = "\n".join(f"# {line}".rstrip() for line in ["-" * 98, *title.splitlines()])
        bodies[module] = f"{heading}\n\n\n{code.strip()}\n"

    for module in ("records", "entry"):
        include(module)
    del bodies["model"]
    return Runtime(_import_block(whole, names), bodies.pop("records"), "\n\n".join(bodies.values()))


def _import_block(whole: set[str], names: dict[str, set[str]]) -> str:
    """In the order that isort and ruff ask for."""
    lines = [f"import {module}" for module in sorted(whole)]
    for module, members in sorted(names.items()):
        ordered = sorted(members, key=lambda name: (not name.isupper(), name[0].islower(), name))
        lines.append(f"from {module} import {', '.join(ordered)}")
    standard = [line for line in lines if re.split("[ .]", line)[1] in sys.stdlib_module_names]
    return "\n".join([*standard, "", *(line for line in lines if line not in standard)])
