"""What the user says that a file does not. This module imports nothing heavy."""

import datetime
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """``symbols`` names the symbol of a file that has none, and otherwise selects among the file's own."""

    feed: str | None = None
    venue: str | None = None
    symbols: tuple[str, ...] = ()
    date: datetime.date | None = None
    tz: str | None = None
    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
