"""What a piece of syntax says and mentions, apart from its comments, docstrings and layout."""

import ast
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import xxhash

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
# A function runs the same whatever its annotations say.
_ANNOTATIONS = {(ast.arg, "annotation"), *((kind, "returns") for kind in _FUNCTIONS)}
_LAYOUT_FIELDS = ("kind", "type_comment", "simple", "ctx")


@dataclass
class Syntax:
    """``paths`` are the dotted names that it mentions, and ``attributes`` all that follows a dot."""

    digest: str = ""
    paths: set[tuple[str, ...]] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)


def read_syntax(*nodes: ast.AST) -> Syntax:
    """Digest nodes in a way that does not depend on Python's version."""
    syntax = Syntax()
    tokens: list[str] = []
    for node in nodes:
        _visit(node, syntax, tokens)
    syntax.digest = xxhash.xxh3_128_hexdigest("\0".join(tokens).encode(errors="backslashreplace"))
    return syntax


def file_digest(path: Path) -> str:
    """Digest what a Python or a TOML file says. One that cannot be parsed counts by its bytes."""
    content = path.read_bytes()
    with suppress(SyntaxError, ValueError):
        if path.suffix == ".py":
            return read_syntax(ast.parse(content)).digest
        content = repr(tomllib.loads(content.decode("utf-8-sig"))).encode()
    return xxhash.xxh3_128_hexdigest(content)


def is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def dotted(node: ast.AST) -> tuple[str, ...]:
    """Return the names of ``a.b.c``, or none for any other expression."""
    if isinstance(node, ast.Name):
        return (node.id,)
    if isinstance(node, ast.Attribute) and (start := dotted(node.value)):
        return (*start, node.attr)
    return ()


def _visit(node: ast.AST, syntax: Syntax, tokens: list[str]) -> None:
    if is_docstring(node):
        return
    tokens.append(type(node).__name__)
    if isinstance(node, ast.Constant):
        tokens.append(repr(node.value))
        return
    if path := dotted(node):
        syntax.paths.add(path)
        syntax.attributes.update(path[1:])
        tokens.extend(path)
        return
    if isinstance(node, ast.Attribute):
        syntax.attributes.add(node.attr)
    for name, value in ast.iter_fields(node):
        if value is None or value == [] or name in _LAYOUT_FIELDS:
            continue
        if (type(node), name) in _ANNOTATIONS:
            _visit_annotation(value, syntax)
            continue
        tokens.append(name)
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, ast.AST):
                _visit(item, syntax, tokens)
            else:
                tokens.append(repr(item))
        tokens.append(")")


def _visit_annotation(annotation: ast.AST, syntax: Syntax) -> None:
    """An argument's type is how the methods that are called on it are found."""
    _visit(annotation, syntax, [])
    for node in ast.walk(annotation):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.isidentifier():
            syntax.paths.add((node.value,))
