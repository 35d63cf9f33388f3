"""A calm day of orders with named firms, into which a test writes frauds by hand. Times are seconds from the open."""

import random
from functools import partial

import polars as pl

from support.home import Home
from tickloom.book.moves import Flow
from tickloom.book.replay import Instrument
from tickloom.lake.codes import Action
from tickloom.lake.events import EVENT_SCHEMA

OPEN = 1_709_562_600  # 2024-03-04 09:30 in New York
DAY_LENGTH = 23_400
BEST = {"buy": 99.98, "sell": 100.02}
FIRMS = [f"firm{number}" for number in range(12)]
ODD_NAME = "<b>O'Neil & Co</b>"
MAPPING = """
venue = "NASDAQ"
time_unit = "ns"
carry_book = false
columns = { time = "time", symbol = "symbol", type = "action", side = "side", price = "price", size = "size" }

[[rows]]
where = { type = ["add", "delete"] }
columns = { action = "action", order_id = "id", participant = "firm" }

[[rows]]
where = { type = "match" }
side_is = "resting"
columns = { buy_order_id = "buy_id", sell_order_id = "sell_id", buyer = "buyer", seller = "seller" }
"""
_COLUMNS = "time action side price size id firm buy_id sell_id buyer seller".split()


def ns(seconds, day=0):
    return (OPEN + day * 86_400) * 10**9 + round(seconds * 10**9)


def behind(side, ticks):
    return round(BEST[side] + (-ticks if side == "buy" else ticks) / 100, 2)


class OrderLog:
    """Orders of 100 come and go behind a book that stands still, and now and then one at the best price trades."""

    def __init__(self, seed=0, day=0):
        self.rows = []
        self.day = day
        rng = random.Random(seed)
        for side in BEST:
            for ticks in range(6):
                self.add(0, side, behind(side, ticks), 200, FIRMS[0])
        for second in range(1, DAY_LENGTH - 50, 2):
            side = rng.choice(list(BEST))
            at = second + rng.random()
            if rng.random() < 0.25:
                self.trade(at, side, BEST[side], 100, *rng.sample(FIRMS, 2))
            else:
                self.rest(at, rng.uniform(3, 40), side, behind(side, rng.randrange(5)), 100, rng.choice(FIRMS))
        self.add(DAY_LENGTH - 0.001, "buy", behind("buy", 5), 100, FIRMS[0])

    def add(self, at, side, price, size, firm):
        order = len(self.rows) + 1
        self.rows.append(
            {"time": at, "action": "add", "side": side, "price": price, "size": size, "id": order, "firm": firm}
        )
        return order

    def rest(self, at, life, side, price, size, firm):
        """Place an order, cancel it after its life, and return its id."""
        order = self.add(at, side, price, size, firm)
        self.rows.append(self.rows[-1] | {"time": at + life, "action": "delete", "firm": None})
        return order

    def trade(self, at, side, price, size, maker, taker, waited=0.5):
        """Fill an order of a side that has waited some time, and return its id."""
        order = self.add(at - waited, side, price, size, maker)
        buyer, seller = (maker, taker) if side == "buy" else (taker, maker)
        row = {"time": at, "action": "match", "side": side, "price": price, "size": size, f"{side}_id": order}
        self.rows.append(row | {"buyer": buyer, "seller": seller})
        return order

    def write(self, folder, symbol):
        rows = sorted((row | {"time": ns(row["time"], self.day)} for row in self.rows), key=lambda row: row["time"])
        frame = pl.DataFrame(rows, infer_schema_length=None).select(_COLUMNS).with_columns(symbol=pl.lit(symbol))
        folder.mkdir(parents=True, exist_ok=True)
        frame.write_csv(folder / f"{symbol}-{self.day}.csv")


def with_frauds(log):
    """Return the order ids of the spoof."""
    ids = [log.rest(13_000, 1.2, "buy", behind("buy", 1), 6100, ODD_NAME)]
    ids.append(log.trade(13_000.9, "sell", 100.01, 200, ODD_NAME, "firm1"))
    for layer in range(5):
        log.rest(14_000 + layer / 10, 3 - layer / 11, "sell", behind("sell", 2 + layer), 900, "layerer")
    log.trade(14_002, "buy", 99.99, 100, "layerer", "firm2")
    log.rest(15_000, 0.8, "sell", BEST["sell"], 5000, "flipper")
    log.trade(15_000.802, "sell", BEST["sell"], 900, "firm3", "flipper")
    for order in range(400):
        log.rest(16_000 + order / 500, 0.001, "buy", behind("buy", 3), 100, "stuffer")
    for step in range(15):
        log.trade(17_000 + step / 5, "sell", 100.02 + step / 100, 400, "firm4", "igniter", waited=0.01)
    for lap in range(16):
        side = ("buy", "sell")[lap % 2]
        log.trade(18_000 + 30 * lap, side, BEST[side], 100, "washer", "washer")
        for leg, (seller, buyer) in enumerate(("pq", "qr", "rp")):
            log.trade(19_000 + 45 * lap + 10 * leg, "sell", BEST["sell"], 100, seller, buyer)
    log.trade(20_000, "buy", BEST["buy"], 100, "firm5", "firm5")
    for step in range(25):
        log.trade(DAY_LENGTH - 3 + step / 10, "buy", 99.98 - step / 100, 500, "firm6", "marker", waited=0.01)
    return ids


def watched_frauds(folder, settings):
    """Ingest a day with those frauds and train on it. Return the workspace, and the order ids of the spoof."""
    (folder / "firms.toml").write_text(MAPPING)
    log = OrderLog()
    spoof_ids = with_frauds(log)
    log.write(folder / "raw", "SIM_X")
    home = Home(folder / "home", settings)
    home.ok("ingest", folder / "raw", "--mapping", folder / "firms.toml")
    home.ok("train", "anomaly")
    return home, spoof_ids


def flow_of(rows, content=("orders", "trades"), depth=None, batch_rows=1000):
    """Wrap rows of milliseconds, action, side, order id, price, size, and perhaps flags and a participant."""
    names = ["ts", "action", "side", "order_id", "price", "size", "flags", "participant"]
    records = [{"flags": 0, "participant": None} | dict(zip(names, row, strict=False)) for row in rows]
    events = pl.DataFrame(records, infer_schema_length=None).with_columns(
        pl.col("action").replace_strict({action.name.lower(): action.value for action in Action}),
        pl.col("side").cast(pl.String).replace_strict({"buy": 1, "sell": -1}),
        ts=pl.col("ts") * 10**6,
        seq=pl.int_range(1, pl.len() + 1),
        price_decimals=0,
        size_decimals=0,
        trade_id=None,
    )
    stored = events.select(EVENT_SCHEMA.names()).cast(EVENT_SCHEMA)
    return Flow(partial(stored.iter_slices, batch_rows), Instrument(visible_depth=depth), content)
