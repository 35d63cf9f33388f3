"""What the views and their columns mean, from ``meanings.toml``."""

import tomllib
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path


@cache
def _meanings() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def meaning_of(view: str, column: str = "_") -> str:
    """Describe a view, or a column of it. The result is empty if nothing does."""
    tables = (
        meanings for pattern, meanings in _meanings().items() if any(fnmatchcase(view, own) for own in pattern.split())
    )
    return next((text for own in tables for name, text in own.items() if fnmatchcase(column, name)), "")
