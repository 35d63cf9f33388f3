"""Run a user's file, or load an entry point, and collect the studies and extensions that it defines."""

import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import invalidate_caches, metadata
from pathlib import Path

from tickloom.code.blame import Place, blamed
from tickloom.research.definitions import Extension, Study

_MODULE_PREFIX = "tickloom_study_"


@dataclass(frozen=True)
class Definitions:
    """``source`` is a file's path, or ``entry point NAME``."""

    source: str
    studies: list[Study]
    extensions: list[Extension]
    is_strategy: bool = False


def load_file(path: Path) -> Definitions:
    """Run a file anew. It may import the files beside it.

    No module of hers stays in ``sys.modules``, so her code is pickled by value: workers and registered models need
    none of her files.
    """
    module = types.ModuleType(_MODULE_PREFIX + path.stem.replace(".", "_"))
    module.__file__ = str(path)
    with blamed(Place(str(path))), _importing_from(path.parent):
        sys.modules[module.__name__] = module
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        return replace(_collect(str(path), vars(module).values()), is_strategy="decide" in vars(module))


def load_entry_point(point: metadata.EntryPoint) -> Definitions:
    """An entry point names a study, an extension, a list of them, or a module that has some."""
    source = f"entry point {point.name}"
    with blamed(Place(source)):
        loaded = point.load()
        return _collect(source, vars(loaded).values() if isinstance(loaded, types.ModuleType) else [loaded])


def _collect(source: str, values: Iterable[object]) -> Definitions:
    found: list[object] = []
    for value in values:
        if isinstance(value, dict):
            value = list(value.values())
        found += value if isinstance(value, list | tuple) else [value]
    studies = list(dict.fromkeys(value for value in found if isinstance(value, Study)))
    extensions = list(dict.fromkeys(value for value in found if isinstance(value, Extension)))
    # Digests are taken now, before her code has run and filled its caches.
    for study in studies:
        _ = study.estimator, study.label.digest, [feature.digest for feature in study.features]
    for extension in extensions:
        _ = extension.estimators, [feature.digest for feature in extension.features]
    return Definitions(source, studies, extensions)


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    known = set(sys.modules)
    search_path = list(sys.path)
    writes_no_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path.append(str(folder))  # last, so that a file named like a library hides none
    invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_no_bytecode
        sys.path[:] = search_path
        for name in [name for name in sys.modules.keys() - known if _lies_in(name, folder)]:
            del sys.modules[name]


def _lies_in(name: str, folder: Path) -> bool:
    """Say whether a module was found through the folder, and not in an environment that lies below it."""
    top = name.partition(".")[0]
    names = getattr(sys.modules[name], "__dict__", {})
    if top.startswith(_MODULE_PREFIX):
        return True
    if file := names.get("__file__"):
        return Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)
    return (folder / top).is_dir() and top == name and "__path__" in names  # a folder with no __init__.py
