"""Stored events: what a file of them says about itself, and reading it in batches."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from tickloom.compiled import Array, Ints
from tickloom.errors import TickloomError
from tickloom.lake.ahead import ahead
from tickloom.lake.codes import Action
from tickloom.lake.columns import EVENTS
from tickloom.lake.files import Footer, TableWriter, open_parquet, read_footer, scan_frame, writing_table
from tickloom.lake.frames import cast_to, schema_of
from tickloom.lake.scaling import NO_VALUE

EVENT_SCHEMA = schema_of(EVENTS)
BATCH_ROWS = 131_072


@dataclass(frozen=True)
class EventsInfo:
    """The footer of a piece, or of a partition's events."""

    fingerprint: str
    feed: str
    content: tuple[str, ...]  # any of "orders", "levels", "quotes" and "trades"
    depth: int | None  # occupied levels that the feed shows; None for the whole book
    like_venue: str | None  # whose rules hold if the venue has none of its own
    tz: str
    rows: int
    first_ts: int
    last_ts: int
    price_decimals: int
    size_decimals: int
    sources: tuple[str, ...]
    ingested_ns: int
    counts: dict[str, int] = field(default_factory=dict)
    gaps: tuple[Sequence[int], ...] = ()  # the start and end of each period that no file's book covers
    contracts: tuple[str, ...] = ()  # what a continuous symbol stood for

    @classmethod
    def read(cls, path: Path) -> "EventsInfo":
        """Read a file's footer, or raise TickloomError if the file is missing or damaged."""
        footer = read_footer(path)
        if footer is None:
            raise TickloomError(f"{path}: missing or damaged; ingest its raw file again")
        return cls.of(footer)

    @classmethod
    def of(cls, footer: Footer) -> "EventsInfo":
        values = {key: tuple(value) if isinstance(value, list) else value for key, value in footer.items()}
        return cls(**values)  # type: ignore[arg-type]

    def footer(self) -> dict[str, object]:
        """Return the fields as they are stored in a file's footer."""
        return dataclasses.asdict(self)


class EventArrays(NamedTuple):
    """A batch of events as compiled code takes it. A null price or size is NO_VALUE."""

    seq: Ints
    ts: Ints
    action: Array
    side: Array
    order_id: Ints
    price: Ints
    size: Ints
    flags: Array

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "EventArrays":
        """Convert a frame with the stored columns, whose prices and sizes are scaled integers."""
        columns = cast_to(frame[list(cls._fields)], EVENT_SCHEMA).rechunk()
        return cls._make(_filled(column.name, column.to_arrow()) for column in columns)

    @classmethod
    def from_arrow(cls, batch: pa.RecordBatch) -> "EventArrays":
        """Convert a batch of a file of events."""
        return cls._make(_filled(name, batch[name]) for name in cls._fields)


def _filled(name: str, column: pa.Array) -> Array:
    """Take a column as signed integers, with its nulls filled. Arrow's own ways would import pandas."""
    valid, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data or b"", f"i{column.type.byte_width}", rows.stop)[rows]
    if column.null_count:
        is_valid = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows].view(bool)
        values = np.where(is_valid, values, NO_VALUE if name in ("price", "size") else 0)
    values.flags.writeable = False  # one array type, so one compilation
    return values


def writing_events(path: Path) -> AbstractContextManager[TableWriter]:
    """Write a file of events. The caller sets the writer's footer."""
    return writing_table(path, EVENT_SCHEMA, {}, ("seq", "ts", "action", "flags", "price_decimals", "size_decimals"))


def _row_groups(path: Path, columns: Sequence[str] | None) -> Iterator[pa.Table]:
    with open_parquet(path) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, columns, use_threads=False)


def read_event_frames(path: Path, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
    """Stream a file of events."""
    for group in _row_groups(path, columns):
        yield from pl.DataFrame(group).iter_slices(BATCH_ROWS)


def read_events(path: Path, batch_rows: int = BATCH_ROWS) -> Iterator[EventArrays]:
    """Stream a file of events for replay. Smaller batches are for reading many files at once, and take no thread."""
    if batch_rows >= BATCH_ROWS:
        batches = (batch for group in _row_groups(path, EventArrays._fields) for batch in group.to_batches(BATCH_ROWS))
        yield from ahead(map(EventArrays.from_arrow, batches))
        return
    with open_parquet(path, batch_rows) as file:
        batches = file.iter_batches(batch_rows, columns=list(EventArrays._fields), use_threads=False)
        yield from map(EventArrays.from_arrow, batches)


def broken_trades(path: Path) -> list[int]:
    """List the ``seq`` of the trades that a later event declares void."""
    events = scan_frame(path).select("seq", "action", "trade_id")
    is_break = pl.col("action") == Action.BREAK
    broken = events.filter(~is_break).join(events.filter(is_break), on="trade_id", how="semi")
    return broken.collect()["seq"].to_list()
