"""What a user's study has put in the lake. Views are made from this, so a query never runs her code."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NotRequired, TypedDict

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.columns import Columns
from tickloom.lake.layout import Lake


class TableManifest(TypedDict):
    """``extends`` names a view that shows the columns beside those of its own table."""

    about: str
    columns: Columns
    meanings: dict[str, str]
    extends: NotRequired[str]


@dataclass(frozen=True)
class Manifest:
    """``sources`` are the files, or the entry points, that define the study or add to it."""

    study: str
    sources: list[str]
    tables: dict[str, TableManifest]

    @classmethod
    def of(cls, study: str, sources: Sequence[str], tables: dict[str, TableManifest], home: Path) -> "Manifest":
        """Files in the workspace are kept relative to it, so that a copy does not run the original's."""
        inside = f"{home.resolve()}/"
        kept = [f"./{source.removeprefix(inside)}" if source.startswith(inside) else source for source in sources]
        return cls(study, kept, tables)

    def sources_in(self, home: Path) -> list[str]:
        return [str(home.resolve() / source) if source.startswith("./") else source for source in self.sources]

    @classmethod
    def load(cls, lake: Lake, study: str) -> "Manifest | None":
        values = read_json(_path(lake, study))
        return cls(**values) if values else None

    @classmethod
    def load_all(cls, lake: Lake) -> list["Manifest"]:
        return [cls(**values) for path in sorted(_folder(lake).glob("*.json")) if (values := read_json(path))]

    def save(self, lake: Lake) -> None:
        if self != self.load(lake, self.study):
            write_json(_path(lake, self.study), dataclasses.asdict(self))

    def remove_with_tables(self, lake: Lake) -> None:
        """The manifest goes last, so that an interrupted removal can be repeated."""
        for table in self.tables:
            for partition in lake.partitions(table):
                lake.path(table, partition).unlink(missing_ok=True)
        _path(lake, self.study).unlink(missing_ok=True)


def _folder(lake: Lake) -> Path:
    return lake.root / "studies"


def _path(lake: Lake, study: str) -> Path:
    return _folder(lake) / f"{study}.json"
