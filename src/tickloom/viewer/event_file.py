"""A file of events that can be entered anywhere. A *row* is a place in it: the number of events before."""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from tickloom.book.replay import Instrument, Replay
from tickloom.book.restating import RESTATED_SCHEMA, apply, restated
from tickloom.compiled import Ints
from tickloom.errors import TickloomError
from tickloom.lake.codes import Flag
from tickloom.lake.events import EVENT_SCHEMA, EventsInfo
from tickloom.lake.files import footer_of, open_parquet
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.tables.checkpoints import CHECKPOINTS, OVERVIEW, made_from

_GROUPS_KEPT = 24  # of all files together
_OPENINGS_KEPT = 16
_ROWS_AN_OPENING = 8192  # steps near each other share one


class EventFile:
    """Its files stay open, so a night that replaces them cannot mix two versions. Threads may share it."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = open_parquet(path)
            self.info = EventsInfo.of(footer_of(self._file))
        except (OSError, pa.ArrowInvalid, KeyError) as error:
            raise TickloomError(f"{path}: missing or damaged ({error})") from None
        self.instrument = Instrument(self.info.price_decimals, self.info.size_decimals, (), self.info.depth)
        self.overview: Path | None = None
        self.trades: Path | None = None
        groups = [self._file.metadata.row_group(group) for group in range(self._file.num_row_groups)]
        ts_column = self._file.schema_arrow.get_field_index("ts")
        self._starts = list(accumulate((group.num_rows for group in groups), initial=0))
        self._clocks = list(accumulate((group.column(ts_column).statistics.max_raw for group in groups), max))
        self._last_seqs: dict[int, int] = {}
        self._checkpoints: pq.ParquetFile | None = None
        self._checkpoint_rows: list[int] = []
        self._openings: dict[int, pl.DataFrame] = {}
        self._lock = threading.RLock()

    @classmethod
    def of(cls, lake: Lake, partition: Partition) -> "EventFile":
        """Open a partition's events, with its checkpoints and overview if they were made from those."""
        events = cls(lake.path("events", partition))
        with suppress(FileNotFoundError, pa.ArrowInvalid):
            checkpoints = open_parquet(lake.path(CHECKPOINTS, partition))
            if events.has_made(checkpoints):
                events._checkpoints = checkpoints
                events._checkpoint_rows = footer_of(checkpoints)["rows"]
                events.overview = lake.path(OVERVIEW, partition)
                events.trades = lake.path("trades", partition)
        return events

    def has_made(self, file: pq.ParquetFile) -> bool:
        return footer_of(file).get("made_from") == made_from(self.info.fingerprint)

    def __len__(self) -> int:
        return self._starts[-1]

    @property
    def has_book(self) -> bool:
        return self.info.content != ("trades",)

    def parts(self, first: int, last: int) -> Iterator[pl.DataFrame]:
        """Stream the stored events between two rows."""
        for group in self._groups_between(first, last):
            start = self._starts[group]
            yield _row_group(self, group)[max(first - start, 0) : last - start]

    def between(self, first: int, last: int) -> pl.DataFrame:
        return pl.concat([EVENT_SCHEMA.to_frame(), *self.parts(first, last)])

    def matching(self, first: int, last: int, values: pl.Series) -> pl.DataFrame:
        """Select the events between two rows that have one of some values, in the column of the series' name."""
        found = [EVENT_SCHEMA.to_frame()]
        is_wanted = pl.col(values.name).is_in(values.implode())
        for group in self._groups_between(first, last):
            if self.read(group, values.name).select(is_wanted.any()).item():
                start, end = self._starts[group : group + 2]
                found.append(self.between(max(first, start), min(last, end)).filter(is_wanted))
        return pl.concat(found)

    def row_at(self, ts: int) -> int:
        """Count the events strictly before a time. As in the replay, the clock never goes back."""
        group = bisect_left(self._clocks, ts)
        if group == len(self._clocks):
            return len(self)
        return self._starts[group] + int(np.argmax(self._column(group, "ts") >= ts))

    def row_after(self, seq: int) -> int:
        """Count the events up to a ``seq``."""
        groups = range(len(self._clocks))
        group = bisect_right(groups, seq, key=self._last_seq)
        if group == len(groups):
            return len(self)
        return self._starts[group] + int(self._column(group, "seq").searchsorted(seq, side="right"))

    def seq_before(self, row: int) -> int:
        return int(self.between(row - 1, row)["seq"][0])

    def time_of(self, row: int) -> int:
        return int(self.between(row, row + 1)["ts"].to_physical()[0])

    def settled_until(self, row: int) -> int:
        """Return the last row, up to this one, at which the book is real: not in the middle of a change."""
        for group in reversed(self._groups_between(0, row)):
            ends = self._settled_rows(group)
            if len(earlier := ends[ends <= row]):
                return int(earlier[-1])
        return 0

    def settled_after(self, row: int) -> int | None:
        """Return the next such row, if there is one."""
        for group in self._groups_between(row, len(self)):
            ends = self._settled_rows(group)
            if len(later := ends[ends > row]):
                return int(later[0])
        return None

    def opening(self, row: int) -> pl.DataFrame:
        """Restate the book at a row as events."""
        with self._lock:
            if row not in self._openings:
                self._openings[row] = restated(self._replayed(row)) if row else RESTATED_SCHEMA.to_frame()
                if len(self._openings) > _OPENINGS_KEPT:
                    del self._openings[next(iter(self._openings))]
            return self._openings[row]

    def replay_at(self, row: int, depth: int = 1) -> Replay:
        """Return a replay that stands at a row."""
        with self._lock:
            self.opening(row - row % _ROWS_AN_OPENING)
            return self._replayed(row, depth)

    def _replayed(self, row: int, depth: int = 1) -> Replay:
        replay = Replay(self.instrument, depth=depth)
        kept = max((known for known in self._openings if known <= row), default=0)
        stored = bisect_right(self._checkpoint_rows, row) - 1
        start = kept
        if self._checkpoints and stored >= 0 and self._checkpoint_rows[stored] > kept:
            start = self._checkpoint_rows[stored]
            apply(replay, pl.DataFrame(self._checkpoints.read_row_group(stored)))
        elif kept:
            apply(replay, self._openings[kept])
        for part in self.parts(start, row):
            apply(replay, part)
        return replay

    def _last_seq(self, group: int) -> int:
        if group not in self._last_seqs:
            self._last_seqs[group] = self.read(group, "seq")["seq"][-1]
        return self._last_seqs[group]

    def _groups_between(self, first: int, last: int) -> range:
        if first >= last:
            return range(0)
        return range(bisect_right(self._starts, first) - 1, min(bisect_left(self._starts, last), len(self._clocks)))

    def _settled_rows(self, group: int) -> Ints:
        return self._starts[group] + 1 + np.flatnonzero((self._column(group, "flags") & Flag.UNSETTLED) == 0)

    def _column(self, group: int, name: str) -> Ints:
        return _row_group(self, group)[name].to_physical().to_numpy()

    def read(self, group: int, column: str | None = None) -> pl.DataFrame:
        """Read a row group, or one column of it."""
        with self._lock:
            return pl.DataFrame(self._file.read_row_group(group, [column] if column else None))


@lru_cache(_GROUPS_KEPT)
def _row_group(events: EventFile, group: int) -> pl.DataFrame:
    return events.read(group)
