"""An order book of dictionaries, written from the manual's rules, and random events to try books on."""

import random
from collections import Counter

import polars as pl

from tickloom.lake.codes import Flag

COLUMNS = {
    "ts": pl.Int64,
    "action": pl.String,
    "side": pl.String,
    "order_id": pl.UInt64,
    "price": pl.Float64,
    "size": pl.Float64,
    "flags": pl.Int16,
}


def events_frame(rows):
    """Rows of ts, action, side, order_id, price, size and perhaps flags."""
    return pl.DataFrame([(*row, 0)[:7] for row in rows], COLUMNS, orient="row")


class PlainBook:
    def __init__(self):
        self.orders = {}
        self.ended = []
        self.trades = []
        self.counts = Counter()
        self.clock = None

    def levels(self, side):
        sizes = Counter()
        for order in self.orders.values():
            if order["side"] == side and order["price"] is not None:
                sizes[order["price"]] += order["left"]
        return sorted(sizes.items(), reverse=side == "buy")

    def top(self):
        return tuple(value for side in ("buy", "sell") for value in [*self.levels(side), (None, None)][0])

    def apply(self, ts, action, side, order_id, price, size, flags=0):
        stepped_back = self.clock is not None and ts < self.clock
        self.counts["clock_stepped_back"] += 1 if stepped_back else 0
        self.clock = ts if self.clock is None else max(ts, self.clock)
        if action in ("execute", "trade"):
            self.trades.append((self.clock, price, size))
        if action == "add":
            if order_id in self.orders:
                self.counts["duplicate_order"] += 1
                self._end(order_id, "replaced")
            self.orders[order_id] = {"side": side, "price": price, "left": size, "ts": self.clock, "filled": 0}
        elif action == "clear":
            for resting in [key for key, order in self.orders.items() if order["price"] is not None]:
                self._end(resting, "cleared")
        elif action in ("cancel", "execute", "fill"):
            self._reduce(action, order_id, size, flags)

    def _reduce(self, action, order_id, size, flags):
        order = self.orders.get(order_id)
        if order is None:
            self.counts["unknown_order"] += 1
            if action == "cancel" and not flags & Flag.PARTIAL:
                self.ended.append((order_id, None, 0, "cancelled"))
            return
        self.counts["overcancel" if action == "cancel" else "overfill"] += 1 if size > order["left"] else 0
        order["filled"] += 0 if action == "cancel" else size
        order["left"] = 0 if flags & Flag.WHOLE else max(order["left"] - size, 0)
        if not order["left"]:
            self._end(order_id, "cancelled" if action == "cancel" else "filled")

    def _end(self, order_id, outcome):
        order = self.orders.pop(order_id)
        self.ended.append((order_id, self.clock - order["ts"], order["filled"], outcome))


def random_events(seed, count):
    """Events with everything that real feeds do wrong."""
    rng = random.Random(seed)
    ts = 10**18
    known = []
    rows = []
    for _ in range(count):
        ts += rng.choice([0, 0, 1, 700, 10**9, -5])
        side = rng.choice(["buy", "sell"])
        kind = rng.random()
        price = (
            rng.choice([0, 999_999_999, -3.5])
            if rng.random() < 0.02
            else 100 + rng.randint(-5, 60) / (4 if side == "sell" else -4)
        )
        size = rng.randint(1, 20) / 2
        flags = Flag.UNSETTLED.value if rng.random() < 0.2 else 0
        if kind < 0.55 or not known:
            order_id = (
                rng.choice(known) if known and kind < 0.01 else rng.choice([len(known) << 40, rng.getrandbits(64)])
            )
            known.append(order_id)
            rows.append((ts, "add", side, order_id, None if rng.random() < 0.03 else price, size, flags))
        elif kind < 0.97:
            action = rng.choice(["cancel", "cancel", "execute", "fill"])
            flags |= rng.choice([0, Flag.PARTIAL, Flag.WHOLE]) if action == "cancel" else 0
            rows.append((ts, action, side, rng.choice(known[-200:]), price, size, flags))
        else:
            rows.append((ts, "clear" if kind > 0.9993 else "trade", side, None, price, size, flags))
    return rows
