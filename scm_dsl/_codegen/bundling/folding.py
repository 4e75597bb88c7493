"""Specialising the runtime's text to a model, by constant folding that keeps the comments.

`anything.has.feature` is known, and so is each `if`, `and`, `or` and `not` that it decides.
"""

import ast
from collections.abc import Iterator, Mapping
from itertools import accumulate

_Edit = tuple[int, int, bytes]  # from, to, and the new text; Python's parser counts in bytes


def folded(source: str, features: Mapping[str, bool]) -> str:
    pieces = source.split("\n\n\n")  # the formatter puts two blank lines only at the top level
    return "\n\n\n".join(_folded(each, features) if ".has." in each else each for each in pieces)


def _folded(piece: str, features: Mapping[str, bool]) -> str:
    """Each pass makes the outermost edits, which may open the way for more."""
    text = f"{piece}\n".encode()
    while edits := sorted(_Folder(text, features).edits()):
        for start, end, new in reversed(edits):
            text = text[:start] + new + text[end:]
    return text.decode()[:-1]


class _Folder:
    def __init__(self, text: bytes, features: Mapping[str, bool]) -> None:
        self._text, self._features = text, features
        self._lines = text.splitlines(keepends=True)
        self._starts = list(accumulate(map(len, self._lines), initial=0))

    def edits(self) -> Iterator[_Edit]:
        pending: list[ast.AST] = [ast.parse(self._text)]
        while pending:
            node = pending.pop()
            if isinstance(node, ast.expr) and b".has." not in self._source(node):
                continue
            if isinstance(node, ast.If) and (known := self._truth(node.test)) is not None:
                yield self._branch(node, known)
            elif isinstance(node, ast.expr) and (new := self._simpler(node)):
                yield *self._span(node), new
            elif dead := _dead_statements(node):
                yield self._starts[dead[0].lineno - 1], self._starts[_end(dead[-1])], b""
            else:
                pending.extend(ast.iter_child_nodes(node))

    def _truth(self, node: ast.expr) -> bool | None:
        match node:
            case ast.Attribute(ast.Attribute(attr="has"), feature):
                return self._features[feature]
            case ast.UnaryOp(ast.Not(), operand) if (known := self._truth(operand)) is not None:
                return not known
            case ast.BoolOp(op, values):
                truths, deciding = set(map(self._truth, values)), isinstance(op, ast.Or)
                return deciding if deciding in truths else None if None in truths else not deciding
        return None

    def _simpler(self, node: ast.expr) -> bytes | None:
        if (known := self._truth(node)) is not None:
            return str(known).encode()
        if isinstance(node, ast.IfExp) and (known := self._truth(node.test)) is not None:
            return self._source(node.body if known else node.orelse)
        if isinstance(node, ast.BoolOp):
            left = [each for each in node.values if self._truth(each) is None]
            if len(left) < len(node.values):
                return (b" or " if isinstance(node.op, ast.Or) else b" and ").join(
                    b"(%s)" % self._source(each) if _binds_loosely(each) else self._source(each)
                    for each in left
                )
        return None

    def _branch(self, node: ast.If, taken: bool) -> _Edit:
        """Lines are counted from 0. The formatter puts an `else` straight after the body."""
        first, middle, end = node.lineno - 1, _end(node.body[-1]), _end(node)
        indent, lines = b" " * node.col_offset, self._lines
        body = lines[self._with_comments(node.body[0].lineno - 1) : middle]
        if lines[first].lstrip().startswith(b"elif"):
            new = [indent + b"else:\n", *body] if taken else lines[middle:end]
        elif taken or (node.orelse and lines[middle].lstrip().startswith(b"else")):
            new = [
                line.removeprefix(b"    ") for line in (body if taken else lines[middle + 1 : end])
            ]
        elif node.orelse:
            new = [lines[middle].replace(b"elif", b"if", 1), *lines[middle + 1 : end]]
        else:
            first, new = self._with_comments(first), [indent + b"pass\n"]
        return self._starts[first], self._starts[end], b"".join(new)

    def _with_comments(self, line: int) -> int:
        while self._lines[line - 1].lstrip().startswith(b"#"):
            line -= 1
        return line

    def _span(self, node: ast.expr) -> tuple[int, int]:
        start = self._starts[node.lineno - 1] + node.col_offset
        return start, self._starts[_end(node) - 1] + (node.end_col_offset or 0)

    def _source(self, node: ast.expr) -> bytes:
        return self._text[slice(*self._span(node))]


def _end(node: ast.stmt | ast.expr) -> int:
    return node.end_lineno or node.lineno


def _binds_loosely(node: ast.expr) -> bool:
    return isinstance(node, ast.BoolOp | ast.IfExp | ast.NamedExpr | ast.Lambda)


def _dead_statements(node: ast.AST) -> list[ast.stmt]:
    """In a node's own blocks: those after a `return` or a `raise`, or else one needless `pass`."""
    for block in (getattr(node, name, None) for name in ("body", "orelse")):
        for at, statement in enumerate(block if isinstance(block, list) and block[1:] else []):
            if isinstance(statement, ast.Return | ast.Raise) and block and block[at + 1 :]:
                return list(block[at + 1 :])
            if isinstance(statement, ast.Pass):
                return [statement]
    return []
