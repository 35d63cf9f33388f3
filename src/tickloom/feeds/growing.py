"""Read a file that is still being written, with the same readers as any other."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, ClassVar, NamedTuple

import numpy as np

from tickloom.compiled import Array
from tickloom.errors import InputError
from tickloom.feeds.ingest import routed_batches
from tickloom.feeds.members import Member, Stream
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.registry import detect
from tickloom.feeds.routing import Router
from tickloom.feeds.sources import Source, find_sources
from tickloom.lake.partition import Partition
from tickloom.lake.staging import Provenance
from tickloom.settings import Settings

_POLL_SECONDS = 0.02
_ENOUGH_TO_TELL = 4096  # bytes
_CATCH_UP_BYTES = 2**20


class _Waiting(Stream):
    def __init__(self, file: IO[bytes], member: "GrowingMember") -> None:
        super().__init__(file, file, 0)
        self._file = file
        self._member = member

    def read(self, size: int) -> bytes:
        """Return what there is, after waiting for at least a byte."""
        since = time.monotonic()
        path = self._member.path
        while True:
            if os.fstat(self._file.fileno()).st_size < self.position:
                raise InputError(str(path), f"byte {self.position}", "the file has shrunk while it was followed")
            data = super().read(min(size, _CATCH_UP_BYTES))
            if data or time.monotonic() - since >= self._member.idle:
                return data
            if not path.exists() or not os.path.samestat(path.stat(), os.fstat(self._file.fileno())):
                raise InputError(str(path), f"byte {self.position}", "the file was removed or replaced; follow it anew")
            time.sleep(_POLL_SECONDS)


@dataclass(frozen=True)
class GrowingMember(Member):
    """A plain file, which ends only after ``idle`` seconds with nothing new."""

    is_growing: ClassVar[bool] = True
    idle: float = float("inf")

    @contextmanager
    def open(self, request_bytes: int = 0) -> Iterator[Stream]:
        with self.path.open("rb", buffering=0) as file:
            yield _Waiting(file, self)

    def head(self, size: int) -> bytes:
        return Member(self.path).head(size)


class Arrival(NamedTuple):
    """Events that were read together, by partition and in the layout of ``spill.RECORD``."""

    events: list[tuple[Partition, Provenance, Array]]
    last_ts: int
    notes: set[str]


class _Partitions:
    def __init__(self) -> None:
        self.known: list[tuple[Partition, Provenance]] = []

    def part(self, partition: Partition, provenance: Provenance) -> int:
        self.known.append((partition, provenance))
        return len(self.known) - 1


def follow(path: Path, options: ReadOptions, settings: Settings, idle: float) -> Iterator[Arrival]:
    """Yield an order log's events from its start, then as they are written.

    A compressed or archived file cannot be read as it grows, so it ends where it ends.
    """
    _wait_for_first_rows(path, idle)
    source = _only_source(path, options)
    if source.member.is_plain and (source.partner is None or source.partner.is_plain):
        for member in filter(None, (source.member, source.partner)):
            _wait_for_first_rows(member.path, idle)
        partner = source.partner and GrowingMember(source.partner.path, idle=idle)
        source = replace(source, member=GrowingMember(source.member.path, idle=idle), partner=partner)
    file = source.open()
    partitions = _Partitions()
    feed = detect(file)
    if feed is None:
        raise file.error("it is a flag list, not an order log")
    router = Router(file, feed, settings, partitions)
    for batch, _, records, parts in routed_batches(file, feed, iter(feed.read(file)), router, lambda name: 0):
        if "orders" not in batch.content:
            raise file.error(f"it has {' and '.join(batch.content)}, and no orders")
        if batch.position:
            raise file.error("its rows are not in time order, so it cannot be followed")
        order = np.argsort(parts, kind="stable")
        numbers, starts = np.unique(parts[order], return_index=True)
        groups = zip(map(int, numbers), np.split(records[order], starts[1:]), strict=True)
        events = [(*partitions.known[part], part_records) for part, part_records in groups]
        yield Arrival(events, int(records["ts"][-1]), file.notes)
    if not partitions.known:
        if any(router.left_out.values()):
            raise file.error("it has no events of the chosen symbols or venue")
        raise file.error("it has no events")


def _only_source(path: Path, options: ReadOptions) -> Source:
    sources, faults = find_sources([path], options)
    if faults:
        raise faults[0]
    if len(sources) > 1:
        raise InputError(str(path), None, f"it holds {len(sources)} files, and one can be followed at a time")
    return sources[0]


def _wait_for_first_rows(path: Path, idle: float) -> None:
    """A format cannot be told before a whole row with a number is there."""
    since = time.monotonic()
    while path.is_file() and time.monotonic() - since < idle:
        with path.open("rb") as file:
            head = file.read(_ENOUGH_TO_TELL)
        whole_rows = head.split(b"\n")[1:-1]
        digit_counts = (sum(map(row.count, b"0123456789")) for row in whole_rows)
        has_row = any(digits > 8 for digits in digit_counts)
        if has_row or len(head) == _ENOUGH_TO_TELL or not Member(path).is_plain:
            return
        time.sleep(_POLL_SECONDS)
