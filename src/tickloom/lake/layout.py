"""Where things are in the lake, and its format version."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from tickloom.errors import TickloomError
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import Partition
from tickloom.lake.s3 import names_like

FORMAT_VERSION = 1
_COLUMNS_VERSION = 4  # rises when a table gains columns
DATA_FILE = "data.parquet"


@lru_cache(200_000)
def _path(root: Path, table: str, partition: Partition) -> Path:
    """Joining paths is most of what a night with nothing new would do."""
    return root / f"{table}/{partition.folder}/{DATA_FILE}"


@lru_cache(200_000)
def _partition_of(file: str) -> Partition:
    return Partition.from_folder(Path(file).parent)


@dataclass(frozen=True)
class Lake:
    """A lake's folder. Each partition of a table is one file, so replacing it is one rename."""

    root: Path

    def __post_init__(self) -> None:
        if not self._format_file.exists():
            return
        try:
            version = int(json.loads(self._format_file.read_text())["version"])
        except (ValueError, KeyError, TypeError):
            raise TickloomError(f"{self._format_file}: does not give the lake's format version") from None
        if version > FORMAT_VERSION:
            raise TickloomError(
                f"{self.root}: the lake has format {version}, and this Tickloom reads up to format "
                f"{FORMAT_VERSION}; upgrade Tickloom"
            )

    @property
    def _format_file(self) -> Path:
        return self.root / "format.json"

    def create(self) -> None:
        """Mark the folder as a lake of the current format."""
        if not self._format_file.exists():
            write_json(self._format_file, {"version": FORMAT_VERSION, "columns": _COLUMNS_VERSION})

    @property
    def may_lack_columns(self) -> bool:
        """Say whether it was begun before a table last gained columns."""
        return bool((read_json(self._format_file) or {}).get("columns", 1) < _COLUMNS_VERSION)

    def path(self, table: str, partition: Partition) -> Path:
        return _path(self.root, table, partition)

    def partitions(self, table: str = "events") -> list[Partition]:
        """List a table's partitions in order."""
        return sorted(map(_partition_of, names_like(self.root / table, f"venue=*/symbol=*/date=*/{DATA_FILE}")))

    def pieces(self, partition: Partition) -> Path:
        """The folder of what each raw file gave to a partition."""
        return self.root / "pieces" / str(partition.folder)

    @property
    def sources(self) -> Path:
        """The folder of records of ingested files."""
        return self.root / "sources"

    @property
    def flag_lists(self) -> Path:
        return self.root / "flag_lists"

    @property
    def published_fixes(self) -> Path:
        return self.root / "published_fixes"

    @property
    def promotions(self) -> Path:
        return self.root / "promotions"

    @property
    def scratch(self) -> Path:
        """The folder through which a run and the workers of an outside cluster hand each other files."""
        return self.root / "tickloom-scratch"

    def book_depths(self) -> list[int]:
        """List the depths that its books may have. While there is one, a query need not open every file."""
        return list(read_json(self.root / "books" / "depths.json") or ())

    def note_book_depths(self, depths: set[int]) -> None:
        if sorted(depths) != self.book_depths():
            write_json(self.root / "books" / "depths.json", sorted(depths))

    def drop(self, partition: Partition) -> None:
        """Remove a partition from every table, events last so that an interrupted drop is retried."""
        for table in sorted((path.name for path in self.root.iterdir() if path.is_dir()), key="events".__eq__):
            self.path(table, partition).unlink(missing_ok=True)
