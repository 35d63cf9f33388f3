"""Parquet files whose footers say how they were made."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any, cast

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from tickloom.lake.ahead import Behind
from tickloom.lake.atomic import is_local, replacing
from tickloom.lake.frames import cast_to
from tickloom.lake.known_footers import Footer as Footer
from tickloom.lake.known_footers import footer_at

_FOOTER_KEY = "tickloom"
_INCOMPRESSIBLE = ("ts", "end_ts", "order_id", "lifetime_ns")
_NEVER_REPEATING = ("history_", "relative_size")  # the starts of names, for which a dictionary would be in vain
_DICTIONARY_BYTES = 65_536
_ROW_GROUP_VALUES = 2_000_000


def open_parquet(path: Path, buffer_bytes: int = 0) -> pq.ParquetFile:
    """With a buffer, a file on a disk is read page by page, and not a row group at once."""
    if is_local(path):
        return pq.ParquetFile(os.fspath(path), pre_buffer=False, buffer_size=buffer_bytes)
    remote = cast(Any, path)
    return pq.ParquetFile(remote.path, filesystem=remote.fs, pre_buffer=True, buffer_size=buffer_bytes)


def read_footer(path: Path) -> Footer | None:
    """Read how a Parquet file was made. A missing or damaged file has no footer, and so counts as stale.

    A night asks for each footer many times, so it is kept until its file is replaced. Do not change it.
    """
    try:
        if is_local(path):
            state = path.stat()
            return footer_at(path, (state.st_ino, state.st_mtime_ns, state.st_ctime_ns, state.st_size), _footer)
        return footer_at(path, cast(Any, path).fs.info(str(path)).get("ETag"), _footer)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _footer(path: Path) -> Footer | None:
    try:
        with open_parquet(path) as file:
            footer = footer_of(file)
    except (pa.ArrowInvalid, KeyError, TypeError):
        return None
    except OSError as error:
        if error.errno or not is_local(path):  # Arrow's own, with no number, says that the content is damaged
            raise
        return None
    return footer


def footer_of(file: pq.ParquetFile) -> Footer:
    """Return the footer of an open file, whose name may stand for another by now."""
    footer: Footer = json.loads(file.metadata.metadata[_FOOTER_KEY.encode()])
    return footer


def scan_frame(path: Path) -> pl.LazyFrame:
    """Scan one Parquet file, taking nothing in its path for a pattern or a column."""
    return pl.scan_parquet(path if is_local(path) else path.read_bytes(), glob=False, hive_partitioning=False)


def scan_frames(files: Mapping[Path, object], column: str) -> pl.LazyFrame:
    """Scan files of one table in order, with each file's value in a new column."""
    if not all(map(is_local, files)):
        return pl.concat(scan_frame(path).with_columns(pl.lit(value).alias(column)) for path, value in files.items())
    # One scan of many small files takes a fifth of the time of a scan for each.
    values = {os.fspath(path): value for path, value in files.items()}
    rows = pl.scan_parquet(list(values), glob=False, hive_partitioning=False, include_file_paths=column)
    return rows.with_columns(pl.col(column).replace_strict(values))


def scan_parts(path: Path) -> list[pl.LazyFrame]:
    """Scan each row group of one Parquet file. An empty file has one part."""
    whole = scan_frame(path)
    with open_parquet(path) as file:
        heights = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    starts = accumulate(heights, initial=0)
    parts = [whole.slice(start, height) for start, height in zip(starts, heights, strict=False)]
    return parts or [whole]


def read_frame(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Read one Parquet file whole, or only the given columns."""
    return scan_frame(path).select(columns or pl.all()).collect()


def read_few_rows(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Do as ``read_frame`` on this thread alone, which takes a third of the time for a small file."""
    with open_parquet(path) as file:
        return pl.DataFrame(file.read(columns, use_threads=False))


@lru_cache(256)
def _layout_of(columns: tuple[tuple[str, pl.DataType], ...], never_null: Sequence[str]) -> dict[str, Any]:
    """Give the writer's options for a table. Finding them takes longer than writing a small file."""
    schema = pl.Schema(columns)
    fields = schema.to_frame().to_arrow().schema
    # Differences are both the quickest and the smallest way to store rising or slowly moving integers.
    integers = [name for name, kind in columns if kind.is_integer() or kind.is_temporal()]
    noisy = [name for name, kind in columns if kind.is_float() and name.startswith(_NEVER_REPEATING)]
    encodings = dict.fromkeys(integers, "DELTA_BINARY_PACKED") | dict.fromkeys(noisy, "BYTE_STREAM_SPLIT")
    return {
        "schema": pa.schema(field.with_nullable(field.name not in never_null) for field in fields),
        "compression": {name: "none" if name in _INCOMPRESSIBLE else "lz4" for name in schema},
        "use_dictionary": sorted(set(schema) - set(encodings)),
        "dictionary_pagesize_limit": _DICTIONARY_BYTES,
        "column_encoding": encodings,
        "write_statistics": ["ts"] if "ts" in schema else False,
        "write_batch_size": 16_384,
        "store_schema": False,
    }


class TableWriter:
    """Streams frames into one Parquet file. ``footer`` may change until the writer closes."""

    def __init__(self, path: Path, schema: pl.Schema, footer: Footer, never_null: Sequence[str] = ()) -> None:
        self.footer = footer
        self._schema = schema
        self._pending: list[pl.DataFrame] = []
        self._pending_rows = 0
        layout = _layout_of(tuple(schema.items()), tuple(never_null))
        self.arrow_schema = layout["schema"]
        self._writer = pq.ParquetWriter(os.fspath(path), **layout)
        self._behind = Behind()

    def write_arrow(self, table: pa.Table) -> None:
        """Write one row group whose columns already have the file's types."""
        self._flush()
        self._writer.write_table(table)

    def write_group(self, frame: pl.DataFrame) -> None:
        """Write rows as one row group, which can be read alone."""
        self._flush()
        self._write([self._conformed(frame)], max(1, frame.height))

    def write(self, frame: pl.DataFrame) -> None:
        """Add rows, cast to the file's schema. They are held until they fill a row group."""
        if frame.height:
            self._pending.append(self._conformed(frame))
            self._pending_rows += frame.height
        if self._pending_rows * len(self._schema) >= _ROW_GROUP_VALUES:
            self._behind.start(partial(self._write, self._take_pending()))

    def close(self) -> None:
        """Write the rows that are still held, and the footer."""
        self._flush()
        self._writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(self.footer, default=str)})
        self._writer.close()

    def _conformed(self, frame: pl.DataFrame) -> pl.DataFrame:
        return cast_to(frame[self._schema.names()], self._schema)

    def _take_pending(self) -> list[pl.DataFrame]:
        frames = self._pending
        self._pending = []
        self._pending_rows = 0
        return frames

    def _write(self, frames: list[pl.DataFrame], group_rows: int | None = None) -> None:
        table = pl.concat(frames).to_arrow()
        self._writer.write_table(
            table if table.schema == self.arrow_schema else table.cast(self.arrow_schema), group_rows
        )

    def _flush(self) -> None:
        self._behind.wait()
        if self._pending:
            self._write(self._take_pending())


@contextmanager
def writing_table(
    path: Path, schema: pl.Schema, footer: Footer, never_null: Sequence[str] = ()
) -> Iterator[TableWriter]:
    """Write a Parquet file that replaces ``path`` only when it is complete."""
    with replacing(path) as temporary:
        writer = TableWriter(temporary, schema, footer, never_null)
        try:
            yield writer
        finally:
            writer.close()


def write_frame(path: Path, frame: pl.DataFrame, footer: Footer) -> None:
    """Write a frame and its footer as one Parquet file, whole or not at all."""
    with writing_table(path, frame.schema, footer) as writer:
        writer.write(frame)


def write_scratch(path: Path, frame: pl.DataFrame) -> None:
    """Write a frame for a job to read back with its own types."""
    with replacing(path) as temporary:
        frame.write_parquet(temporary)
