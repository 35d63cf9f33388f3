"""Hold events on disk, grouped by partition, until their raw file has been read to its end.

There is one file however many partitions there are, and memory holds one buffer and a small index.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from tickloom.compiled import Array, Ints, compiled
from tickloom.lake.ahead import Behind

NO_ID = 2**64 - 1
# Prices and sizes are in natural units, NaN for none. ``participant`` is a code, 0 for none.
RECORD = np.dtype(
    [
        ("ts", "i8"),
        ("order_id", "u8"),
        ("trade_id", "u8"),
        ("price", "f8"),
        ("size", "f8"),
        ("participant", "u4"),
        ("flags", "i2"),
        ("action", "i1"),
        ("side", "i1"),
    ]
)
_BUFFER_ROWS = 500_000
_ROWS_A_PART = 200  # of the buffer, or a whole market would be read back in crumbs
_MOST_BUFFER_ROWS = 2_000_000
_BLOCK_ROWS = 131_072
_RUN = np.dtype([("position", "i4"), ("part", "i4"), ("start", "i8"), ("rows", "i4")])


@compiled
def _grouped(records: Array, parts: Ints, counts: Ints) -> Array:
    """Sort by part, keeping the order within each."""
    out = np.empty_like(records)
    places = np.cumsum(counts) - counts
    for row, part in enumerate(parts):
        out[places[part]] = records[row]
        places[part] += 1
    return out


class Spill:
    """Parts are numbered from 0 by the caller."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("w+b", buffering=0)
        self._buffer: list[tuple[Array, Ints]] = []
        self._position = self._written = 0
        self._runs = [np.empty(0, _RUN)]
        self._parts = 0
        self._behind = Behind()

    def add(self, records: Array, parts: Ints, position: int = 0) -> None:
        """Keep records, each for its part. Those of a lower ``position`` are read back first."""
        if position != self._position:
            self._flush()
        self._buffer.append((records, parts))
        self._position = position
        is_one_part = parts[0] == parts[-1] and parts.min() == parts.max()
        buffered_rows = sum(len(held_parts) for _, held_parts in self._buffer)
        self._parts = max(self._parts, int(parts.max()) + 1)
        room = min(max(_BUFFER_ROWS, _ROWS_A_PART * self._parts), _MOST_BUFFER_ROWS)
        if (is_one_part and len(self._buffer) == 1) or buffered_rows >= room:
            self._flush()

    def seal(self) -> None:
        """End the adding, so that reading can start."""
        self._flush()
        self._behind.wait()
        runs = np.concatenate(self._runs)
        self._runs = [runs[np.lexsort((runs["position"], runs["part"]))]]
        self._bounds = np.concatenate([[0], np.bincount(runs["part"]).cumsum()])

    def read(self, part: int) -> Iterator[Array]:
        """Stream a part's records in blocks. Several threads may read at once."""
        runs = self._runs[0][self._bounds[part] : self._bounds[part + 1]]
        left = int(runs["rows"].sum())
        block = np.empty(min(left, _BLOCK_ROWS), RECORD)
        filled = 0
        for _, _, start, rows in runs.tolist():
            while rows:
                count = min(rows, len(block) - filled)
                into = block[filled : filled + count].view(np.uint8).data
                if os.preadv(self._file.fileno(), [into], start * RECORD.itemsize) != len(into):
                    raise OSError(f"{self._path} was cut short")
                start += count
                rows -= count
                filled += count
                left -= count
                if filled == len(block):
                    yield block
                    block = np.empty(min(left, _BLOCK_ROWS), RECORD)
                    filled = 0

    def close(self) -> None:
        """Delete the file."""
        with suppress(OSError):  # it is of no use any more
            self._behind.wait()
        self._file.close()
        self._path.unlink(missing_ok=True)

    def _write(self, records: Array) -> None:
        unwritten = records.view(np.uint8).data
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

    def _flush(self) -> None:
        if not self._buffer:
            return
        records, parts = self._buffer[0]
        if len(self._buffer) > 1:  # joining bytes is many times faster than joining records
            records = np.concatenate([held_records.view(np.uint8) for held_records, _ in self._buffer]).view(RECORD)
            parts = np.concatenate([held_parts for _, held_parts in self._buffer])
        counts = np.bincount(parts)
        present = np.flatnonzero(counts)
        grouped = _grouped(records, parts, counts) if len(present) > 1 else records
        self._behind.start(partial(self._write, grouped))
        runs = np.empty(len(present), _RUN)
        runs["position"] = self._position
        runs["part"] = present
        runs["rows"] = counts[present]
        runs["start"] = self._written + counts[present].cumsum() - counts[present]
        self._runs.append(runs)
        self._buffer = []
        self._written += len(records)
