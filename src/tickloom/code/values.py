"""A digest of a user's function or estimator: its syntax, and every value of hers that it uses."""

import ast
import copyreg
import dis
import functools
import importlib
import importlib.util
import linecache
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, MappingView
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xxhash

from tickloom.code.modules import PACKAGE, ROOT
from tickloom.code.syntax import read_syntax
from tickloom.code.version import code_version

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic, np.dtype)
# What Python and pickling note in a class by themselves.
_BOOKKEEPING = {"__doc__", "__module__", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "__static_attributes__"}


@dataclass(frozen=True)
class Digest:
    """``libraries`` are the top-level packages that the value draws on."""

    text: str
    libraries: tuple[str, ...]


def digest_of(value: object, package: str | None = None) -> Digest:
    """Libraries count by their names alone. An installed ``package`` is the user's, and no library."""
    describer = _Describer(package)
    text = xxhash.xxh3_128_hexdigest(repr(describer.describe(value)).encode(errors="backslashreplace"))
    return Digest(text, tuple(sorted(describer.libraries - sys.stdlib_module_names)))


def is_library_file(file: str) -> bool:
    is_installed = file.startswith(_LIBRARY_FOLDERS) or "site-packages" in Path(file).parts
    return is_installed or file.startswith(("<frozen", str(ROOT)))


class _Describer:
    def __init__(self, package: str | None) -> None:
        self.libraries: set[str] = set()
        self._package = package
        self._open: list[int] = []  # what is being described, so that a cycle ends
        self._code: dict[int, object] = {}

    def describe(self, value: object) -> object:
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) in self._open:
            return "recursion", len(self._open) - self._open.index(id(value))
        if id(value) in self._code:
            return self._code[id(value)]
        self._open.append(id(value))
        try:
            description = self._describe(value)
        finally:
            self._open.pop()
        if isinstance(value, types.FunctionType | type):
            self._code[id(value)] = description = xxhash.xxh3_128_hexdigest(ascii(description).encode())
        return description

    def _describe(self, value: Any) -> object:
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, types.FunctionType) and self._is_hers(value.__module__, value.__code__.co_filename):
            return self._function(value)
        if isinstance(value, type) and self._is_hers(value.__module__):
            members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
            return value.__name__, self._all(value.__bases__), self.describe(dict(sorted(members.items())))
        if isinstance(value, types.FunctionType | types.BuiltinFunctionType | type):
            return self._library_code(value)
        if isinstance(value, property):
            return self._all((value.fget, value.fset))
        if isinstance(value, functools.cached_property):
            return self.describe(value.func)
        if (callable(value) or isinstance(value, classmethod)) and hasattr(value, "__wrapped__"):
            return self._all((value.__wrapped__, getattr(value, "version", None)))
        return self._data(value)

    def _data(self, value: Any) -> object:
        kind = type(value)
        if kind in (list, tuple) or isinstance(value, MappingView):
            return self._all(value)
        if kind in (dict, types.MappingProxyType):
            return [self._all(item) for item in value.items()]
        if kind in (set, frozenset):
            return sorted(map(repr, self._all(value)))
        if hasattr(kind, "get_params") and not self._is_hers(kind.__module__) and not _is_fitted(value):
            return self.describe(kind), self.describe(value.get_params(deep=False))
        if hasattr(kind, "__array__"):
            return self._array(value)
        try:
            parts = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
        except Exception:  # a lock or a connection has no state to compare
            return self.describe(kind)
        if isinstance(parts, str):
            return parts
        return self._all(list(part) if isinstance(part, Iterator) else part for part in parts)

    def _array(self, value: Any) -> object:
        array = np.asarray(value.detach() if hasattr(type(value), "detach") else value)
        content = self._all(array.ravel()) if array.dtype == object else xxhash.xxh3_128_hexdigest(array.tobytes())
        labels = self._all(getattr(value, "axes", ()))  # a pandas index
        return content, array.shape, str(array.dtype), list(getattr(value, "columns", ())), labels

    def _all(self, values: Iterable[object]) -> list[object]:
        return [self.describe(value) for value in values]

    def _is_hers(self, module: str | None, file: str | None = None) -> bool:
        top = (module or "").partition(".")[0]
        if top == PACKAGE or top in sys.builtin_module_names:
            return False
        file = file or getattr(sys.modules.get(module or ""), "__file__", None)
        if file is None:  # a study file is no longer among the modules, and a notebook has no file
            return top == "__main__" or top not in sys.modules
        return top == self._package or not is_library_file(file)

    def _library_code(self, code: Any) -> object:
        module = code.__module__ or ""
        self.libraries.add(module.partition(".")[0] or "builtins")
        version = code_version(code) if module.partition(".")[0] == PACKAGE else None
        # Libraries move their private modules about.
        return module.partition(".")[0], code.__qualname__, version, self.describe(getattr(code, "__wrapped__", None))

    def _module(self, module: types.ModuleType) -> object:
        if not self._is_hers(module.__name__, getattr(module, "__file__", None)):
            self.libraries.add(module.__name__.partition(".")[0])
            return module.__name__
        return self.describe({name: value for name, value in vars(module).items() if not name.startswith("__")})

    def _function(self, function: types.FunctionType) -> object:
        code = function.__code__
        names = set(_names_in(code))
        used: dict[str, object] = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            used[name] = cell.cell_contents if cell != types.CellType() else None
        used |= {f"import {name}": self._imported(name) for name in _imports_in(code)}
        values = {name: self._used_parts(value, names) for name, value in sorted(used.items())}
        return _syntax_of(code), values, self.describe(function.__defaults__), self.describe(function.__kwdefaults__)

    def _used_parts(self, value: object, names: set[str]) -> object:
        """Of her own modules, and of Tickloom's, only what the function names counts."""
        if not isinstance(value, types.ModuleType):
            return self.describe(value)
        if not (value.__name__.startswith(PACKAGE) or self._is_hers(value.__name__, getattr(value, "__file__", None))):
            return self.describe(value)
        parts = sorted(names & vars(value).keys())
        return {name: self._used_parts(vars(value)[name], names - {name}) for name in parts}

    def _imported(self, name: str) -> object:
        """Return a module that a function imports as it runs, if it is hers."""
        top = name.partition(".")[0]
        spec = importlib.util.find_spec(top) if top else None
        if spec and spec.has_location and self._is_hers(top, spec.origin):
            return importlib.import_module(name)
        self.libraries.add(top or "builtins")
        return name


def _is_fitted(estimator: object) -> bool:
    """By scikit-learn's convention, what a fit learns ends in an underscore. XGBoost keeps it in a booster."""
    return any(name.endswith("_") or name == "_Booster" for name in getattr(estimator, "__dict__", ()))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _names_in(code: types.CodeType) -> Iterator[str]:
    return (name for inner in _nested(code) for name in inner.co_names)


def _imports_in(code: types.CodeType) -> Iterator[str]:
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return (step.argval for step in steps if step.opname == "IMPORT_NAME")


def _syntax_of(code: types.CodeType) -> object:
    """Digest a function's source, or where that cannot be found, as for a lambda, its instructions."""
    linecache.checkcache(code.co_filename)
    node = _functions_in("".join(linecache.getlines(code.co_filename))).get((code.co_name, code.co_firstlineno))
    if node:
        return read_syntax(node.args, *node.body).digest
    return [
        (step.opname, sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else step.argval)
        for inner in _nested(code)
        for step in dis.get_instructions(inner)
        if not isinstance(step.argval, types.CodeType)
    ]


@functools.lru_cache(64)
def _functions_in(source: str) -> dict[tuple[str, int], ast.FunctionDef]:
    try:
        nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    except SyntaxError:
        return {}
    return {(node.name, min([node.lineno, *(above.lineno for above in node.decorator_list)])): node for node in nodes}
