"""The partitions that have events."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NotRequired, TypedDict

import polars as pl

from tickloom.book.moves import Flow
from tickloom.book.pauses import during
from tickloom.book.recording import Recording, venue_of
from tickloom.calendars import Span
from tickloom.faults import Failure, attempt
from tickloom.lake.events import BATCH_ROWS, EventsInfo, read_event_frames
from tickloom.lake.files import read_frame
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.settings import Settings
from tickloom.venues import Phase, Venue
from tickloom.workspace import Workspace


class Lineage(TypedDict):
    """What a run records of a partition that it read. ``events`` and ``rows`` are fingerprints."""

    partition: str
    files: tuple[str, ...]
    events: str
    rows: NotRequired[str]


@dataclass(frozen=True)
class StoredPartition:
    """A partition with what it takes to read it."""

    lake: Lake
    partition: Partition
    info: EventsInfo
    settings: Settings

    @cached_property
    def venue(self) -> Venue:
        return venue_of(self.partition, self.info, self.settings)

    @property
    def instrument(self) -> str:
        return f"{self.partition.venue}:{self.partition.symbol}"

    @cached_property
    def period(self) -> tuple[int, int]:
        """The part of the venue's hours that its events cover, with the end left out. It may be empty."""
        opens, closes = self.venue.session(self.partition.date)
        return max(opens, self.info.first_ts), min(closes, self.info.last_ts + 1)

    @cached_property
    def phases(self) -> list[Phase]:
        return self.venue.phases(self.partition.date)

    @cached_property
    def pauses(self) -> tuple[Span, ...]:
        """The venue's auctions and breaks."""
        return self.venue.pauses(self.partition.date)

    @property
    def has_quotes(self) -> bool:
        return self.info.content != ("trades",)

    def lineage(self, rows: str | None = None) -> Lineage:
        """Describe it for a run, with the fingerprint of the ``rows`` that were made of it."""
        lineage = Lineage(partition=str(self.partition), files=self.info.sources, events=self.info.fingerprint)
        if rows:
            lineage["rows"] = rows
        return lineage

    def path(self, table: str) -> Path:
        return self.lake.path(table, self.partition)

    def read(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        return read_frame(self.path(table), columns)

    def read_continuous(self, table: str, beside: Sequence["StoredPartition"] = ()) -> pl.DataFrame:
        """Read quotes or trades to estimate from: none of a pause, its own or those ``beside`` it, nor irregular."""
        rows = self.read(table)
        pauses = [pause for stored in (self, *beside) for pause in stored.pauses]
        rows = rows.filter(~during(pauses)) if pauses else rows
        return rows.filter(pl.col("kind") != "irregular") if table == "trades" else rows

    def recording(self, batch_rows: int = BATCH_ROWS) -> Recording:
        return Recording.from_lake(self.lake, self.partition, self.settings, batch_rows)

    def flow(self) -> Flow:
        return Flow(partial(read_event_frames, self.path("events")), self.recording().instrument, self.info.content)


_settled: ContextVar[dict[Path, list[StoredPartition]]] = ContextVar("settled")  # by the workspace's folder


@contextmanager
def events_settled() -> Iterator[None]:
    """Keep the first sound survey for a block that holds the workspace and writes no events. A night asks for fifty."""
    before = _settled.set({})
    try:
        yield
    finally:
        _settled.reset(before)


def survey_lake(workspace: Workspace) -> tuple[list[StoredPartition], dict[Partition, str]]:
    """Return the lake's partitions, and apart from them each unreadable one with the reason."""
    kept = _settled.get({})
    known = kept.get(workspace.home)
    if known and known[0].settings is workspace.settings:
        return list(known), {}
    lake = Lake(workspace.lake)
    readable = []
    damaged = {}
    for partition in lake.partitions():
        info = attempt(EventsInfo.read, lake.path("events", partition))
        if isinstance(info, Failure):
            damaged[partition] = info.message
        else:
            readable.append(StoredPartition(lake, partition, info, workspace.settings))
    if not damaged:  # else the cause may pass
        kept[workspace.home] = list(readable)
    return readable, damaged


def stored_partitions(workspace: Workspace) -> list[StoredPartition]:
    """List the readable partitions in order."""
    return survey_lake(workspace)[0]
