"""The unit of work, of retry and of staleness."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

MAX_FOLDER_NAME = 240


@dataclass(frozen=True, order=True)
class Partition:
    """One symbol on one venue on one trading date."""

    venue: str
    symbol: str
    date: datetime.date

    def __str__(self) -> str:
        return f"{self.venue}:{self.symbol} {self.date}"

    @property
    def folder(self) -> Path:
        """The Hive folder, relative to a table."""
        return Path(f"venue={encode(self.venue)}", f"symbol={encode(self.symbol)}", f"date={self.date}")

    @classmethod
    def from_folder(cls, folder: Path) -> "Partition":
        """Read a partition from the last three parts of a Hive folder."""
        venue, symbol, day = (unquote(part.partition("=")[2]) for part in folder.parts[-3:])
        return cls(venue, symbol, datetime.date.fromisoformat(day))


def is_storable(name: str) -> bool:
    """Tell whether a lake can have a venue or a symbol of this name."""
    return 0 < len(encode(name)) <= MAX_FOLDER_NAME and name.isprintable()


def encode(name: str) -> str:
    """Spell a name so that it is one safe folder and DuckDB reads it back unchanged."""
    if name.upper() in ("NULL", "__HIVE_DEFAULT_PARTITION__"):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return quote(name, safe="")
