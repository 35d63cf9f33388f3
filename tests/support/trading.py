"""Hand-written markets and scripted strategies. Times are milliseconds."""

from dataclasses import replace

import polars as pl

from tickloom.backtest.costs import Costs
from tickloom.backtest.ledger import accounts
from tickloom.backtest.listing import Listing
from tickloom.backtest.records import Kind
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Scenario, simulate
from tickloom.backtest.strategy import Strategy
from tickloom.backtest.trader import Status, ticket, wake_at
from tickloom.book.recording import Recording

MS = 10**6


def listing(events, *, venue="V", symbol="A", hours=(0, 10_000), depth=None, extreme_above=0, tick=0.01, **costs):
    names = ["ts", "action", "side", "order_id", "price", "size", "flags"][: len(events[0])]
    frame = pl.DataFrame(events, names, orient="row", strict=False, infer_schema_length=None)
    frame = frame.with_columns((pl.col("ts") * MS).round().cast(pl.Int64), pl.col("order_id").cast(pl.UInt64))
    recording = Recording.from_frame(frame, ticks=((0, tick),))
    recording = replace(recording, instrument=replace(recording.instrument, visible_depth=depth))
    all_costs = Costs(**{"feed_latency_ms": 1, "order_latency_ms": 1} | costs)
    return Listing(venue, symbol, recording, all_costs, (hours[0] * MS, hours[1] * MS), extreme_above=extreme_above)


class Run:
    """Runs ``script``, which maps times to functions of the market, and keeps what the strategy saw."""

    def __init__(self, listings, script, model="conservative", multiplier=1):
        self.listings = listings
        self.seen = []
        due = dict(script)

        def decide(market):
            event = market.event[0]
            self._market = market
            self.seen.append((event["ts"] / MS, Kind(event["kind"]).name, int(event["instrument"]), market.tops.copy()))
            if event["kind"] == Kind.TIMER:
                due.pop(min(due))(market)
            if due:
                wake_at(market, 0, min(due) * MS)

        (self.result,) = simulate(listings, [(Strategy(decide, is_compiled=False), Scenario(model, multiplier))])

    def table(self, name, instrument=0):
        return accounts(self.listings[instrument], self.result, instrument, "", Review())[name]

    def status(self, order):
        return Status(ticket(self._market, order)["status"]).name

    @property
    def fills(self):
        return self.table("fills").select(pl.col("ts") / MS, "price", "size", "liquidity").rows()

    @property
    def position(self):
        return self.table("backtests")["open_position"].item()
