"""Turn one raw file's events into a piece for each partition that it touches, outside the lake."""

import dataclasses
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, groupby, repeat
from pathlib import Path

import numpy as np

from tickloom.compiled import Array, Ints
from tickloom.errors import InputError
from tickloom.lake.ahead import ahead, cores
from tickloom.lake.encoding import Encoder
from tickloom.lake.events import EventsInfo, writing_events
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.partition import Partition
from tickloom.lake.scaling import MAX_SCALED, SURVEY, survey_parts
from tickloom.lake.spill import Spill

_AMOUNTS = ("price", "size")
_MAX_WRITERS = 4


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
    """A piece that is written but not yet in the lake."""

    partition: Partition
    path: Path
    fingerprint: str
    rows: int


class Staging:
    """Collects the events of the raw file ``source`` in ``folder``."""

    def __init__(self, folder: Path, source: str) -> None:
        self._folder = folder
        self._source = source
        self._spill = Spill(folder / "spill")
        self._parts: dict[Partition, int] = {}
        self._provenances: list[Provenance] = []
        self._counts: list[Counter[str]] = []
        self._contracts: dict[int, set[str]] = {}
        self._surveys = {name: np.zeros(16, SURVEY) for name in _AMOUNTS}
        self._participants: dict[int, str] = {}

    def close(self) -> None:
        """Delete the spilled events. The pieces stay."""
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

    def total_counts(self) -> Counter[str]:
        """Sum the quality counts of all parts."""
        return sum(self._counts, Counter[str]())

    def add_contract(self, part: int, contract: str) -> None:
        """Record a contract that a part's continuous symbol stands for."""
        self._contracts.setdefault(part, set()).add(contract)

    def finish(self, closing_book: Callable[[Path], Array]) -> list[StagedPiece]:
        """Write the pieces. ``closing_book`` gives the events that restate the book at the end of a piece."""
        self._spill.seal()
        instruments = groupby(sorted(self._parts), key=lambda partition: (partition.venue, partition.symbol))
        # In the order of the spill file, which the system then reads ahead.
        in_order = sorted((list(days) for _, days in instruments), key=lambda days: self._parts[days[0]])
        with ThreadPoolExecutor(min(cores(), _MAX_WRITERS)) as writers:
            written = chain.from_iterable(writers.map(self._write_days, in_order, repeat(closing_book)))
            return sorted(written, key=lambda piece: piece.partition)

    def _write_days(self, days: list[Partition], closing_book: Callable[[Path], Array]) -> list[StagedPiece]:
        pieces: list[StagedPiece] = []
        for partition in days:
            part = self._parts[partition]
            blocks = self._spill.read(part)
            if pieces and self._provenances[part].carries_book:
                book = closing_book(pieces[-1].path)
                if len(book):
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
        path = self._folder / f"{part}.parquet"
        provenance = self._provenances[part]
        decimals = self._decimals(partition, part)
        encoder = Encoder(decimals, self._participants)
        with writing_events(path) as writer:
            for table in ahead(encoder.tables(blocks)):
                writer.write_arrow(table.cast(writer.arrow_schema))
            counts = dict(+self._counts[part])
            content = tuple(kind for kind in provenance.content if kind != "trades" or encoder.has_trades)
            contracts = tuple(sorted(self._contracts.get(part, ())))
            info = EventsInfo(
                fingerprint=fingerprint(
                    encoder.digest.hexdigest(), dataclasses.astuple(provenance), counts, *contracts
                ),
                feed=provenance.feed,
                content=content or ("trades",),
                depth=provenance.depth,
                like_venue=provenance.like_venue,
                tz=provenance.tz,
                rows=encoder.rows,
                first_ts=encoder.first_ts,
                last_ts=encoder.last_ts,
                price_decimals=decimals["price"],
                size_decimals=decimals["size"],
                sources=(self._source,),
                ingested_ns=time.time_ns(),
                counts=counts,
                contracts=contracts,
            )
            writer.footer = info.footer()
        return StagedPiece(partition, path, info.fingerprint, info.rows)
