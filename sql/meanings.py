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
    for views, meanings in _meanings().items():
        if any(fnmatchcase(view, pattern) for pattern in views.split()):
            for pattern, text in meanings.items():
                if fnmatchcase(column, pattern):
                    return text
    return ""
