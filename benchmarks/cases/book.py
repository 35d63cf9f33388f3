"""A day's events, and the order book that they build."""

from bisect import insort
from typing import Literal, NamedTuple

SECOND = 10**9
BUY = 1
SELL = -1

Action = Literal["add", "reduce", "cancel", "execute", "auction", "hidden", "rename"]


class Event(NamedTuple):
    """One message. A rename is never published: it moves shares from `other` to `order`, within a level."""

    time: int  # nanoseconds since local midnight
    action: Action
    order: int  # negative where the vendor shows shares but no order
    side: int  # of the resting order
    price: int
    size: int
    other: int = 0  # a trade's second order
    sequence: int = 0


class Day(NamedTuple):
    """A real day and its market's rules. Frauds lie between `first` and `close`."""

    events: list[Event]
    midnight: int  # UTC epoch nanoseconds
    first: int
    close: int
    tick: int
    resolution: int
    has_auction: bool
    lot: int = 100


class Book:
    """Resting orders in priority of price, then time."""

    def __init__(self) -> None:
        self.orders: dict[int, Event] = {}
        self.queues: dict[tuple[int, int], dict[int, int]] = {}
        self.prices: dict[int, list[int]] = {BUY: [], SELL: []}

    def left(self, order: int) -> int:
        """The shares that an order still has in the book."""
        placed = self.orders.get(order)
        return self.queues[placed.side, placed.price][order] if placed else 0

    def best(self, side: int) -> int:
        """A side's best price."""
        return self.prices[side][0]

    def levels(self, side: int, depth: int | None = None) -> list[tuple[int, int]]:
        """Prices and sizes, best first."""
        return [(price, sum(self.queues[side, price].values())) for price in self.prices[side][:depth]]

    def apply(self, event: Event) -> None:
        """Change the book as the event says."""
        if event.action in ("add", "rename"):
            self._add(event)
        elif event.action != "hidden":
            self._remove(event.order, event.size)
        self._remove(event.other, event.size)

    def _add(self, event: Event) -> None:
        queue = self.queues.setdefault((event.side, event.price), {})
        if not queue:
            insort(self.prices[event.side], event.price, key=lambda price: -event.side * price)
        queue[event.order] = queue.get(event.order, 0) + event.size
        self.orders[event.order] = event

    def _remove(self, order: int, size: int) -> None:
        placed = self.orders.get(order)
        if placed is None:
            return
        queue = self.queues[placed.side, placed.price]
        queue[order] -= size
        if queue[order] <= 0:
            del queue[order]
            del self.orders[order]
        if not queue:
            del self.queues[placed.side, placed.price]
            self.prices[placed.side].remove(placed.price)
