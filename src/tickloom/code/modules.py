"""Tickloom's own modules as their definitions and imports. They are parsed, never imported."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import tickloom
from tickloom.code.syntax import Syntax, dotted, is_docstring, read_syntax

PACKAGE = tickloom.__name__
ROOT = Path(tickloom.__file__).parent
ON_IMPORT = "<on import>"  # names the statements that define nothing
_METHOD_DECORATORS = {"property", "cached_property", "classmethod", "staticmethod", "abstractmethod"}
# The bases from other libraries that call no method of their subclasses by themselves.
_PASSIVE_BASES = {"ABC", "BaseModel", "Exception", "Generic", "IntEnum", "IntFlag", "NamedTuple", "Protocol"}


@dataclass
class Definition:
    """The statements that bind a name. A class has its ``members`` apart, as they count only where they are used."""

    nodes: list[ast.AST] = field(default_factory=list)
    members: dict[str, "Definition"] = field(default_factory=dict)

    @cached_property
    def syntax(self) -> Syntax:
        return read_syntax(*self.nodes)


@dataclass
class Module:
    """``imports`` has the full dotted names that each imported name stands for, anywhere in the file."""

    name: str
    definitions: dict[str, Definition]
    imports: dict[str, set[tuple[str, ...]]]


@cache
def parse_module(name: str) -> Module | None:
    """Return None for what is no module of Tickloom's."""
    package, *parts = name.split(".")
    files = (ROOT.joinpath(*parts, "__init__.py"), ROOT.joinpath(*parts).with_suffix(".py"))
    path = next((file for file in files if file.is_file()), None)
    if package != PACKAGE or path is None:
        return None
    tree = ast.parse(path.read_bytes())
    module = Module(name, defaultdict(Definition), _imports(tree))
    for statement in tree.body:
        if isinstance(statement, ast.ClassDef):
            _add_class(module, statement)
        else:
            for bound in _names_bound(statement):
                module.definitions[bound].nodes.append(statement)
    module.definitions = dict(module.definitions)
    return module


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the statements alone, which are far fewer than all nodes."""
    for name in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, name, ()):
            yield child
            yield from _statements(child)


def _imports(tree: ast.Module) -> dict[str, set[tuple[str, ...]]]:
    imports: dict[str, set[tuple[str, ...]]] = {}
    for node in _statements(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                target = (*str(node.module).split("."), alias.name)
                imports.setdefault(alias.asname or alias.name, set()).add(target)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                parts = tuple(alias.name.split("."))
                imports.setdefault(alias.asname or parts[0], set()).add(parts if alias.asname else parts[:1])
    return imports


def _names_bound(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom) or is_docstring(statement):
        return []
    if isinstance(statement, ast.If) and dotted(statement.test) == ("TYPE_CHECKING",):
        return []
    if isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        nodes = [node for target in targets for node in ast.walk(target)]
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in nodes):
            return [node.id for node in nodes if isinstance(node, ast.Name)]
    return [ON_IMPORT]


def _add_class(module: Module, node: ast.ClassDef) -> None:
    definition = module.definitions[node.name]
    definition.nodes += [*node.decorator_list, *node.bases, *node.keywords]
    is_called_back = any(_may_call_back(module, base) for base in node.bases)
    for statement in node.body:
        name = _member_name(module, statement)
        if name and not is_called_back:
            definition.members.setdefault(name, Definition()).nodes.append(statement)
        else:
            definition.nodes.append(statement)


def _may_call_back(module: Module, base: ast.expr) -> bool:
    """A library's class, such as torch's Module, calls methods that no code of ours names."""
    path = dotted(base.value if isinstance(base, ast.Subscript) else base)
    if not path:
        return True
    is_ours = path[0] in module.definitions or any(target[0] == PACKAGE for target in module.imports.get(path[0], ()))
    return not is_ours and path[-1] not in _PASSIVE_BASES


def _member_name(module: Module, statement: ast.stmt) -> str | None:
    """Return the name of a member that runs only where it is named."""
    if isinstance(statement, ast.FunctionDef):
        is_plain = all("".join(dotted(decorator)) in _METHOD_DECORATORS for decorator in statement.decorator_list)
        return statement.name if is_plain and not statement.name.startswith("__") else None
    # A new setting must not touch what does not read it.
    if isinstance(statement, ast.AnnAssign) and module.name.startswith(f"{PACKAGE}.settings"):
        return dotted(statement.target)[0]
    return None
