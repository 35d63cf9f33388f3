"""Turn one raw file's events into a piece for each partition that it touches, outside the lake.

Events wait in one spill file until the raw file has been read to its end. Memory and open files
therefore stay bounded however many symbols it holds, and a file that fails changes nothing.
"""

import os
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import xxhash

from tickloom.errors import InputError
from tickloom.lake.codes import Flag
from tickloom.lake.events import EVENT_SCHEMA, EventsInfo
from tickloom.lake.files import writing_table
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.partition import Partition
from tickloom.lake.scaling import MAX_SCALED, NO_VALUE, survey, to_scaled

# What readers hand over: UTC nanoseconds, and prices and sizes in natural units.
READ_SCHEMA = pl.Schema(
    {
        "ts": pl.Int64(),
        "action": pl.Int8(),
        "side": pl.Int8(),
        "order_id": pl.UInt64(),
        "price": pl.Float64(),
        "size": pl.Float64(),
        "flags": pl.Int16(),
        "participant": pl.String(),
    }
)
_AMOUNTS = ("price", "size")


@dataclass(frozen=True)
class Provenance:
    """What the reader knows about a piece that its rows do not say."""

    source: str
    feed: str
    content: tuple[str, ...]
    depth: int | None
    like_venue: str | None
    tz: str


@dataclass
class _Pending:
    provenance: Provenance
    batches: list[int] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    decimals: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_AMOUNTS, 0))
    largest: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_AMOUNTS, 0.0))


@dataclass(frozen=True)
class StagedPiece:
    partition: Partition
    path: Path
    fingerprint: str
    rows: int


class Staging:
    """Collects the events of one raw file in ``folder``."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pending: dict[Partition, _Pending] = {}
        self._spill_path = folder / "spill.arrow"
        self._spill = pa.ipc.new_file(os.fspath(self._spill_path), READ_SCHEMA.to_frame().to_arrow().schema)
        self._batches = 0

    def add(self, partition: Partition, events: pl.DataFrame, provenance: Provenance, counts: Counter[str]) -> None:
        """Append events with the columns of READ_SCHEMA, and the reader's quality counts for them."""
        pending = self._pending.setdefault(partition, _Pending(provenance))
        pending.counts.update(counts)
        for name in _AMOUNTS:
            decimals, largest, rounded = survey(events[name].to_numpy(writable=True))
            pending.decimals[name] = max(pending.decimals[name], decimals)
            pending.largest[name] = max(pending.largest[name], largest)
            pending.counts[f"rounded_{name}"] += rounded
            if pending.largest[name] * 10.0 ** pending.decimals[name] > MAX_SCALED:
                cause = (
                    f"{name}s up to {pending.largest[name]:g} with {pending.decimals[name]} decimals "
                    "need more than the 18 digits that are stored"
                )
                raise InputError(provenance.source, str(partition), cause)
        for batch in events.rechunk().to_arrow().to_batches():
            self._spill.write_batch(batch)
            pending.batches.append(self._batches)
            self._batches += 1

    def finish(self) -> list[StagedPiece]:
        """Write the pieces."""
        self._spill.close()
        with pa.OSFile(os.fspath(self._spill_path)) as file:
            spill = pa.ipc.open_file(file)
            pieces = [
                _write_piece(
                    partition,
                    self._folder / f"{number}.parquet",
                    (pl.DataFrame(spill.get_batch(index)) for index in pending.batches),
                    pending,
                )
                for number, (partition, pending) in enumerate(sorted(self._pending.items()))
            ]
        self._spill_path.unlink()
        return pieces


def _write_piece(partition: Partition, path: Path, frames: Iterator[pl.DataFrame], pending: _Pending) -> StagedPiece:
    # One digest a column makes the fingerprint independent of how the file was cut into batches.
    digests = {name: xxhash.xxh3_128() for name in READ_SCHEMA}
    rows, first_ts, last_ts = 0, 2**63 - 1, NO_VALUE
    with writing_table(path, EVENT_SCHEMA, {}) as writer:
        for frame in frames:
            stored = _stored_form(frame, rows, pending.decimals)
            writer.write(stored)
            rows = stored["seq"][-1]
            times = stored["ts"].to_numpy()
            first_ts, last_ts = min(first_ts, int(times.min())), max(last_ts, int(times.max()))
            for name, digest in digests.items():
                digest.update(_bytes_of(stored[name]))
        known = pending.provenance
        counts = dict(+pending.counts)
        facts = (known.feed, known.content, known.depth, known.like_venue, known.tz, counts)
        info = EventsInfo(
            fingerprint=fingerprint([digest.hexdigest() for digest in digests.values()], pending.decimals, facts),
            feed=known.feed,
            content=known.content,
            depth=known.depth,
            like_venue=known.like_venue,
            tz=known.tz,
            rows=rows,
            first_ts=first_ts,
            last_ts=last_ts,
            price_decimals=pending.decimals["price"],
            size_decimals=pending.decimals["size"],
            sources=(known.source,),
            ingested_ns=time.time_ns(),
            counts=counts,
        )
        writer.footer = info.footer()
    return StagedPiece(partition, path, info.fingerprint, rows)


def _stored_form(frame: pl.DataFrame, rows_before: int, decimals: dict[str, int]) -> pl.DataFrame:
    scaled = [pl.Series(name, to_scaled(frame[name].to_numpy(writable=True), decimals[name])) for name in _AMOUNTS]
    return frame.with_columns(scaled).with_columns(
        *(pl.when(pl.col(name) != NO_VALUE).then(pl.col(name)) for name in _AMOUNTS),
        *(pl.lit(decimals[name], pl.Int8).alias(f"{name}_decimals") for name in _AMOUNTS),
        seq=number_rows(rows_before),
    )


def number_rows(rows_before: int) -> pl.Expr:
    """Continue ``seq``, which counts the vendor's rows from 1."""
    return ((pl.col("flags") & Flag.IMPLIED) == 0).cast(pl.Int64).cum_sum() + rows_before


def _bytes_of(column: pl.Series) -> bytes | memoryview:
    if column.dtype != pl.String:
        return np.ascontiguousarray(column.fill_null(0).to_numpy()).data
    if column.null_count() == len(column):
        return b"\n" * len(column)
    text: str = column.fill_null("").str.join("\n").item()
    return f"{text}\n".encode()
