"""Labels from verdicts. What no reviewer has seen gets none."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from tickloom.features.spoofing.columns import CLOCK_INTERVAL, SIDES
from tickloom.features.spoofing.labels import LABEL_SCHEMA, VERDICTS, as_labels
from tickloom.lake.frames import NANOSECONDS
from tickloom.verdicts.record import (
    DISMISSED,
    FORECAST_KIND,
    SPOOFING_KINDS,
    JudgedOrder,
    RaisedAlert,
    Verdict,
    in_order,
)

_ORDER = {"order_id": pl.UInt64(), "ts": NANOSECONDS, "side": pl.String()}
_LABEL = {"label": pl.Int8(), "known_ts": NANOSECONDS}


class _Lesson(NamedTuple):
    """The orders and the ticks of a verdict that no later one on its alert speaks of."""

    verdict: Verdict
    orders: list[JudgedOrder]
    ticks: set[int]


def _lessons(verdicts: Iterable[Verdict]) -> Iterator[_Lesson]:
    """A confirmation that names no order does not say where the spoofing was, and teaches nothing."""
    judged_later: dict[str, list[RaisedAlert]] = {}
    for verdict in reversed(in_order(verdicts)):
        later = judged_later.setdefault(verdict.alert.alert_id, [])
        if verdict.alert.kind in SPOOFING_KINDS and (verdict.verdict == DISMISSED or verdict.confirmed_order_ids):
            yield _lesson(verdict, later)
        later.append(verdict.alert)


def _lesson(verdict: Verdict, later: list[RaisedAlert]) -> _Lesson:
    """An episode is reviewed whole. An alert may span minutes, and is reviewed where its orders are.

    If it had shrunk by the time of a ``later`` verdict, the rest still stands.
    """
    if verdict.alert.kind == FORECAST_KIND:
        ticks = _ticks_of(verdict.alert).difference(*map(_ticks_of, later))
        return _Lesson(verdict, [order for order in verdict.orders if _tick(order.ts) in ticks], ticks)
    judged_again = {order_id for alert in later for order_id in alert.order_ids}
    orders = [order for order in verdict.orders if order.order_id not in judged_again]
    return _Lesson(verdict, orders, {_tick(order.ts) for order in orders})


def _decided(rows: pl.DataFrame, keys: Iterable[str]) -> pl.DataFrame:
    """Where verdicts disagree the confirmation holds, from the first time that it was made."""
    return rows.sort("label", "known_ts", descending=[True, False]).unique(
        list(keys), keep="first", maintain_order=True
    )


def reviewed_orders(verdicts: Iterable[Verdict]) -> pl.DataFrame:
    """Return each judged order's ``order_id, ts, side``, with its ``label``, ``known_ts`` and ``alert_id``."""
    rows = [
        (order.order_id, order.ts, order.side, int(order.is_confirmed), verdict.decided_ts, verdict.alert.alert_id)
        for verdict, orders, _ in _lessons(verdicts)
        for order in orders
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
    for verdict, orders, seen in _lessons(verdicts):
        confirmed = {(_tick(order.ts), order.side) for order in orders if order.is_confirmed}
        judged = {order.order_id for order in orders}
        for place in ((tick, side) for tick in sorted(seen) for side in SIDES):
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


def _ticks_of(episode: RaisedAlert) -> set[int]:
    return set(range(episode.start_ts, episode.end_ts, CLOCK_INTERVAL))
