"""Turn one raw file's events into a piece for each partition that it touches, outside the lake."""

import dataclasses
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from tickloom.compiled import Array, Ints
from tickloom.errors import InputError
from tickloom.lake.ahead import one_ahead
from tickloom.lake.codes import Action, Flag
from tickloom.lake.events import EventsInfo, writing_events
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.partition import Partition
from tickloom.lake.scaling import MAX_SCALED, NO_VALUE, SURVEY, survey_parts, to_scaled
from tickloom.lake.spill import NO_ID, Spill

_AMOUNTS = ("price", "size")
_PRINTS_A_TRADE = np.isin(np.arange(128), (Action.EXECUTE, Action.TRADE, Action.CROSS))


@dataclass(frozen=True)
class Provenance:
    """What the reader knows about a piece that its rows do not say. See EventsInfo."""

    feed: str
    content: tuple[str, ...]
    depth: int | None
    like_venue: str | None
    tz: str
    carries_book: bool  # the book at the end of a day is the book at the start of the file's next


@dataclass(frozen=True)
class StagedPiece:
    partition: Partition
    path: Path
    fingerprint: str
    rows: int


class Staging:
    """Collects the events of the raw file ``source`` in ``folder``."""

    def __init__(self, folder: Path, source: str) -> None:
        self._folder, self._source, self._spill = folder, source, Spill(folder / "spill")
        self._parts: dict[Partition, int] = {}
        self._provenances: list[Provenance] = []
        self._counts: list[Counter[str]] = []
        self._surveys = {name: np.zeros(16, SURVEY) for name in _AMOUNTS}
        self._participants: dict[int, str] = {}

    def close(self) -> None:
        self._spill.close()

    def part(self, partition: Partition, provenance: Provenance) -> int:
        """Return the number by which ``add`` and ``count`` know a partition."""
        if partition not in self._parts:
            self._parts[partition] = len(self._parts)
            self._provenances.append(provenance)
            self._counts.append(Counter())
            if len(self._parts) > len(self._surveys["price"]):
                self._surveys = {name: np.concatenate([old, np.zeros_like(old)]) for name, old in self._surveys.items()}
        return self._parts[partition]

    def participant_code(self, name: str) -> int:
        """Return a code that depends only on the name, so that fingerprints do not depend on other rows."""
        code = zlib.crc32(name.encode())
        while code == 0 or self._participants.setdefault(code, name) != name:
            code = (code + 1) % 2**32
        return code

    def add(self, records: Array, parts: Ints, position: int = 0) -> None:
        """Append events in the layout of ``spill.RECORD``."""
        self._survey(records, parts)
        self._spill.add(records, parts, position)

    def count(self, check: str, counts: Array, parts: Ints) -> None:
        """Add each event's count to its part's quality count."""
        totals = np.bincount(parts, counts)
        for part in np.flatnonzero(totals):
            self._counts[part][check] += int(totals[part])

    def finish(self, closing_book: Callable[[Path], Array]) -> list[StagedPiece]:
        """Write the pieces. ``closing_book`` gives the events that restate the book at the end of a piece."""
        self._spill.seal()
        pieces: list[StagedPiece] = []
        for partition, part in sorted(self._parts.items()):
            blocks = self._spill.read(part)
            follows = pieces and dataclasses.replace(pieces[-1].partition, date=partition.date) == partition
            if follows and self._provenances[part].carries_book and len(book := closing_book(pieces[-1].path)):
                first = next(blocks)
                book["ts"] = first["ts"][0]
                self._survey(book, np.full(len(book), part))
                self._counts[part]["carried_over"] = len(book)
                blocks = chain([book, first], blocks)
            pieces.append(self._write(partition, part, blocks))
        return pieces

    def _survey(self, records: Array, parts: Ints) -> None:
        for name in _AMOUNTS:
            survey_parts(records[name], parts, self._surveys[name])

    def _decimals(self, partition: Partition, part: int) -> dict[str, int]:
        found = {name: self._surveys[name][part] for name in _AMOUNTS}
        for name, (decimals, rounded, largest) in found.items():
            self._counts[part][f"rounded_{name}"] = int(rounded)
            if largest * 10.0**decimals > MAX_SCALED:
                cause = (
                    f"{name}s up to {largest:g} with {decimals} decimals need more than the 18 digits that are stored"
                )
                raise InputError(self._source, str(partition), cause)
        return {name: int(found[name]["decimals"]) for name in _AMOUNTS}

    def _write(self, partition: Partition, part: int, blocks: Iterator[Array]) -> StagedPiece:
        path, known, decimals = (
            self._folder / f"{part}.parquet",
            self._provenances[part],
            self._decimals(partition, part),
        )
        digest, rows, first_ts, last_ts, has_trades = xxhash.xxh3_128(), 0, 2**63 - 1, NO_VALUE, False
        with writing_events(path) as writer:
            for columns in one_ahead(self._stored_blocks(blocks, decimals, digest)):
                writer.write_arrow(pa.table(columns, schema=writer.arrow_schema))
                rows = int(columns["seq"][-1])
                first_ts, last_ts = min(first_ts, int(columns["ts"].min())), max(last_ts, int(columns["ts"].max()))
                has_trades = has_trades or bool(_PRINTS_A_TRADE[columns["action"]].any())
            counts = dict(+self._counts[part])
            info = EventsInfo(
                fingerprint=fingerprint(digest.hexdigest(), dataclasses.astuple(known), counts),
                feed=known.feed,
                content=tuple(kind for kind in known.content if kind != "trades" or has_trades) or ("trades",),
                depth=known.depth,
                like_venue=known.like_venue,
                tz=known.tz,
                rows=rows,
                first_ts=first_ts,
                last_ts=last_ts,
                price_decimals=decimals["price"],
                size_decimals=decimals["size"],
                sources=(self._source,),
                ingested_ns=time.time_ns(),
                counts=counts,
            )
            writer.footer = info.footer()
        return StagedPiece(partition, path, info.fingerprint, rows)

    def _stored_blocks(
        self, blocks: Iterator[Array], decimals: dict[str, int], digest: xxhash.xxh3_128
    ) -> Iterator[dict[str, Array]]:
        rows = 0
        for records in blocks:
            digest.update(records.view(np.uint8).data)
            columns = self._stored_columns(records, rows, decimals)
            rows = int(columns["seq"][-1])
            yield columns

    def _stored_columns(self, records: Array, rows_before: int, decimals: dict[str, int]) -> dict[str, Array]:
        columns = {name: np.ascontiguousarray(records[name]) for name in ("ts", "action", "flags")}
        columns["seq"] = rows_before + np.cumsum((columns["flags"] & Flag.IMPLIED) == 0)
        for name, none in (("side", 0), ("order_id", NO_ID), ("trade_id", NO_ID)):
            columns[name] = _with_nulls(np.ascontiguousarray(records[name]), none)
        for name in _AMOUNTS:
            columns[name] = _with_nulls(to_scaled(records[name], decimals[name]), NO_VALUE)
            columns[f"{name}_decimals"] = np.full(len(records), decimals[name], np.int8)
        columns["participant"] = pa.nulls(len(records), pa.large_string())
        if self._participants:
            codes = pa.array(list(self._participants), pa.uint32())
            found = pc.index_in(np.ascontiguousarray(records["participant"]), codes)
            columns["participant"] = pa.array(list(self._participants.values()), pa.large_string()).take(found)
        return columns


def _with_nulls(values: Array, none: int) -> pa.Array:
    valid = pa.py_buffer(np.packbits(values != none, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)])
