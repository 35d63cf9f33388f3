"""A partition's predictions or alerts. Their footer says which rows, model and run they came from."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tickloom.lake.columns import Columns
from tickloom.lake.files import read_footer, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.records import ModelRecord

WALK_FORWARD, REGISTERED = "walk_forward", "registered"


@dataclass(frozen=True)
class Results:
    """``inputs`` is the fingerprint of the rows that are scored."""

    path: Path
    columns: Columns
    inputs: str

    def made_from(self) -> str | None:
        """Return the fingerprint of what scored the present rows, if anything has."""
        footer = read_footer(self.path) or {}
        return footer["fingerprint"] if footer.get("inputs") == self.inputs else None

    def write(self, rows: pl.DataFrame, record: ModelRecord, fold: str | None = None) -> None:
        """Store what the walk-forward ``fold`` of this fingerprint gave, or with none the registered model."""
        about = {"model_name": record.model_name, "model_version": record.model_version}
        about["method"] = WALK_FORWARD if fold else REGISTERED
        schema = schema_of(self.columns)
        rows = rows.with_columns(**{name: pl.lit(value) for name, value in about.items()})
        footer = {"fingerprint": fold or record.model_uri, "inputs": self.inputs, "model": record.model_name}
        write_frame(self.path, rows[schema.names()].cast(schema) if rows.height else schema.to_frame(), footer)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


def remove_results(lake: Lake, table: str, models: Collection[str]) -> None:
    """Remove what some models have given."""
    for path in (lake.path(table, own) for own in (lake.partitions(table) if models else ())):
        if (read_footer(path) or {}).get("model") in models:
            path.unlink(missing_ok=True)
