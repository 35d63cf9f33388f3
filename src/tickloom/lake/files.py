"""Parquet files whose footers say how they were made."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from tickloom.lake.atomic import replacing

Footer = dict[str, Any]
_FOOTER_KEY = "tickloom"
_ROW_GROUP_VALUES = 2_000_000


def read_footer(path: Path) -> Footer | None:
    """Read how a Parquet file was made. A missing or damaged file has no footer, and so counts as stale."""
    try:
        footer: Footer = json.loads(pq.read_metadata(os.fspath(path)).metadata[_FOOTER_KEY.encode()])
    except (OSError, pa.ArrowInvalid, KeyError, TypeError):
        return None
    return footer


def read_frame(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Read one Parquet file, taking nothing in its path for a pattern or a column."""
    return pl.read_parquet(path, columns=columns, glob=False, hive_partitioning=False)


class TableWriter:
    """Streams frames into one Parquet file. ``footer`` may change until the writer closes."""

    def __init__(self, path: Path, schema: pl.Schema, footer: Footer) -> None:
        self.footer = footer
        self._schema = schema
        self._pending: list[pl.DataFrame] = []
        self._pending_rows = 0
        arrow_schema = schema.to_frame().to_arrow().schema
        rising = [name for name in ("seq", "ts", "end_ts", "order_id") if name in schema]
        self._writer = pq.ParquetWriter(
            os.fspath(path),
            arrow_schema,
            compression="zstd",
            use_dictionary=[name for name in schema if name not in rising],
            column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
            write_statistics=[name for name in ("seq", "ts") if name in schema],
            store_schema=False,
        )

    def write(self, frame: pl.DataFrame) -> None:
        if frame.height:
            self._pending.append(frame.select(self._schema.names()).cast(self._schema))
            self._pending_rows += frame.height
        if self._pending_rows * len(self._schema) >= _ROW_GROUP_VALUES:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(self.footer, default=str)})
        self._writer.close()

    def _flush(self) -> None:
        if self._pending:
            self._writer.write_table(pl.concat(self._pending).to_arrow())
        self._pending, self._pending_rows = [], 0


@contextmanager
def writing_table(path: Path, schema: pl.Schema, footer: Footer) -> Iterator[TableWriter]:
    """Write a Parquet file that replaces ``path`` only when it is complete."""
    with replacing(path) as temporary:
        writer = TableWriter(temporary, schema, footer)
        try:
            yield writer
        finally:
            writer.close()


def write_frame(path: Path, frame: pl.DataFrame, footer: Footer) -> None:
    with writing_table(path, frame.schema, footer) as writer:
        writer.write(frame)
