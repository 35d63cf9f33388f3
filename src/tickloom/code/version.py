"""The version of the code behind a result: a digest of every definition that its functions can reach."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import xxhash

from tickloom.code.modules import ON_IMPORT, PACKAGE, ROOT, Definition, Module, parse_module

Code = Callable[..., object]  # a function, a method or a class
Name = tuple[str, str]  # a module, and a qualified name in it
VERSIONS_FILE = "code_versions.json"
# A single star enters the symlinked folders, which a double one would not.
_ALL_FILES = ("*.py", "*.toml", "*/**/*.py", "*/**/*.toml")
_remembered: ContextVar[dict[str, str]] = ContextVar("remembered_versions")


def code_version(*roots: Code, without: Iterable[Code] = ()) -> str:
    """Digest what the roots can run, leaving out the methods in ``without`` and all that only they use."""
    return _version(tuple(map(_name_of, roots)), frozenset(map(_name_of, without)))


def reachable(*roots: Code) -> set[Name]:
    """List the definitions that ``code_version`` digests."""
    return set(_Search(tuple(map(_name_of, roots)), frozenset()).digests)


@cache
def files_version(*patterns: str) -> str:
    """Digest the package's files that match the patterns, byte for byte."""
    return _digest_files(patterns)


def _digest_files(patterns: Iterable[str]) -> str:
    digest = xxhash.xxh3_128()
    for pattern in patterns:
        for path in sorted(ROOT.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def package_version() -> str:
    """Digest all of Tickloom's code, as this process first found it."""
    return files_version(*_ALL_FILES)


def _name_of(code: Code) -> Name:
    return code.__module__, code.__qualname__.partition(".<locals>")[0]


@cache
def _version(roots: tuple[Name, ...], without: frozenset[Name]) -> str:
    known = _remembered.get({})
    key = xxhash.xxh3_128_hexdigest(repr((roots, sorted(without))).encode())
    if key not in known:
        search = _Search(roots, without)
        found = roots, sorted(search.digests.items()), sorted(search.links)
        known[key] = xxhash.xxh3_128_hexdigest(repr(found).encode())
    return known[key]


@contextmanager
def remembering_versions(file: Path) -> Iterator[None]:
    """Keep versions in a file, since parsing the code takes longer than a small command. Losing it costs only time."""
    before = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        before = dict(json.loads(file.read_bytes())[package_version()])
    known = dict(before)
    outer = _remembered.set(known)
    try:
        yield
    finally:
        _remembered.reset(outer)
    # Code that was edited meanwhile may have been parsed.
    if known != before and _digest_files(_ALL_FILES) == package_version():
        with suppress(OSError):
            temporary = file.with_suffix(f".{os.getpid()}")
            temporary.write_text(json.dumps({package_version(): known}))
            temporary.replace(file)


class _Search:
    """Follows names from definition to definition.

    Types are not inferred. A method counts if its class is reached and any reached code names an attribute like it,
    which errs on the side of stale.
    """

    def __init__(self, roots: tuple[Name, ...], without: frozenset[Name]) -> None:
        self.digests: dict[Name, str] = {}
        self.links: set[tuple[str, ...]] = set()  # what the imported names in use stand for
        self._without = without
        self._queue: list[tuple[Module, str, Definition]] = []
        self._attributes: set[str] = set()
        self._unused_members: dict[str, list[tuple[Module, str, Definition]]] = defaultdict(list)
        for module_name, qualified_name in roots:
            if module := parse_module(module_name):
                self._start_at(module, qualified_name)
        while self._queue:
            self._read(*self._queue.pop())

    def _start_at(self, module: Module, qualified_name: str) -> None:
        name, _, member = qualified_name.partition(".")
        definition = module.definitions[name]
        self._queue.append((module, name, definition))
        if member in definition.members:
            self._queue.append((module, qualified_name, definition.members[member]))

    def _read(self, module: Module, name: str, definition: Definition) -> None:
        if (module.name, name) in self.digests or (module.name, name) in self._without:
            return
        syntax = definition.syntax
        self.digests[module.name, name] = syntax.digest
        for member_name, member in definition.members.items():
            waiting = self._queue if member_name in self._attributes else self._unused_members[member_name]
            waiting.append((module, f"{name}.{member_name}", member))
        for attribute in syntax.attributes - self._attributes:
            self._attributes.add(attribute)
            self._queue += self._unused_members.pop(attribute, ())
        for path in (*syntax.paths, (ON_IMPORT,)):
            self._follow(module, path)

    def _follow(self, module: Module, path: tuple[str, ...]) -> None:
        """Queue what a dotted name means in a module."""
        name = path[0]
        if name in module.definitions:
            self._queue.append((module, name, module.definitions[name]))
        for target in module.imports.get(name, ()):
            self.links.add((module.name, name, *target))
            if target[0] == PACKAGE:
                self._follow_from_top((*target, *path[1:]))

    def _follow_from_top(self, path: tuple[str, ...]) -> None:
        for length in range(len(path), 0, -1):
            if module := parse_module(".".join(path[:length])):
                # A module that is passed around whole may have any of its names used.
                paths = [path[length:]] if path[length:] else [(name,) for name in module.definitions]
                for rest in paths:
                    self._follow(module, rest)
                return
