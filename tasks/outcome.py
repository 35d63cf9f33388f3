"""What a stage did, for people and for programs."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Outcome:
    """``summary`` has the closing lines, ``facts`` the same for JSON, ``notes`` what the user should know."""

    stage: str
    summary: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
