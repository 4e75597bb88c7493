"""One standalone file: the model's part, the entry points, and what they reach of the runtime.

The runtime's files share one namespace here. Reachability goes by name: a global is kept if kept
code reads it, and a member of a kept class if kept code names it. A field's type keeps no class.
"""

import ast
import re
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from scm_dsl._codegen.bundling.folding import folded
from scm_dsl._codegen.bundling.notes import without_notes
from scm_dsl._codegen.bundling.rolling import rolled
from scm_dsl._codegen.emit import model_source
from scm_dsl._codegen.rendering import DATA_MARK, render
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.methods import METHOD_NAMES

# The formatter keeps imports in these forms.
_IMPORT = re.compile(r"^(?:import (.+)|from (\S+) import (?:\(([^)]*)\)|(.+)))\n", re.MULTILINE)
_ATTRIBUTE = re.compile(r'\.(\w+)|\b(\w+)=|"(\w+)"')  # also as a keyword, or as a string
_PUBLIC_CLASSES = {"EventHistory", "OptionError", "Paths", "SimulationError"}
_PUBLIC_MEMBERS = {"compartments", "cumulative", "dates", "incidence"}  # of `Paths`


@dataclass(eq=False)
class _Passage:
    """A statement at the top of a file or of a class. A class is just its head."""

    text: str
    names: set[str]  # what it defines; a member with none stays with its class
    members: list["_Passage"] = field(default_factory=list)
    types: set[str] = field(default_factory=set)  # what a field names only in its annotation
    kept: bool = False

    def with_any_for(self, classes: set[str]) -> str:
        """Its text, with `Any` in place of those classes in its annotation."""
        hidden = "|".join(self.types & classes)
        return re.sub(rf"\b({hidden})\b", "Any", self.text) if hidden else self.text


def simulator_source(network: FlatNetwork) -> str:
    """The same network always gives the same text."""
    model, scope = model_source(network), dict[str, Any]()
    if network.dimensions:
        code, mark, data = model.partition(DATA_MARK)
        model = rolled(code, network.dimensions) + mark + data
    exec(compile(model, "<model>", "exec"), scope)
    return bundled_with(model, vars(scope["describe_model"]().has))


def bundled_with(model: str, features: Mapping[str, bool]) -> str:
    model, mark, data = model.partition(DATA_MARK)  # it goes last, where no reader trips on it
    own = {"model": _IMPORT.sub("", model).strip(), "methods": METHOD_NAMES}
    shell = render("simulator.py.j2", **own, imports="", runtime="")
    imports: dict[str, tuple[str, str]] = {}
    files: dict[str, tuple[str, list[_Passage]]] = {}

    def read(text: str) -> None:
        """Note its imports, and add each file of ours after those that the file imports."""
        for plain, origin, several, few in _IMPORT.findall(text):
            if plain:
                imports[plain.split()[-1]] = (plain, "")
            elif not origin.startswith("scm_dsl."):
                imports.update({n: (origin, n) for n in re.findall(r"\w+", several or few)})
            elif origin not in files:
                path = Path(__file__).parents[3].joinpath(*origin.split("."))
                path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
                read(source := path.read_text(encoding="utf-8"))
                _, title, code = folded(_IMPORT.sub("", source), features).split('"""', 2)
                code = _tidied(code)
                files[origin] = title, list(_statements(ast.parse(code).body, code.split("\n"), 0))

    read(model + shell)
    used = _keep_reached(_IMPORT.sub("", shell), [s for _, each in files.values() for s in each])
    sections = [_section(at, *each) for at, each in files.items() if any(s.kept for s in each[1])]
    block = _import_block([imports[name] for name in used if name in imports])
    code = render("simulator.py.j2", **own, imports=block, runtime="\n\n".join(sections))
    return f"{code}\n\n{mark}{data}" if data else code


@cache
def _tidied(code: str) -> str:
    """Most files are the same for every model."""
    return without_notes(code, _PUBLIC_CLASSES)


def _statements(
    body: list[ast.stmt], lines: list[str], start: int, owner: ast.ClassDef | None = None
) -> Iterator[_Passage]:
    for node in body:
        end = node.end_lineno or 0
        if isinstance(node, ast.ClassDef):
            members = list(_statements(node.body, lines, node.lineno, node))
            yield _Passage("\n".join(lines[start : node.lineno]), {node.name}, members)
        else:
            types = _only_annotating(node) if owner else set()
            yield _Passage("\n".join(lines[start:end]), _defined(node, owner), types=types)
        start = end


def _defined(node: ast.stmt, owner: ast.ClassDef | None) -> set[str]:
    names = set()
    if isinstance(node, ast.FunctionDef):
        names = {node.name}
    elif isinstance(node, ast.Assign):
        names = {n.id for each in node.targets for n in ast.walk(each) if isinstance(n, ast.Name)}
    elif isinstance(node, ast.AnnAssign):  # a field that is given by position must stay
        by_name = not owner or any("kw_only" in ast.unparse(d) for d in owner.decorator_list)
        names = {ast.unparse(node.target)} if by_name else set()
    return {name for name in names if not name.startswith("__")}


def _only_annotating(node: ast.stmt) -> set[str]:
    def names_in(part: ast.AST) -> set[str]:
        return {each.id for each in ast.walk(part) if isinstance(each, ast.Name)}

    if not isinstance(node, ast.AnnAssign):
        return set()
    return names_in(node.annotation) - names_in(node.value or node.target)


def _globals_read(table: symtable.SymbolTable) -> set[str]:
    own = {s.get_name() for s in table.get_symbols() if s.is_referenced() and s.is_global()}
    return own.union(*map(_globals_read, table.get_children()))


def _keep_reached(shell: str, statements: list[_Passage]) -> set[str]:
    """Mark what the shell reaches, and return the globals that are read."""
    names, attributes = set(_PUBLIC_CLASSES), set(_PUBLIC_MEMBERS)

    def reach(code: str) -> symtable.SymbolTable:
        names.update(_globals_read(table := symtable.symtable(code, "<bundle>", "exec")))
        attributes.update(map("".join, _ATTRIBUTE.findall(code)))
        return table

    replaced = {each.get_name() for each in reach(shell).get_symbols() if each.is_assigned()}
    waiting = [(each, False) for each in statements if not each.names & replaced]
    classes = {name for each, _ in waiting if each.members for name in each.names}
    while ready := [
        (each, is_member)
        for each, is_member in waiting
        if not each.kept and (not each.names or each.names & (attributes if is_member else names))
    ]:
        for each, is_member in ready:
            each.kept = True
            text = each.with_any_for(classes)
            reach("class _:\n" * is_member + text + "\n    pass" * bool(each.members))
            waiting += [(member, True) for member in each.members]
    for each, _ in waiting:
        each.text = each.with_any_for(classes - names)
    return names


def _section(origin: str, title: str, statements: list[_Passage]) -> str:
    heading = f"# ---- {origin.removeprefix('scm_dsl.')}: {title.splitlines()[0]}"
    return f"{heading}\n{_joined(statements)}"


def _joined(passages: list[_Passage]) -> str:
    """Those that are kept, with a blank line around each function and class."""
    text, was_block = "", False
    for each in (each for each in passages if each.kept):
        is_block = bool(re.search(r"^ *(def|class) ", each.text, re.MULTILINE))
        gap = "\n" * bool(text) * (1 + (is_block or was_block))
        body = _joined(each.members) or "    pass" * bool(each.members)
        text += gap + f"{each.text}\n{body}".strip("\n")
        was_block = is_block
    return text


def _import_block(imports: list[tuple[str, str]]) -> str:
    """From each module and the name taken from it, if any, in the order that ruff asks for."""
    members = defaultdict(list)
    for module, name in sorted(
        imports, key=lambda i: (not i[1].isupper(), i[1][:1].islower(), i[1])
    ):
        members[bool(name), module].append(name)
    lines = [
        f"from {module} import {', '.join(names)}" if named else f"import {module}"
        for (named, module), names in sorted(members.items())
    ]
    standard = [line for line in lines if re.split("[ .]", line)[1] in sys.stdlib_module_names]
    return "\n".join([*standard, "", *(line for line in lines if line not in standard)])
