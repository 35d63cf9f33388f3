"""The footers that the last night read, in one file. Else each night would open every file of the lake."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from tickloom.errors import TickloomError
from tickloom.lake.atomic import read_json, write_json

FOOTERS_FILE = "footers.json"
_MOST_FOOTERS = 200_000
Footer = dict[str, Any]


@dataclass
class _Known:
    """Footers by their file's path and version."""

    before: dict[str, Footer]
    now: dict[str, Footer] = field(default_factory=dict)


_known: ContextVar[_Known | None] = ContextVar("known_footers", default=None)


@contextmanager
def remembering_footers(file: Path) -> Iterator[None]:
    """Take footers from a file, and leave in it those that the block asked for. Losing it costs only time."""
    known = _Known({})
    with suppress(TickloomError, OSError, TypeError, ValueError):
        known.before = dict(read_json(file))
    footer_at.cache_clear()  # so that each is asked for once more, and noted
    outer = _known.set(known)
    try:
        yield
    finally:
        _known.reset(outer)
        if known.now != known.before:
            with suppress(TickloomError, OSError):  # a full disk is for the stages to report
                write_json(file, known.now, indent=None)


@lru_cache(_MOST_FOOTERS)
def footer_at(path: Path, version: object, read: Callable[[Path], Footer | None]) -> Footer | None:
    """Call ``read`` only if this version of the file is new."""
    known = _known.get()
    if known is None:
        return read(path)
    name = f"{path} {version}"
    footer = known.before.get(name) or read(path)
    if footer and len(known.now) < _MOST_FOOTERS:
        known.now[name] = footer
    return footer
