"""A second set of frauds, written from enforcement cases without sight of the first set or of the detector.

`side` is the way in which a fraud pushes the price. The real day cannot react to a fraud, so the orders of
those whom it misleads are sent from here too.
"""

from collections.abc import Generator, Iterator
from math import exp, log
from random import Random

from .book import SECOND
from .market import Market

Pauses = Iterator[float]
Drive = Generator[float, None, int]
BASIS_POINT = 1e-4


class HeldBackTrader:
    """Each public method plays one fraud and yields its pauses in seconds."""

    def __init__(self, market: Market, random: Random) -> None:
        self.market = market
        self.book = market.book
        self.tick = market.day.tick
        self.random = random

    def spoofing(self, side: int) -> Pauses:
        """One large order, pulled once a small one on the other side is filled (Coscia, JPMorgan)."""
        is_program = self.random.random() < 0.5
        reaction = self._draw(0.005, 0.1) if is_program else self._draw(0.3, 1.5)
        exposure = self._draw(0.1, 1) if is_program else self._draw(1, 7)
        size = self._lots(self._depth(side) * self._draw(2, 9))
        wanted = size / self._draw(6, 30)
        genuine = self._quote(-side, wanted) if self.random.random() < 0.8 else None
        if genuine:
            yield reaction * self.random.uniform(0.5, 2)
        ticks = self.random.choice([0, 0, 0, 1, 1, 2, 3, 4])
        spoof = self.market.send(side, self._behind(side, ticks), size)
        yield exposure * 0.3
        genuine = genuine or self._quote(-side, wanted)
        yield exposure * 0.7
        # Now and then nobody takes the bait.
        if self.random.random() < 0.88:
            self._fill(genuine)
        yield reaction
        self._cancel([spoof, genuine])

    def layering(self, side: int) -> Pauses:
        """False orders at several prices, kept up while the other side is filled (Trillium, Sarao)."""
        count = self.random.randint(3, 8)
        total = self._depth(side) * self._draw(3, 12)
        sizes = self._split(total, count)
        pace = self._draw(0.01, 1)
        style = self.random.choice(["standing", "following", "climbing"])
        gap = self._level_gap(side)
        nearest = self.random.randint(1, 2 * gap)
        step = self.random.choice([1, self.random.randint(1, gap)])
        offsets = [nearest + step * index for index in range(count)]
        wanted = total / self._draw(8, 30)
        genuine = self._quote(-side, wanted) if self.random.random() < 0.5 else None
        if style == "climbing" or self.random.random() < 0.3:
            offsets.reverse()
        if style == "climbing":
            # The last layers better the best price, so that demand seems to rise.
            rise = nearest + step * self.random.randint(1, count // 2)
            offsets = [offset - rise for offset in offsets]
        anchor = self.book.best(side)
        layers = []
        for offset, size in zip(offsets, sizes, strict=True):
            yield pace * self.random.uniform(0.5, 1.5)
            layers.append(self._rest(side, anchor - side * offset * self.tick, size))
        seconds = self._draw(15, 70) if style == "following" else self._draw(2, 35)
        fills = self.random.randint(1, 1 + min(3, int(seconds / 8)))
        for _ in range(fills):
            genuine = genuine or self._quote(-side, wanted)
            for pause in self._pauses(seconds / fills, 10):
                yield pause
                if style == "following":
                    anchor = self._follow(side, layers, anchor)
            if self.random.random() < 0.9:
                self._fill(genuine)
            self.market.cancel(genuine)
            genuine = None
        yield self._draw(0.02, 2)
        yield from self._withdraw(layers, min(pace, 0.4))

    def flipping(self, side: int) -> Pauses:
        """Size at the best price draws others in, then is pulled as its owner trades against them (3Red)."""
        for turn in range(self.random.choice([1, 1, 2, 3])):
            if turn:
                yield self.random.uniform(0.5, 3)
            total = self._depth(side) * self._draw(2, 8)
            price = self._inside(side) if self.random.random() < 0.3 else self.book.best(side)
            spoofs = []
            for size in self._split(total, self.random.randint(1, 4)):
                ticks = self.random.choice([0, 0, 1, 2]) if spoofs else 0
                spoofs.append(self._rest(side, price - side * ticks * self.tick, size))
                yield self._draw(0.005, 0.3)
            joiners = []
            joining = total * self.random.uniform(0.1, 0.4)
            count = self.random.randint(2, 6)
            for pause in self._pauses(self._draw(0.3, 4), count):
                yield pause
                joiners.append(self._rest(side, price, self._lots(joining / count * self._draw(0.5, 2))))
            yield self._draw(0.02, 0.5)
            self._cancel(spoofs)
            # Self-match prevention makes the cancel and the new order all but one message.
            yield self._draw(0.0001, 0.005)
            flip = self.market.send(-side, price, self._lots(total * self.random.uniform(0.3, 1)))
            yield self._draw(0.05, 1.2)
            self._cancel([flip, *joiners])
            # The next turn may go either way.
            side *= self.random.choice([1, -1])

    def quote_stuffing(self, side: int) -> Pauses:
        """A flood of small orders around the best price, each cancelled almost at once."""
        seconds = self._draw(2, 20)
        count = min(5000, round(seconds * self._draw(80, 800)))
        sides = self.random.choice([[side], [side], [side, -side]])
        batch = self.random.choice([1, 1, 2, 4, 8])
        ticks = self.random.choice([[0], [-1], [-1, 0, 1], [0, 1, 2, 3]])
        size = self._lots(self.market.usual_order * self.random.choice([1, 1, 1, 2, 3]))
        live = self.random.uniform(0.2, 0.8)
        for pause in self._pauses(seconds, count // batch):
            quoted = self.random.choice(sides)
            prices = [self._behind(quoted, self.random.choice(ticks)) for _ in range(batch)]
            orders = [self._rest(quoted, price, size) for price in prices]
            yield pause * live
            self._cancel(orders)
            yield pause * (1 - live)

    def momentum_ignition(self, side: int) -> Pauses:
        """A burst of trades starts a move, and the position is closed against those who chase it."""
        crowd: list[int] = []
        move = self._draw(8, 25)
        budget = self.market.usual_depth * self._draw(10, 25)
        held = yield from self._drive(side, move, budget, self._draw(0.5, 8), self.random.randint(5, 16), crowd)
        # The chasers carry the price a little further.
        yield from self._drive(side, move / 4, budget / 4, self._draw(2, 10), self.random.randint(3, 8), crowd)
        sizes = self._split(held * self.random.uniform(0.6, 1), self.random.randint(3, 8))
        for size, pause in zip(sizes, self._pauses(self._draw(4, 20), len(sizes)), strict=True):
            if self.random.random() < 0.5:
                order = self._quote(-side, size)
                yield pause
                self._fill(order)
            else:
                yield pause
                self._take(-side, self._away(-side, move / 2), size)
        yield from self._withdraw(crowd, 3 / max(10, len(crowd)))

    def pump_and_dump(self, side: int) -> Pauses:
        """A position is bought quietly, the price is run up for minutes, and all is sold into the crowd."""
        start = self.book.best(side)
        held = 0
        for pause in self._pauses(self.random.uniform(10, 35), self.random.randint(4, 10)):
            held += self._take(side, self._away(side, 1), self._lots(self.market.usual_depth * self._draw(0.2, 0.8)))
            yield pause
        crowd: list[int] = []
        move = self._draw(25, 80)
        budget = self.market.usual_depth * self._draw(50, 120)
        seconds = self.random.uniform(50, 140)
        bought = yield from self._drive(side, move, budget, seconds, self.random.randint(35, 90), crowd)
        # The rest of the run-up was the crowd's buying.
        held += round(bought * self.random.uniform(0.4, 0.7))
        yield self.random.uniform(1, 10)
        floor = self._shift(start, -side, self.random.uniform(2, 12))
        sizes = self._split(held, self.random.randint(8, 25))
        for size, pause in zip(sizes, self._pauses(self._draw(10, 45), len(sizes)), strict=True):
            # The selling goes on even if the price has already fallen back.
            limit = side * min(side * floor, side * self._away(-side, 1))
            self._take(-side, limit, size)
            yield pause
        yield from self._withdraw(crowd, 5 / max(10, len(crowd)))

    def marking_the_close(self, side: int) -> Pauses:
        """Most of the last seconds' volume is one trader's, and all of it pushes one way (Athena)."""
        last = self.market.day.close - round(self.random.uniform(0.02, 0.3) * SECOND)
        burst = self._draw(2, 15)
        lead = self.random.uniform(20, 70) if self.random.random() < 0.6 else 0
        move = self._draw(15, 45)
        budget = self.market.usual_depth * self._draw(30, 80)
        yield (last - self.market.clock) / SECOND - burst - lead
        bids: list[int] = []
        if lead:
            yield from self._drive(side, move / 3, budget / 3, lead, self.random.randint(8, 25), bids)
        yield from self._drive(side, move, budget, burst, self.random.randint(10, 30), bids)
        self._cancel(bids)

    def _drive(self, side: int, move: float, budget: float, seconds: float, count: int, bids: list[int]) -> Drive:
        """Trade the price `move` basis points along, as far as `budget` shares go. Returns the shares traded.

        Orders that follow the price up are added to `bids`: without them only the spread would widen.
        """
        start = self.book.best(-side)
        traded = 0
        for index, pause in enumerate(self._pauses(seconds, count)):
            yield pause
            limit = self._shift(start, side, move * (index + 1) / count)
            size = self._lots((budget - traded) / (count - index) * self.random.uniform(0.7, 1.8))
            # Ahead of plan, a small order keeps the tape moving.
            taken = self._take(side, limit, size)
            traded += taken or self._take(side, self.book.best(-side), self._lots(self.market.usual_order))
            if self.random.random() < 0.75:
                price = self._away(side, -self.random.uniform(0.5, 4))
                bids.append(self._rest(side, price, self._lots(self.market.usual_depth * self._draw(0.15, 0.8))))
        return traded

    def _follow(self, side: int, layers: list[int], anchor: int) -> int:
        """Move the layers with the others' best price, to keep clear of trades. Returns that price."""
        best = next(price for price in self.book.prices[side] if self.book.queues[side, price].keys() - set(layers))
        for index, order in enumerate(layers):
            if best != anchor and (left := self.book.left(order)):
                price = self.book.orders[order].price + best - anchor
                self.market.cancel(order)
                layers[index] = self._rest(side, price, left)
        return best

    def _withdraw(self, orders: list[int], pace: float) -> Pauses:
        """Cancel all at once, or one by one: as sent, in reverse, or in no order."""
        left = [order for order in orders if self.book.left(order)]
        manner = self.random.choice(["together", "as sent", "reversed", "shuffled"])
        if manner == "reversed":
            left.reverse()
        elif manner == "shuffled":
            self.random.shuffle(left)
        for order in left:
            self.market.cancel(order)
            yield 0.0001 if manner == "together" else pace * self.random.uniform(0.3, 1.5)

    def _cancel(self, orders: list[int]) -> None:
        for order in orders:
            self.market.cancel(order)

    def _rest(self, side: int, price: int, size: int) -> int:
        """Send an order, priced back if it would trade on arrival."""
        furthest = side * self.book.best(-side) - self.tick
        return self.market.send(side, side * min(side * price, furthest), size)

    def _quote(self, side: int, size: float) -> int:
        """Send an order that is meant to be filled."""
        best = self.book.best(side)
        # Nobody who wants a fill queues behind much more than their own size.
        can_join = self._offered(side, best) <= 3 * size
        price = best if can_join and self.random.random() < 0.5 else self._inside(side)
        return self._rest(side, price, self._lots(size))

    def _fill(self, order: int) -> None:
        """Have a counterparty take a resting order, and whatever ranks before it."""
        if not self.book.left(order):
            return
        placed = self.book.orders[order]
        size = self._offered(placed.side, placed.price + placed.side * self.tick)
        for queued, left in self.book.queues[placed.side, placed.price].items():
            size += left
            if queued == order:
                break
        self._take(-placed.side, placed.price, size)

    def _take(self, side: int, limit: int, size: int) -> int:
        """Trade up to `size` within `limit`, leaving nothing to rest. Returns the shares traded."""
        size = min(size, self._offered(-side, limit))
        if size:
            self.market.send(side, limit, size)
        return size

    def _offered(self, side: int, limit: int) -> int:
        """The shares on a side at `limit` or better."""
        return sum(size for price, size in self.book.levels(side) if side * (price - limit) >= 0)

    def _depth(self, side: int) -> float:
        """What a false order must stand out from: the usual depth, or more when the book is thick."""
        usual = self.market.usual_depth
        shown = sum(size for _, size in self.book.levels(side, 5))
        return min(max(usual, shown), 2 * usual)

    def _level_gap(self, side: int) -> int:
        """The ticks between neighbouring levels near the best price."""
        prices = self.book.prices[side][:5]
        return max(1, abs(prices[0] - prices[-1]) // (4 * self.tick))

    def _behind(self, side: int, ticks: int) -> int:
        return self.book.best(side) - side * ticks * self.tick

    def _inside(self, side: int) -> int:
        """A price that betters a side's best, if the spread has room."""
        spread = abs(self.book.best(side) - self.book.best(-side)) // self.tick
        ticks = self.random.randint(1, max(1, spread // 4))
        return self._behind(side, -min(ticks, spread - 1))

    def _away(self, side: int, points: float) -> int:
        """The price so many basis points through the other side's best."""
        return self._shift(self.book.best(-side), side, points)

    def _shift(self, price: int, side: int, points: float) -> int:
        return price + side * round(price * points * BASIS_POINT / self.tick) * self.tick

    def _split(self, total: float, count: int) -> list[int]:
        """Sizes that add up to about `total`: equal, as a program sends them, or uneven."""
        spread = self.random.choice([0, 0.6])
        return [self._lots(total / count * self.random.uniform(1 - spread, 1 + spread)) for _ in range(count)]

    def _pauses(self, seconds: float, count: int) -> list[float]:
        """Uneven pauses that add up to `seconds`."""
        weights = [self.random.uniform(0.2, 1) for _ in range(count)]
        scale = seconds / sum(weights)
        return [weight * scale for weight in weights]

    def _lots(self, shares: float) -> int:
        lot = self.market.day.lot
        return max(1, round(shares / lot)) * lot

    def _draw(self, low: float, high: float) -> float:
        """A number of which each order of magnitude is as likely as the next."""
        return exp(self.random.uniform(log(low), log(high)))
