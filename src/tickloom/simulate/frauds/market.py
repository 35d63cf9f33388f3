"""A real day's book with a fraud's orders in it.

The real moves go on. One that a fraud's order rules out is held back, and a real order that the fraud trades with is
gone, until the fraud ends and the real book is restored. Prices and sizes are scaled integers.
"""

from bisect import bisect_left, insort
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from tickloom.book.move_loops import Move
from tickloom.lake.codes import BUY, SELL, Flag
from tickloom.simulate.frauds.habits import Draws

ADD = Move.ADD.value
CANCEL = Move.CANCEL.value
FILL = Move.FILL.value
TRADE = Move.TRADE.value
EXECUTE = 0  # a fill that is its own trade
_UNKNOWN = 0  # holds the size whose orders the feed never named
Queue = dict[int, int]  # size by order id


class Row(NamedTuple):
    """A move. Those of one ``seq`` are one change of the book. ``fraud`` is a fraud's number, or -1."""

    seq: int
    ts: int
    move: int
    side: int
    order_id: int
    price: int
    size: int
    flags: int
    is_silent: bool
    participant: str | None
    fraud: int


@dataclass
class Order:
    """An order that a fraud has brought about. It ``is_own`` if it is the manipulator's, and not a follower's."""

    order_id: int
    side: int
    price: int
    size: int
    is_own: bool
    is_silent: bool = False


def _reduce(queue: Queue, order_id: int, size: int) -> None:
    """Take a size off an order, or where the feed has lost sight of it, off others."""
    for holder in (order_id, _UNKNOWN, *queue) if queue.get(order_id, 0) < size else (order_id,):
        taken = min(size, queue.get(holder, 0))
        size -= taken
        if taken:
            queue[holder] -= taken
            if not queue[holder]:
                del queue[holder]
        if not size:
            return


class Market:
    """``rows`` collects what the feed would have shown, at a ``depth`` of levels or None for all."""

    def __init__(self, draws: Draws, depth: int | None) -> None:
        self.rows: list[Row] = []
        self.now = 0
        self.fraud = -1
        self.conflicts = 0
        self._draws = draws
        self._depth = depth
        self._seq = 0  # below 0 for the changes that frauds make
        self._real: dict[int, dict[int, Queue]] = {BUY: {}, SELL: {}}
        self._ranks: dict[int, list[int]] = {BUY: [], SELL: []}  # real prices times their side, the best last
        self._gone: dict[tuple[int, int], Queue] = {}  # what of the real book is not there now, by side and price
        self._orders: dict[int, Order] = {}

    def follow(self, row: Row) -> None:
        """Apply a real move to the real book."""
        levels = self._real[row.side] if row.side else {}
        if row.move == ADD:
            if row.price not in levels:
                insort(self._ranks[row.side], row.price * row.side)
            queue = levels.setdefault(row.price, {})
            queue[row.order_id] = queue.get(row.order_id, 0) + row.size
        elif row.move <= FILL and row.price in levels:
            _reduce(levels[row.price], row.order_id, row.size)
            if not levels[row.price]:
                del levels[row.price]
                ranks = self._ranks[row.side]
                del ranks[bisect_left(ranks, row.price * row.side)]

    def let_happen(self, row: Row) -> None:
        """Apply a real move during a fraud, and show as much of it as can still happen."""
        level = row.side, row.price
        shown = row
        if row.move == ADD and self._crosses(row.side, row.price):
            gone = self._gone.setdefault(level, {})
            gone[row.order_id] = gone.get(row.order_id, 0) + row.size
            shown = row._replace(size=0)
        elif row.move != ADD and row.move <= FILL and self._gone.get(level):
            gone = self._gone[level]
            there = self._real_size(*level) - sum(gone.values())
            lost = max(min(row.size, gone.get(row.order_id, 0)), row.size - there)
            _reduce(gone, row.order_id, lost)
            shown = row._replace(size=row.size - lost)
        if row.move in (EXECUTE, TRADE) and self._trades_through(row.price):
            shown = shown._replace(move=CANCEL, size=shown.size * (row.move == EXECUTE))
        if shown.size:
            self.rows.append(self._as_the_feed_shows(shown) if self._orders or self._gone else shown)
        self.follow(row)

    def best(self, side: int) -> int | None:
        return next(iter(self._ladder(side, 1)), None)

    def shows(self, side: int, price: int) -> bool:
        return self.in_view(side, price) == price

    def in_view(self, side: int, price: int, room: int = 0) -> int:
        """Bring a price forward until the feed shows it, with ``room`` for further levels ahead of it."""
        if self._depth is None:
            return price
        depth = max(1, self._depth - room)
        ladder = self._ladder(side, depth)
        return price if len(ladder) < depth else max(price * side, ladder[-1] * side) * side

    def place(self, side: int, price: int, size: int, *, is_own: bool = True) -> Order:
        """Add an order, at the nearest price that does not cross."""
        opposite = self.best(-side)
        if opposite is not None and (price - opposite) * side >= 0:
            price = opposite - side * self._draws.habits.tick
        self._seq -= 1
        order = self._orders[self._seq] = Order(self._seq, side, price, size, is_own)
        self._tell(ADD, order, size)
        return order

    def cancel(self, order: Order) -> None:
        if self._orders.pop(order.order_id, None):
            self._seq -= 1
            self._tell(CANCEL, order, order.size)

    def fill(self, order: Order) -> None:
        """Let someone trade with all of an order at the best price."""
        if self._orders.pop(order.order_id, None):
            self._seq -= 1
            self._tell(EXECUTE, order, order.size)

    def trade_hidden(self, side: int, price: int, size: int) -> None:
        """Let someone trade with a hidden order of the manipulator's."""
        self._seq -= 1
        self.rows.append(Row(self._seq, self.now, TRADE, side, 0, price, size, Flag.HIDDEN, False, None, self.fraud))

    def take(self, direction: int, size: float, limit: int | None = None) -> None:
        """Buy or sell at once against the orders of others, up to a size and a price."""
        side = -direction
        while size > 0:
            price = self.best(side)
            if price is None or (limit is not None and (price - limit) * direction > 0):
                return
            order = self._first_at(side, price)
            if order is None:
                return
            self._seq -= 1
            traded = int(min(size, order.size))
            size -= traded
            if order.order_id in self._orders:
                order.size -= traded
                if not order.size:
                    del self._orders[order.order_id]
            else:
                gone = self._gone.setdefault((side, price), {})
                gone[order.order_id] = gone.get(order.order_id, 0) + traded
            self._tell(EXECUTE, Order(order.order_id, side, price, traded, is_own=True), traded)
            self._make_up_depth(side, price)

    def restore(self, side: int, beyond: int | None = None) -> None:
        """Put a side's real orders back, the farthest first, but none nearer than a price."""
        prices = [price for gone_side, price in self._gone if gone_side == side]
        for price in sorted(prices, reverse=side == SELL):
            if (beyond is not None and (price - beyond) * side > 0) or self._crosses(side, price):
                return
            for order_id, size in self._gone.pop((side, price)).items():
                rest = self._real[side].get(price, {}).get(order_id, 0) - size if order_id and not self._depth else 0
                order = Order(order_id, side, price, size, is_own=False)
                if rest > 0:  # an id rests only once
                    self._seq -= 1
                    self._tell(CANCEL, order, rest)
                self._seq -= 1
                self._tell(ADD, order, size + max(rest, 0))

    def finish(self) -> None:
        """Withdraw what is left of a fraud, and make the book the real one again."""
        for is_silent in (False, True):
            for order in [order for order in self._orders.values() if order.is_silent == is_silent]:
                self.cancel(order)
            for side in (BUY, SELL):
                self.restore(side)
        for (side, price), gone in self._gone.items():  # where the real book is crossed
            self.rows += [
                Row(self._seq, self.now, ADD, side, order_id, price, size, 0, True, None, -1)
                for order_id, size in gone.items()
            ]
        self._gone = {}

    def _as_the_feed_shows(self, row: Row) -> Row:
        """A fraud moves the edge of the view. A move beyond it has no message, and one within it has."""
        if self._depth is None or row.move not in (ADD, CANCEL):
            return row
        if not self.shows(row.side, row.price):
            return row._replace(is_silent=True)
        has_message = bool(self.rows) and self.rows[-1].seq == row.seq and not self.rows[-1].is_silent
        is_revealed = row.move == ADD and len(self._ladder(row.side, self._depth)) < self._depth
        if not row.is_silent or (has_message and is_revealed):
            return row
        self._seq -= 1
        return row._replace(seq=self._seq, is_silent=False)

    def _ladder(self, side: int, depth: int) -> list[int]:
        """List a side's best prices."""
        real = (rank * side for rank in reversed(self._ranks[side]))
        prices = set(islice((price for price in real if self._is_there(side, price)), depth))
        prices.update(order.price for order in self._orders.values() if order.side == side)
        return sorted(prices, reverse=side == BUY)[:depth]

    def _tell(self, move: int, order: Order, size: int) -> None:
        is_silent = order.is_silent or (move != EXECUTE and not self.shows(order.side, order.price))
        fraud = self.fraud if order.is_own and not is_silent else -1
        where = order.side, order.order_id, order.price
        self.rows.append(Row(self._seq, self.now, move, *where, size, 0, is_silent, None, fraud))

    def _real_size(self, side: int, price: int) -> int:
        return sum(self._real[side].get(price, {}).values())

    def _is_there(self, side: int, price: int) -> bool:
        gone = self._gone.get((side, price))
        return not gone or self._real_size(side, price) > sum(gone.values())

    def _crosses(self, side: int, price: int) -> bool:
        found = any(order.side == -side and (price - order.price) * side >= 0 for order in self._orders.values())
        self.conflicts += found
        return found

    def _trades_through(self, price: int) -> bool:
        """Say whether a trade's price is worse than a fraud's order, which it would have had to fill first."""
        found = any((order.price - price) * order.side > 0 for order in self._orders.values())
        self.conflicts += found
        return found

    def _first_at(self, side: int, price: int) -> Order | None:
        gone = self._gone.get((side, price), {})
        there = self._real_size(side, price) - sum(gone.values())
        for order_id, size in self._real[side].get(price, {}).items():
            left = min(size - gone.get(order_id, 0), there)
            if left > 0:
                return Order(order_id, side, price, left, is_own=False)
        others = (order for order in self._orders.values() if not order.is_own)
        return next((order for order in others if (order.side, order.price) == (side, price)), None)

    def _make_up_depth(self, side: int, price: int) -> None:
        """Draw the level that a sweep brings into a limited view, or an order for a whole side that it has emptied."""
        depth = self._depth or 1
        ladder = self._ladder(side, depth)
        if len(ladder) == depth:
            return
        habits = self._draws.habits
        ticks = self._draws.count(1, max(1, round(habits.move / habits.tick)))
        behind = (ladder[-1] if ladder else price) - side * ticks * habits.tick
        size = self._draws.rounded(habits.top_size * self._draws.between(0.5, 3))
        if self._depth is None:
            self.place(side, behind, size, is_own=False)
            return
        order = self._orders[self._seq] = Order(self._seq, side, behind, size, is_own=False, is_silent=True)
        self._tell(ADD, order, size)
