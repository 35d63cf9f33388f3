"""The manipulations. Each is a script that acts on the market and yields the seconds until its next act.

`side` is the side on which the false pressure is shown, or towards which the price is pushed.
"""

import math
from collections import deque
from collections.abc import Iterator
from random import Random

from .book import SECOND
from .market import Market

Script = Iterator[float]


class Trader:
    """The manipulator, and the traders who are taken in."""

    def __init__(self, market: Market, random: Random) -> None:
        self.market = market
        self.book = market.book
        self.tick = market.day.tick
        self.random = random

    def quote_stuffing(self, side: int) -> Script:
        """Hundreds or thousands of small orders a second, each cancelled at once (Nanex's reports of 2010)."""
        rate = self._draw(100, 2000)
        orders = min(round(rate * self._draw(1, 20)), 8000)
        size = self._small()
        reach = self.random.randint(0, 5)
        most_live = self.random.randint(1, 8)
        sides = self.random.choice([[side], [side], [side, -side]])
        live: deque[int] = deque()
        for _ in range(orders):
            chosen = self.random.choice(sides)
            price = self.market.real.best(chosen) - chosen * self.tick * self.random.randint(-1, reach)
            live.append(self._rest(chosen, price, size))
            yield self.random.uniform(0.2, 0.8) / rate
            if len(live) >= most_live:
                self.market.cancel(live.popleft())
            yield self.random.uniform(0.2, 0.8) / rate
        yield from self._withdraw()

    def spoofing(self, side: int) -> Script:
        """One large order until a small one opposite fills: under a second for Coscia, seconds at JPMorgan."""
        genuine = self._lead(-side)
        yield self._draw(0.005, 2)
        behind = self.random.choice([0, 0, 1, 2, 3, 5, 8])
        self._rest(side, self.book.best(side) - side * behind * self.tick, self._lots(self._large()))
        yield self._draw(0.15, 8)
        self._fill(-side, genuine)
        yield self._draw(0.005, 1)
        yield from self._withdraw()

    def layering(self, side: int) -> Script:
        """Orders at several prices behind the best: for seconds at Trillium, longer and kept moving for Sarao."""
        count = self.random.randint(3, 8)
        total = self._large() * self.random.uniform(1, 2)
        nearest = self.random.randint(1, 4)
        spacing = self.random.randint(1, 4)
        pace = self._draw(0.005, 0.6)
        genuine = self._lead(-side)
        layers: dict[int, int] = {}
        anchor = self.book.best(side)
        for ticks in range(nearest, nearest + count * spacing, spacing):
            yield pace * self.random.uniform(0.5, 1.5)
            size = self._lots(total / count * self.random.uniform(0.7, 1.3))
            layers[ticks] = self._rest(side, self.market.real.best(side) - side * ticks * self.tick, size)
        end = self.market.clock + self._draw(1, 80) * SECOND
        while self.market.clock < end:
            yield self.random.uniform(0.3, 1.5)
            if abs(self.market.real.best(side) - anchor) >= nearest * self.tick:
                anchor = self.market.real.best(side)
                for ticks, order in layers.items():
                    size = self._lots(self.book.left(order))
                    self.market.cancel(order)
                    layers[ticks] = self._rest(side, anchor - side * ticks * self.tick, size)
                    yield self._draw(0.0001, 0.002)
        self._fill(-side, genuine)
        yield self._draw(0.02, 1.5)
        yield from self._withdraw()

    def flipping(self, side: int) -> Script:
        """A large order at the best price, cancelled to trade against those who joined it (3Red, Oystacher)."""
        for _ in range(self.random.randint(1, 3)):
            price, shown = self.book.levels(side, 1)[0]
            size = self._lots(max(shown, self._large() * self.random.uniform(0.6, 1)))
            bait = self._rest(side, price, size)
            life = self._draw(0.25, 2)
            joiners = self.random.randint(1, 5)
            for _ in range(joiners):
                yield life / joiners * self.random.uniform(0.5, 1.5)
                self._rest(side, price, self._small())
            yield self._draw(0.01, 0.2)
            self.market.cancel(bait)
            yield self._draw(0.0001, 0.005)
            self.market.send(-side, price, self._lots(size * self.random.uniform(0.4, 1)))
            yield self._draw(0.1, 1.5)
            yield from self._withdraw()
            yield self._draw(0.5, 4)
            side = self.random.choice([side, -side])

    def momentum_ignition(self, side: int) -> Script:
        """A burst of aggressive orders that others follow, then an exit into the move that they made."""
        move = self._draw(10, 40)
        spark = move * self.random.uniform(0.5, 0.8)
        yield from self._push(side, 0, spark, self._draw(0.5, 8), self.random.randint(6, 20))
        yield from self._push(side, spark, move, self._draw(2, 15), self.random.randint(5, 15))
        yield from self._unload(side, move, self._draw(3, 20))

    def pump_and_dump(self, side: int) -> Script:
        """Minutes of buying that lift the price, and a faster sale. Its mirror image is a bear raid."""
        move = self._draw(40, 200)
        rise = self._draw(40, 170)
        top = self._draw(3, 20)
        yield from self._push(side, 0, move, rise, round(rise * self.random.uniform(1, 3)))
        yield from self._push(side, move, move, top, round(top * 2))
        yield from self._unload(side, move, self._draw(10, 50))

    def marking_the_close(self, side: int) -> Script:
        """Most of the volume of the last seconds, all one way (Athena), or the same over a minute or so."""
        seconds = self._draw(2, 90)
        margin = self.random.uniform(0.05, 0.2)
        yield (self.market.day.close - self.market.clock) / SECOND - seconds - margin
        yield from self._push(side, 0, self._draw(10, 60), seconds, round(12 + seconds))
        if self.market.day.has_auction:
            # Left in the book, these would change the real auction's result.
            yield margin - 0.01
            for order in sorted(self.market.own):
                self.market.cancel(order)

    def _push(self, side: int, first: float, last: float, seconds: float, steps: int) -> Script:
        """Take the book from `first` to `last` basis points off its real price. Each order's rest holds the gain."""
        for step, pause in enumerate(self._pauses(seconds, steps), 1):
            yield pause
            price = self._shifted(-side, side * (first + (last - first) * step / steps))
            support = self._small() * self.random.randint(1, 3)
            self.market.send(side, price, self._lots(self._offered(-side, price)) + support)

    def _unload(self, side: int, move: float, seconds: float) -> Script:
        """Trade against the orders that held the price, while the real ones return behind it."""
        steps = round(8 + seconds)
        for step, pause in enumerate(self._pauses(seconds, steps), 1):
            price = self._shifted(side, side * move * (1 - step / steps))
            self.market.send(-side, price, self._lots(self._offered(side, price)))
            returning = [old for old in self.market.disturbed() if old.side != side and side * (old.price - price) > 0]
            for old in returning:
                yield pause / (len(returning) + 1)
                if self.market.real.left(old.order):
                    self.market.restore(old)
            yield pause / (len(returning) + 1)
        yield from self._withdraw()

    def _lead(self, side: int) -> int:
        """Place a small order a tick inside the spread, or at the best price if there is no room."""
        return self._rest(side, self.book.best(side) + side * self.tick, self._small())

    def _fill(self, side: int, order: int) -> None:
        """Have someone trade with the genuine order, which first follows the market if that has left it behind."""
        if not self.book.left(order):
            return
        if self.book.orders[order].price != self.book.best(side):
            self.market.cancel(order)
            self._lead(side)
        price, shown = self.book.levels(side, 1)[0]
        self.market.send(-side, price, self._lots(shown))

    def _rest(self, side: int, price: int, size: int) -> int:
        """Place an order as near to `price` as it can be without trading."""
        limit = self.book.best(-side) - side * self.tick
        return self.market.send(side, side * min(side * price, side * limit), size)

    def _withdraw(self) -> Script:
        for order in sorted(self.market.own):
            self.market.cancel(order)
            yield self._draw(0.00005, 0.005)

    def _offered(self, side: int, limit: int) -> int:
        return sum(size for price, size in self.book.levels(side) if side * (price - limit) >= 0)

    def _shifted(self, side: int, basis_points: float) -> int:
        return round(self.market.real.best(side) * (1 + basis_points / 10_000) / self.tick) * self.tick

    def _pauses(self, seconds: float, steps: int) -> list[float]:
        weights = [self.random.expovariate(1) for _ in range(steps)]
        scale = seconds / sum(weights)
        return [weight * scale for weight in weights]

    def _small(self) -> int:
        return self._lots(self.market.usual_order * self.random.choice([1, 1, 1, 2, 3]))

    def _large(self) -> float:
        # Prosecuted orders were many times the usual order, and about the visible depth or a few times that.
        return max(self.market.usual_order * self._draw(8, 50), self.market.usual_depth * self._draw(0.7, 4))

    def _lots(self, shares: float) -> int:
        return max(1, math.ceil(shares / self.market.day.lot)) * self.market.day.lot

    def _draw(self, low: float, high: float) -> float:
        # Uniform in the logarithm, since the ranges span orders of magnitude.
        return math.exp(self.random.uniform(math.log(low), math.log(high)))
