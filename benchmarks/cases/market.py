"""A matching engine in which made-up orders meet the real day's."""

from collections import deque
from statistics import median

from .book import BUY, SELL, Action, Book, Day, Event


class Market:
    """Replays a day, takes further orders, and records all of it on `tape`."""

    def __init__(self, day: Day) -> None:
        self.day = day
        self.clock = 0
        self.tape: list[Event] = []
        self.book = Book()
        self.real = Book()  # the day as it was, to which `book` returns after a fraud
        self.own: set[int] = set()
        self.acted: list[int] = []  # when made-up orders were sent or cancelled
        self._waiting = deque(day.events)
        self._aliases: dict[int, int] = {}
        self._real_ids = {order for event in day.events for order in (event.order, event.other)}
        self._last_id = 0
        self.usual_order = median(event.size for event in day.events if event.action == "add" and event.order > 0)
        self.usual_depth = _usual_depth(day)

    @property
    def now(self) -> int:
        """The time as the market would stamp it."""
        return self.clock - self.clock % self.day.resolution

    def advance(self, time: int) -> None:
        """Play the real events up to and including `time`."""
        while self._waiting and self._waiting[0].time <= time:
            self.clock = self._waiting[0].time
            self._replay(self._waiting.popleft())
        self.clock = time

    def send(self, side: int, price: int, size: int) -> int:
        """Send a limit order, which trades if it can and rests otherwise. Returns its id."""
        order = self._new_id()
        self.acted.append(self.now)
        while size and side * (price - self.book.best(-side)) >= 0:
            resting = next(iter(self.book.queues[-side, self.book.best(-side)]))
            size -= self._trade(resting, size, order)
        if size:
            self.own.add(order)
            self._record(Event(self.now, "add", order, side, price, size))
        return order

    def cancel(self, order: int) -> None:
        """Cancel whatever is left of a made-up order."""
        self.own.discard(order)
        if left := self.book.left(order):
            self.acted.append(self.now)
            self._take_off(order, "cancel", left)

    def disturbed(self) -> list[Event]:
        """The real orders whose size is not what it was at this time of the real day."""
        return [
            placed
            for order, placed in self.real.orders.items()
            if self.book.left(self._alias(order)) != self.real.left(order)
        ]

    def restore(self, placed: Event) -> None:
        """Have a real order's owner place it again, so that its later messages still apply."""
        if left := self.book.left(self._alias(placed.order)):
            self._take_off(self._alias(placed.order), "cancel", left)
        order = self._new_id()
        self._aliases[placed.order] = order
        self._arrive(Event(self.now, "add", order, placed.side, placed.price, self.real.left(placed.order)))

    def _replay(self, real: Event) -> None:
        self.real.apply(real)
        self._last_id = max(self._last_id, real.order, real.other)
        if real.action == "add" and real.order < 0:
            self._aliases[real.order] = self._new_id()
        event = real._replace(order=self._alias(real.order), other=self._alias(real.other))
        if event.action == "add":
            self._arrive(event)
        elif event.action == "hidden":
            if not self.own or self.book.best(BUY) <= event.price <= self.book.best(SELL):
                self._record(event)
        elif event.action == "rename":
            self._record(event._replace(size=min(event.size, self.book.left(event.other))))
        elif event.action in ("execute", "auction"):
            size = self._meet_own(event.side, event.price, event.size, event.other, before=event.order)
            self._record(event._replace(size=min(size, self.book.left(event.order))))
        else:
            self._record(event._replace(size=self.book.left(event.order) - self.real.left(real.order)))
        # An order that missed its real fill has no later message to remove it.
        for order in (real.order, real.other):
            if not self.real.left(order) and (left := self.book.left(self._alias(order))):
                self._take_off(self._alias(order), "cancel", left)

    def _arrive(self, event: Event) -> None:
        size = self._meet_own(-event.side, event.price, event.size, event.order, before=self._last_id + 1)
        self._record(event._replace(size=size))

    def _meet_own(self, side: int, price: int, size: int, taker: int, *, before: int) -> int:
        """Trade with the made-up orders that rank above order `before` at `price`, and return the rest of `size`."""
        self.own = {order for order in self.own if order in self.book.orders}
        ranks = [(-side * self.book.orders[order].price, order) for order in self.own]
        for rank, order in sorted(ranks):
            if size and self.book.orders[order].side == side and (rank, order) < (-side * price, before):
                self.acted.append(self.now)
                size -= self._trade(order, size, taker)
        return size

    def _trade(self, resting: int, wanted: int, taker: int) -> int:
        size = min(wanted, self.book.left(resting))
        self._take_off(resting, "execute", size, taker)
        return size

    def _take_off(self, order: int, action: Action, size: int, taker: int = 0) -> None:
        placed = self.book.orders[order]
        self._record(Event(self.now, action, order, placed.side, placed.price, size, taker))

    def _record(self, event: Event) -> None:
        if event.size > 0:
            self.book.apply(event)
            self.tape.append(event)

    def _alias(self, order: int) -> int:
        return self._aliases.get(order, order)

    def _new_id(self) -> int:
        # Ids rise with time, as the real ones do, so that none gives a fraud away.
        self._last_id += 1
        while self._last_id in self._real_ids:
            self._last_id += 1
        return self._last_id


def _usual_depth(day: Day) -> float:
    """The median size of one side's best five levels, in the hours of the frauds."""
    book = Book()
    depths: list[int] = []
    for index, event in enumerate(day.events):
        book.apply(event)
        if index % 50 == 0 and day.first <= event.time < day.close:
            depths.extend(sum(size for _, size in book.levels(side, 5)) for side in (BUY, SELL))
    return median(depths)
