"""A partition's predictions or alerts. Their footer says which rows, model and fold they came from."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from tickloom.lake.columns import Columns
from tickloom.lake.files import read_footer, read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition

WALK_FORWARD = "walk_forward"
REGISTERED = "registered"
_URI_START = "models:/"


@dataclass(frozen=True)
class Results:
    """One partition of a table of results. ``inputs`` is the fingerprint of the rows that are scored."""

    lake: Lake
    table: str
    partition: Partition
    columns: Columns = field(compare=False)
    inputs: str

    @classmethod
    def as_stored(cls, lake: Lake, table: str, partition: Partition, columns: Columns) -> "Results | None":
        """Return what a partition has, whatever it was made from."""
        footer = read_footer(lake.path(table, partition))
        return cls(lake, table, partition, columns, footer["inputs"]) if footer else None

    @property
    def path(self) -> Path:
        return self.lake.path(self.table, self.partition)

    def made_from(self) -> str | None:
        """Return the fingerprint of the fold, or the address of the model, that scored the present rows."""
        footer = read_footer(self.path) or {}
        return footer["fingerprint"] if footer.get("inputs") == self.inputs else None

    def is_from_registered_model(self) -> bool:
        return (self.made_from() or "").startswith(_URI_START)

    def read(self) -> pl.DataFrame:
        return read_frame(self.path)

    def write(self, rows: pl.DataFrame, model_name: str, version: int, fold: str | None = None) -> None:
        """Store what the walk-forward ``fold`` of this fingerprint gave, or with none the registered version."""
        schema = schema_of(self.columns)
        rows = rows.with_columns(
            model_name=pl.lit(model_name),
            model_version=pl.lit(version),
            method=pl.lit(WALK_FORWARD if fold else REGISTERED),
        )
        made_from = fold or f"{_URI_START}{model_name}/{version}"
        events = (read_footer(self.lake.path("events", self.partition)) or {}).get("fingerprint")
        footer = {"fingerprint": made_from, "inputs": self.inputs, "model": model_name, "events": events}
        write_frame(self.path, rows[schema.names()].cast(schema) if rows.height else schema.to_frame(), footer)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


def remove_results(lake: Lake, table: str, models: Collection[str]) -> None:
    """Remove what some models have given."""
    if not models:
        return
    for partition in lake.partitions(table):
        path = lake.path(table, partition)
        if (read_footer(path) or {}).get("model") in models:
            path.unlink(missing_ok=True)
