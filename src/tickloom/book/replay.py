"""Replay events batch by batch. Memory follows the live book, not the file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tickloom.book import kernel, records
from tickloom.compiled import Array, Ints
from tickloom.lake.codes import BUY
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import NO_VALUE
from tickloom.venues import TickTable

_STEP_ROWS = 65_536
_STEP_LEVELS = 200_000


@dataclass(frozen=True)
class Instrument:
    """What it takes to read a partition's integers. ``visible_depth`` is None for a whole book."""

    price_decimals: int = 0
    size_decimals: int = 0
    ticks: TickTable = ()
    visible_depth: int | None = None


@dataclass(frozen=True)
class Step:
    """What a stretch of events gave, in the layouts of ``records``. The next step overwrites the arrays."""

    quotes: Array
    trades: Array
    orders: Array  # those that ended
    snapshots: Array
    prices: Ints  # snapshot, side (bids first), level
    sizes: Ints


class Replay:
    """An order book that is fed events in file order.

    It takes a snapshot of ``depth`` levels at each of the rising ``times``, from the events strictly
    before that time, or after every settled event.
    """

    def __init__(
        self, instrument: Instrument, *, depth: int = 1, times: Ints | None = None, every_event: bool = False
    ) -> None:
        self._times = np.array([] if times is None else times, np.int64)
        if np.any(np.diff(self._times) < 0):
            raise ValueError("snapshot times must rise")
        self._every_event = every_event
        ticks = np.array(sorted(instrument.ticks), np.float64).reshape(-1, 2) * 10.0**instrument.price_decimals
        self._book = kernel.Book(
            np.zeros(1, records.STATE),
            np.zeros(256, records.ORDER),
            np.zeros((2, 32), records.LEVEL),
            np.zeros(2, records.SIDE),
            ticks.round(9),
        )
        self._state = self._book.state[0]
        for name in ("clock", "bid", "bid_size", "ask", "ask_size"):
            self._state[name] = NO_VALUE
        rows = max(1, min(_STEP_ROWS, _STEP_LEVELS // depth))
        self._out = kernel.Output(
            np.empty(_STEP_ROWS, records.QUOTE),
            np.empty(_STEP_ROWS, records.TRADE),
            np.empty(_STEP_ROWS, records.ORDER),
            np.empty(rows, records.SNAPSHOT),
            np.empty((rows, 2, depth), np.int64),
            np.empty((rows, 2, depth), np.int64),
        )

    def run(self, batches: Iterable[EventArrays]) -> Iterator[Step]:
        """Apply all batches, then take the snapshots that lie after the last event."""
        for batch in batches:
            yield from self.push(batch)
        for time in self._times[self._state["next_time"] :]:
            if self._state["snapshots"] == len(self._out.snapshots):
                yield self._drain()
            kernel.take_snapshot(self._book, self._out, int(time))
        self._state["next_time"] = len(self._times)
        yield self._drain()

    def push(self, events: EventArrays) -> Iterator[Step]:
        """Apply one batch. Nothing happens until the steps are consumed."""
        if len({len(column) for column in events}) != 1:
            raise ValueError("the columns of a batch must be equally long")
        self._state["position"] = 0
        while self._state["position"] < len(events.ts):
            kernel.replay(self._book, events, self._times, self._every_event, self._out)
            yield self._drain()
            self._make_room()

    def open_orders(self) -> Array:
        """Return the orders that have not ended, oldest first."""
        live: Array = self._book.orders[self._book.orders["side"] != 0]
        live["end_ts"] = NO_VALUE
        return live[np.argsort(live["seq"], kind="stable")]

    def levels(self, side: int) -> tuple[Ints, Ints]:
        """Return the prices and sizes of all of a side's levels, the best first."""
        which = kernel.BIDS if side == BUY else kernel.ASKS
        ladder = self._book.ladders[which, : self._book.sides[which]["levels"]][::-1]
        return ladder["rank"] * side, ladder["size"].copy()

    def quality(self) -> dict[str, int]:
        """Count the irregularities met so far."""
        return {check: int(self._state[check]) for check in records.CHECKS}

    def _drain(self) -> Step:
        out, counters = self._out, ("quotes", "trades", "ended", "snapshots")
        quotes, trades, ended, snapshots = (int(self._state[name]) for name in counters)
        for name in counters:
            self._state[name] = 0
        return Step(
            out.quotes[:quotes],
            out.trades[:trades],
            out.ended[:ended],
            out.snapshots[:snapshots],
            out.prices[:snapshots],
            out.sizes[:snapshots],
        )

    def _make_room(self) -> None:
        book, live = self._book, int(self._state["live"])
        if 2 * live >= len(book.orders):
            larger = np.zeros(4 * len(book.orders), records.ORDER)
            kernel.rehash(book.orders, larger)
            book = book._replace(orders=larger)
        if book.sides["levels"].max() == book.ladders.shape[1]:
            wider = np.zeros((2, 2 * book.ladders.shape[1]), records.LEVEL)
            wider[:, : book.ladders.shape[1]] = book.ladders
            book = book._replace(ladders=wider)
        if 2 * live > len(self._out.ended):  # a clear ends every live order at once
            self._out = self._out._replace(ended=np.empty(4 * live, records.ORDER))
        self._book = book
