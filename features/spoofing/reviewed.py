"""Labels from verdicts. What no reviewer has seen gets none."""

from collections.abc import Iterable, Sequence

import polars as pl

from tickloom.features.spoofing.columns import CLOCK_INTERVAL, SIDES
from tickloom.features.spoofing.labels import LABEL_SCHEMA, VERDICTS, as_labels
from tickloom.lake.frames import NANOSECONDS
from tickloom.verdicts.record import CONFIRMED, DISMISSED, FORECAST_KIND, SPOOFING_KINDS, Verdict

_ORDER = {"order_id": pl.UInt64(), "ts": NANOSECONDS, "side": pl.String()}
_LABEL = {"label": pl.Int8(), "known_ts": NANOSECONDS}


def _teaching(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """A confirmation that names no order does not say where the spoofing was."""
    return [
        verdict
        for verdict in verdicts
        if verdict.alert.kind in SPOOFING_KINDS
        and (verdict.verdict == DISMISSED or (verdict.verdict == CONFIRMED and verdict.confirmed_order_ids))
    ]


def _decided(rows: pl.DataFrame, keys: Iterable[str]) -> pl.DataFrame:
    """Where verdicts disagree the confirmation holds, from the first time that it was made."""
    return rows.sort("label", "known_ts", descending=[True, False]).unique(
        list(keys), keep="first", maintain_order=True
    )


def reviewed_orders(verdicts: Iterable[Verdict]) -> pl.DataFrame:
    """Return each judged order's ``order_id, ts, side``, with its ``label``, ``known_ts`` and ``alert_id``."""
    rows = [
        (order.order_id, order.ts, order.side, int(order.is_confirmed), verdict.decided_ts, verdict.alert.alert_id)
        for verdict in _teaching(verdicts)
        for order in verdict.orders
    ]
    return _decided(pl.DataFrame(rows, _ORDER | _LABEL | {"alert_id": pl.String()}, orient="row"), _ORDER)


def reviewed_ticks(verdicts: Iterable[Verdict], look_alikes: pl.DataFrame) -> pl.DataFrame:
    """Return the ``ts, side, label, known_ts`` of the ticks that were reviewed, on both sides of the book.

    Without the other side, all negatives would be moments of high risk, and the model would learn risk backwards.
    A tick stays unknown if it has one of the ``look_alikes`` that its verdict does not speak of.
    """
    alike: dict[tuple[int, str], set[int]] = {}
    for order_id, ts, side in look_alikes.select("order_id", pl.col("ts").cast(pl.Int64), "side").iter_rows():
        alike.setdefault((_tick(ts), side), set()).add(order_id)
    rows = []
    for verdict in _teaching(verdicts):
        confirmed = {(_tick(order.ts), order.side) for order in verdict.orders if order.is_confirmed}
        judged = {order.order_id for order in verdict.orders}
        for place in ((tick, side) for tick in _ticks_seen(verdict) for side in SIDES):
            if place in confirmed or judged.issuperset(alike.get(place, ())):
                rows.append((*place, int(place in confirmed), verdict.decided_ts))
    ticks = pl.DataFrame(rows, {"ts": NANOSECONDS, "side": pl.String()} | _LABEL, orient="row")
    return _decided(ticks, ("ts", "side"))


def label_by_verdicts(orders: Sequence[pl.LazyFrame], verdicts: Iterable[Verdict]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Pick the confirmed orders out of the ``orders`` table, and apart from them those that were cleared."""
    reviewed = reviewed_orders(verdicts).rename({"alert_id": "list_id"})
    if reviewed.is_empty():
        return LABEL_SCHEMA.to_frame(), LABEL_SCHEMA.to_frame()
    found = pl.concat(part.join(reviewed.lazy(), on=list(_ORDER)).collect() for part in orders)
    confirmed = found.filter(label=1).with_columns(source=pl.lit(VERDICTS))
    cleared = found.filter(label=0).with_columns(source=pl.lit(DISMISSED))
    return as_labels(confirmed), as_labels(cleared)


def _tick(ts: int) -> int:
    return ts // CLOCK_INTERVAL * CLOCK_INTERVAL


def _ticks_seen(verdict: Verdict) -> Iterable[int]:
    """An episode is reviewed whole. An alert may span minutes, and is reviewed where its orders are."""
    if verdict.alert.kind == FORECAST_KIND:
        return range(verdict.alert.start_ts, verdict.alert.end_ts, CLOCK_INTERVAL)
    return sorted({_tick(order.ts) for order in verdict.orders})
