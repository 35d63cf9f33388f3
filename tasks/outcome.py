"""What a stage did, for people and for programs."""

from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

from tickloom.sql.export import aligned

_WIDTH = 110


@dataclass
class Outcome:
    """``summary`` has the closing lines, ``facts`` the same for JSON, ``notes`` what the user should know."""

    stage: str
    summary: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    is_transient: bool = False  # some failure may not come again


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table_lines(heading: str, table: tuple[list[str], list[list[str]]], *closing: str | None) -> list[str]:
    """Lay out a header and rows between wrapped paragraphs."""
    before, after = ([line for text in own if text for line in wrap(text, _WIDTH)] for own in ([heading], closing))
    return [*before, *aligned(*table), *after, ""]
