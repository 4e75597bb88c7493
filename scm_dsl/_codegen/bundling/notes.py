"""Leaving out of a bundle what only the runtime's maintainers read: comments and signatures' types.

They explain the whole library, so in a pruned copy they would speak of code that is not there. And
an edit to one would make every user's module differ from what `compile --check` expects.

The text is edited, not printed anew, since `ast.unparse` differs between releases of Python.
"""

import ast
import io
import re
import textwrap
import tokenize
from collections.abc import Collection, Iterator

_WIDTH = 100
# A call or a literal that the formatter opened up: its first line, its items and its last line.
_OPENED = re.compile(r"^(( *).*[(\[{])\n((?:\2    \S.*\n)+)\2([)\]}].*)$", re.MULTILINE)


def without_notes(code: str, documented: Collection[str]) -> str:
    """The classes that are `documented` keep their docstrings."""
    lines = code.split("\n")
    dropped = set()
    for token in tokenize.generate_tokens(io.StringIO(code).readline):
        row, column = token.start
        if token.type == tokenize.COMMENT and not token.string.startswith("# noqa: F"):
            lines[row - 1] = lines[row - 1][:column].rstrip()
        elif token.type == tokenize.NL and not lines[row - 1].strip():
            dropped.add(row)
    for node, following in _statements(ast.parse(code), documented, kept=False):
        if isinstance(node, ast.FunctionDef):
            lines[node.lineno - 1] = _plain_signature(node)
            dropped.update(range(node.lineno + 1, following))
        else:
            dropped.update(range(node.lineno, following))
    code = "\n".join(line for row, line in enumerate(lines, 1) if row not in dropped)
    return _OPENED.sub(_rewrapped, code)


def _statements(
    parent: ast.AST, documented: Collection[str], *, kept: bool
) -> Iterator[tuple[ast.stmt, int]]:
    """Each function with the line of its body, and each docstring with the line after it."""
    body = getattr(parent, "body", [])
    for node in body:
        if isinstance(node, ast.FunctionDef):
            first = node.body[0]
            yield node, min(n.lineno for n in (first, *getattr(first, "decorator_list", ())))
        elif _is_docstring(node) and body[1:] and not kept:  # a body cannot be left empty
            yield node, (node.end_lineno or node.lineno) + 1
        is_documented = isinstance(node, ast.ClassDef) and node.name in documented
        yield from _statements(node, documented, kept=kept or is_documented)


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _plain_signature(function: ast.FunctionDef) -> str:
    for each in ast.walk(function.args):
        if isinstance(each, ast.arg):
            each.annotation = None
    indent = " " * function.col_offset
    text = f"def {function.name}({ast.unparse(function.args)}):"
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent + " " * 8)


def _rewrapped(opened: re.Match[str]) -> str:
    """With as many items on a line as fit, as `simulate` is written."""
    first, indent, items, last = opened.groups()
    lines = [first]
    for item in map(str.strip, items.splitlines()):
        joined = f"{lines[-1]}{' ' * (lines[-1] != first)}{item}"
        if len(joined) <= _WIDTH and (lines[-1] == first or lines[-1].endswith(",")):
            lines[-1] = joined
        else:
            lines.append(f"{indent}    {item}")
    return "\n".join(lines) + last
