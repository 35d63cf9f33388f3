"""Stream a Parquet file as typed rows, as ``delimited`` does a text file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from tickloom.errors import InputError
from tickloom.feeds.columns import Column, typed
from tickloom.feeds.layout import SAMPLED_ROWS, Layout, normalise
from tickloom.feeds.members import Member
from tickloom.feeds.rows import Rows
from tickloom.lake.files import open_parquet
from tickloom.lake.s3 import open_bytes

_BATCH_VALUES = 1_500_000
_SAMPLED_VALUES = 40_000


class ParquetTable:
    """A Parquet file's rows. Its ``layout`` lets a reader treat it as a text table with a header."""

    def __init__(self, member: Member) -> None:
        self._member = member
        with open_bytes(member.path, 4) as on_disk:
            if on_disk.read(4) != b"PAR1":
                raise InputError(str(member), None, "Parquet is not read from inside an archive; unpack it first")
        with self._opened() as file:
            self._names: list[str] = file.schema_arrow.names
            self.metadata: dict[bytes, bytes] = file.schema_arrow.metadata or {}
            width = len(self._names)
            first = next(file.iter_batches(max(1, min(SAMPLED_ROWS, _SAMPLED_VALUES // max(1, width)))), None)
            texts = [_as_text(pl.Series(values)).fill_null("") for values in (first.columns if first else ())]
        self.first_rows = [list(row) for row in zip(*texts, strict=True)]
        first_row = tuple(self.first_rows[0]) if self.first_rows else ()
        names = tuple(map(normalise, self._names))
        self.layout = Layout("", width, 1, names, first_row, labels=tuple(self._names), has_header=True)

    def read(self, columns: Sequence[Column]) -> Iterator[Rows]:
        """Stream the given columns, with each row's number in ``line``."""
        return (self.convert(rows, columns) for rows in self.read_fields(columns))

    def convert(self, rows: Rows, columns: Sequence[Column]) -> Rows:
        """Convert stored columns to their kinds."""
        return rows.with_columns(*(_typed(rows, column) for column in columns))

    def read_fields(self, columns: Sequence[Column]) -> Iterator[Rows]:
        """Stream the given columns in the types that they are stored in."""
        self.layout.refuse_repeats([column.position for column in columns], str(self._member))
        wanted = sorted({self._names[column.position] for column in columns})
        rows_read = 0
        with self._opened() as file:
            for batch in file.iter_batches(max(1, _BATCH_VALUES // len(wanted)), columns=wanted):
                # Column by column, because Polars panics at a batch whose metadata is not UTF-8.
                stored = {column.name: batch.column(self._names[column.position]) for column in columns}
                frame = pl.DataFrame(pl.Series(name, values) for name, values in stored.items())
                row_numbers = pl.int_range(1, pl.len() + 1) + rows_read
                yield Rows(frame.with_columns(line=row_numbers), str(self._member), "row")
                rows_read += frame.height

    @contextmanager
    def _opened(self) -> Iterator[pq.ParquetFile]:
        try:
            with open_parquet(self._member.path, 2**20) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError) as error:
            raise InputError(str(self._member), None, f"the Parquet file is truncated or damaged ({error})") from None


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype.is_nested() or values.dtype == pl.Duration:
        return pl.Series(values.name, [None] * len(values), pl.String)
    if values.dtype == pl.Binary:
        try:
            values = values.cast(pl.String)
        except pl.exceptions.ComputeError:
            values = "0x" + values.bin.encode("hex")
    text = values.cast(pl.String, strict=False).str.strip_chars()
    return text.set(text == "", None)


def _typed(rows: Rows, column: Column) -> pl.Series:
    values = rows.frame[column.name]
    if column.kind in ("time", "count") and (values.dtype.is_temporal() or values.dtype.is_integer()):
        rows.refuse(values.is_null(), column.name, "a value is required")
        return values
    if column.kind == "number" and (values.dtype == pl.Float64 or values.dtype.is_integer()):
        numbers = values.cast(pl.Float64).fill_nan(None)
        if numbers.is_finite().all() and (column.optional or not numbers.null_count()):
            return numbers
    # Through text, a 32-bit float becomes the decimal that it was meant to be.
    return typed(rows.with_columns(_as_text(values)), column)
