"""The orders and the events that an alert is about."""

from dataclasses import dataclass

import polars as pl

from tickloom.calendars import Span
from tickloom.features.spoofing.labels import is_candidate
from tickloom.lake.columns import ORDERS
from tickloom.lake.files import scan_frame
from tickloom.lake.frames import NANOSECONDS, as_shown, schema_of
from tickloom.lake.layout import Lake
from tickloom.settings import RuleSettings
from tickloom.venues import MINUTE, SECOND
from tickloom.verdicts.record import FORECAST_KIND, SPOOFING_KINDS, RaisedAlert
from tickloom.viewer.event_file import EventFile

_MOST_ORDERS = 1000
_MILLISECOND = SECOND // 1000
_TS = pl.col("ts").cast(pl.Int64)
_END = pl.col("end_ts").cast(pl.Int64)


@dataclass(frozen=True)
class Involved:
    """Rows of the views ``orders`` and ``events``. An order ``is_suspect`` if it looks like a false one."""

    orders: pl.DataFrame
    events: pl.DataFrame

    def lives(self, period: Span) -> pl.DataFrame:
        """Return where each order stood in a period: ``order_id, side, is_suspect, price, since, until``."""
        orders = self.orders.drop_nulls("price").select(
            "order_id", "side", "is_suspect", "price", since=_TS.fill_null(period[0]), ends=_END.fill_null(period[1])
        )
        repriced = self.events.filter(action="modify").drop_nulls("price").select("order_id", "price", since=_TS)
        repriced = repriced.join(orders.drop("price").rename({"since": "placed"}), on="order_id")
        repriced = repriced.filter(pl.col("since").is_between("placed", "ends")).select(orders.columns)
        stays = pl.concat([orders, repriced]).sort("since", maintain_order=True)
        stays = stays.with_columns(until=pl.col("since").shift(-1).over("order_id", "ends").fill_null(pl.col("ends")))
        in_period = stays.filter(pl.col("since") < period[1], pl.col("until") >= period[0])
        return in_period.with_columns(pl.col("since", "until").clip(*period)).drop("ends")

    def marks(self, period: Span) -> pl.DataFrame:
        """Return the events of a period that have a price, or whose order has one."""
        placed_at = self.orders.unique("order_id", keep="last").select("order_id", placed_at="price")
        events = self.events.filter(_TS.is_between(*period)).join(placed_at, on="order_id", how="left")
        events = events.with_columns(_TS, price=pl.coalesce("price", "placed_at"))
        return events.drop_nulls("price").sort("seq")


def surroundings(alert: RaisedAlert, has_book: bool) -> Span:
    """Return the period that an alert's picture shows at first."""
    length = alert.end_ts - alert.start_ts
    margin = _MILLISECOND * max(length // 3 // _MILLISECOND, 20) if has_book else max(length, 5 * MINUTE)
    return alert.start_ts - margin, alert.end_ts + margin


def find_involved(lake: Lake, events: EventFile, alert: RaisedAlert, rule: RuleSettings) -> Involved:
    orders = _orders(lake, alert, rule)
    start, end = surroundings(alert, events.has_book)
    ids = pl.Series("order_id", alert.order_ids or orders["order_id"], pl.UInt64)
    if len(ids):
        found = as_shown(events.matching(events.row_at(start), events.row_at(end), ids))
    else:
        parties = pl.Series("participant", alert.participants, pl.String)
        first = events.row_at(alert.start_ts)
        found = as_shown(events.matching(first, events.row_at(alert.end_ts + 1) if len(parties) else first, parties))
        if alert.kind == "wash_trading":  # only their trades with each other
            found = found.filter(pl.col("side").n_unique().over("ts", "trade_id", "price", "size") == 2)
    return Involved(orders, found)


def _orders(lake: Lake, alert: RaisedAlert, rule: RuleSettings) -> pl.DataFrame:
    """A forecast names no orders, so it gets those of its side that were large and near the top."""
    path = lake.path("orders", alert.partition)
    is_forecast = alert.kind == FORECAST_KIND
    if not path.exists() or not (is_forecast or alert.order_ids):
        return schema_of(ORDERS).to_frame().with_columns(is_suspect=False)
    start, end = (pl.lit(ts).cast(NANOSECONDS) for ts in (alert.start_ts, alert.end_ts))
    was_withdrawn = pl.col("outcome").is_in(["cancelled", "replaced"]) & (pl.col("filled") == 0)
    if is_forecast:
        is_placed_then = pl.col("ts").is_between(start, end, closed="left")
        orders = scan_frame(path).filter(is_placed_then).filter(is_candidate(rule), side=alert.side).collect()
        orders = orders.top_k(_MOST_ORDERS, by="size")
        is_suspect = was_withdrawn & pl.col("lifetime_ns").is_between(1, round(rule.max_lifetime_seconds * SECOND))
    else:
        is_named = pl.col("order_id").is_in(pl.Series(alert.order_ids, dtype=pl.UInt64).implode())
        orders = scan_frame(path).filter(is_named).collect()
        # An id may be used again later in the day.
        orders = orders.filter((pl.col("ts") <= end).fill_null(True), (pl.col("end_ts") >= start).fill_null(True))
        is_suspect = was_withdrawn & (pl.col("end_ts") <= end) & (alert.kind in SPOOFING_KINDS)
    return orders.with_columns(is_suspect=(is_suspect & _TS.is_not_null()).fill_null(False)).sort("seq")
