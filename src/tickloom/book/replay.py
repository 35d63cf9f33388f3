"""Replay events batch by batch. Memory follows the live book, not the file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tickloom.book import kernel, orders, records
from tickloom.compiled import Array, Ints
from tickloom.lake.codes import BUY
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import NO_VALUE, rescale
from tickloom.venues import TickTable

_STEP_ROWS = 8192  # so that the output stays in the processor's cache
FRAME_ROWS = 65_536  # for steps that become frames, each of which has a cost
_STEP_LEVELS = 200_000
_FIRST_ORDERS = 128


@dataclass(frozen=True)
class Instrument:
    """What it takes to read a partition's integers. ``visible_depth`` is None for a whole book."""

    price_decimals: int = 0
    size_decimals: int = 0
    ticks: TickTable = ()
    visible_depth: int | None = None


class ChangeLog(NamedTuple):
    """Asks for a log of changes under this number. ``with_leavers`` adds what a queue of named orders needs."""

    instrument: int
    with_leavers: bool


@dataclass(frozen=True)
class Step:
    """What a stretch of events gave, in the layouts of ``records``. The next step overwrites the arrays,
    but for ``changes``.
    """

    quotes: Array
    trades: Array
    placed: Array
    orders: Array  # those that ended
    snapshots: Array
    prices: Ints  # snapshot, side (bids first), level
    sizes: Ints
    changes: Array

    def kept_snapshots(self) -> "Step":
        """Copy the snapshots alone."""
        return Step(
            self.quotes[:0],
            self.trades[:0],
            self.placed[:0],
            self.orders[:0],
            self.snapshots.copy(),
            self.prices.copy(),
            self.sizes.copy(),
            self.changes[:0],
        )

    @classmethod
    def join_snapshots(cls, steps: list["Step"]) -> "Step":
        """Join the snapshots of several steps into one step."""
        snapshots = np.concatenate([step.snapshots.view(np.int64) for step in steps]).view(records.SNAPSHOT)
        prices = np.concatenate([step.prices for step in steps])
        sizes = np.concatenate([step.sizes for step in steps])
        return replace(steps[0], snapshots=snapshots, prices=prices, sizes=sizes)


def _rising(times: Ints | list[int]) -> Ints:
    array = np.array(times, np.int64)
    if (array[1:] < array[:-1]).any():
        raise ValueError("snapshot times must rise")
    return array


class Replay:
    """An order book that is fed events in file order.

    It takes a snapshot of ``depth`` levels at each of the rising ``times``, from the events strictly
    before that time, or after every settled event.
    """

    def __init__(
        self,
        instrument: Instrument,
        *,
        depth: int = 1,
        times: Ints | None = None,
        every_event: bool = False,
        step_rows: int = _STEP_ROWS,
        log: ChangeLog | None = None,
    ) -> None:
        self._times = _rising([] if times is None else times)
        self._every_event = every_event
        ticks = np.array(sorted(instrument.ticks), np.float64).reshape(-1, 2) * 10.0**instrument.price_decimals
        self._book = records.Book(
            np.zeros(1, records.STATE),
            np.zeros(_FIRST_ORDERS, records.ORDER),
            np.zeros(_FIRST_ORDERS * orders.SLOTS_AN_ORDER, np.uint64),
            np.zeros((2, 32), records.LEVEL),
            np.zeros(2, records.SIDE),
            ticks.round(9),
            np.empty(max(step_rows, 16) if log else 0, records.CHANGE),
        )
        self._state = self._book.state[0]
        self._state["instrument"] = log.instrument if log else 0
        self._state["logs_leavers"] = log.with_leavers if log else False
        for name in ("clock", "bid", "bid_size", "ask", "ask_size"):
            self._state[name] = NO_VALUE
        rows = max(1, min(step_rows, _STEP_LEVELS // depth))
        self._out = records.Output(
            np.empty(step_rows, records.QUOTE),
            np.empty(step_rows, records.TRADE),
            np.empty(step_rows, records.PLACEMENT),
            np.empty(step_rows, records.ORDER),
            np.empty(rows, records.SNAPSHOT),
            np.empty((rows, 2, depth), np.int64),
            np.empty((rows, 2, depth), np.int64),
        )

    def run(self, batches: Iterable[EventArrays], times: Ints | None = None) -> Iterator[Step]:
        """Apply all batches, then take the snapshots that lie after the last event. ``times`` replaces theirs."""
        if times is not None:
            self._times = _rising(times)
            self._state["next_time"] = 0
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
        side_index = records.BIDS if side == BUY else records.ASKS
        ladder = self._book.ladders[side_index, : self._book.sides[side_index]["levels"]][::-1]
        return ladder["rank"] * side, ladder["size"].copy()

    def state(self, name: str) -> int:
        """Return a field of ``records.STATE``, such as ``clock``."""
        return int(self._state[name])

    def placed(self) -> tuple[int, float]:
        """Return how many limit orders have been placed, and their total size."""
        return int(self._state["placed"]), float(self._state["placed_size"])

    def rescale(self, price_factor: int, size_factor: int) -> None:
        """Multiply every price and size, for events that will come with more decimals."""
        book = self._book
        for rows, prices, sizes in (
            (book.state, "bid ask price_step", "bid_size ask_size"),
            (book.orders, "price level", "left size filled"),
            (book.ladders, "rank", "size"),
            (book.sides, "", "volume"),
        ):
            for names, factor in ((prices, price_factor), (sizes, size_factor)):
                for name in names.split():
                    rescale(rows[name], factor)
        book.state["placed_size"] *= size_factor
        book.tick_table[:] = (book.tick_table * price_factor).round(9)

    def quality(self) -> dict[str, int]:
        """Count the irregularities met so far."""
        return {check: int(self._state[check]) for check in records.CHECKS}

    def _drain(self) -> Step:
        out = self._out
        counters = ("quotes", "trades", "placements", "ended", "snapshots", "changes")
        quotes, trades, placements, ended, snapshots, changes = (int(self._state[name]) for name in counters)
        for name in counters:
            self._state[name] = 0
        log = self._book.changes
        if changes:
            self._book = self._book._replace(changes=np.empty_like(log))
        return Step(
            out.quotes[:quotes],
            out.trades[:trades],
            out.placed[:placements],
            out.ended[:ended],
            out.snapshots[:snapshots],
            out.prices[:snapshots],
            out.sizes[:snapshots],
            log[:changes],
        )

    def _make_room(self) -> None:
        book = self._book
        live = int(self._state["live"])
        if live + 1 >= len(book.orders):
            rows = np.zeros(2 * len(book.orders), records.ORDER)
            index = np.zeros(2 * len(book.slots), np.uint64)
            rows.view(np.uint8)[: book.orders.nbytes] = book.orders.view(np.uint8)  # NumPy copies field by field
            orders.rehash(book.slots, index)
            book = book._replace(orders=rows, slots=index)
        if book.sides["levels"].max() == book.ladders.shape[1]:
            wider = np.zeros((2, 2 * book.ladders.shape[1]), records.LEVEL)
            wider[:, : book.ladders.shape[1]] = book.ladders
            book = book._replace(ladders=wider)
        if 2 * live > len(self._out.ended):  # a clear ends every live order at once
            self._out = self._out._replace(ended=np.empty(4 * live, records.ORDER))
        self._book = book
