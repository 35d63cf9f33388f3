"""The alerts in the order in which to review them, each with the state of its review."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tickloom.review.ranking import Ranking, data_of, learn_ranking
from tickloom.verdicts.record import CONFIRMED, DECISIONS, ESCALATED, Verdict, standing
from tickloom.viewer.raised import as_frame

NEW = "new"
STATES = (NEW, *DECISIONS)
IS_WAITING = pl.col("state").eq(NEW) | pl.col("has_grown")
_PARTITION = ["venue", "symbol", "date"]
_WAS_ALL_SEEN = pl.all_horizontal(
    pl.col("start_ts") >= pl.col("start_ts_judged"),
    pl.col("end_ts") <= pl.col("end_ts_judged"),
    pl.col("participants").list.set_difference("participants_judged").list.len() == 0,
    pl.col("order_ids").list.set_difference("order_ids_judged").list.len() == 0,
)


@dataclass(frozen=True)
class Filters:
    """An empty one lets all pass. ``first`` and ``last`` are dates."""

    first: datetime.date | None = None
    last: datetime.date | None = None
    venue: str = ""
    symbol: str = ""
    kind: str = ""
    participant: str = ""
    state: str = ""

    def conditions(self) -> list[pl.Expr]:
        conditions = [pl.lit(True)]
        if self.first:
            conditions.append(pl.col("date") >= self.first)
        if self.last:
            conditions.append(pl.col("date") <= self.last)
        if self.symbol:
            conditions.append(pl.col("symbol").str.to_uppercase().eq(self.symbol.upper()))
        if self.participant:
            conditions.append(pl.col("participants").list.contains(pl.lit(self.participant)))
        exact = {"venue": self.venue, "kind": self.kind, "state": self.state}
        return conditions + [pl.col(name).eq(value) for name, value in exact.items() if value]


@dataclass(frozen=True)
class Queue:
    """``rows`` have the columns of a ``RaisedAlert``, with a count of ``orders`` for their ids, and these.

    ``is_raised`` is false where only a verdict remembers the alert. ``judged_as`` is the key under which it got its
    ``state``, and it ``has_grown`` if it holds more than was judged. ``chance`` is that of being confirmed, where a
    learned ranking gives one.
    """

    rows: pl.DataFrame
    rankings: list[Ranking]

    @classmethod
    def of(cls, raised: pl.DataFrame, verdicts: Sequence[Verdict]) -> "Queue":
        judged = _judged(verdicts)
        retired = judged.join(raised.select("alert_id"), on="alert_id", how="anti")
        states = pl.concat([judged.select("alert_id", "state", judged_as="alert_id"), _inherited(raised, retired)])
        listed = raised.with_columns(is_raised=True), retired.select(raised.columns).with_columns(is_raised=False)
        rows = pl.concat(map(_with_orders_counted, listed))
        rows = rows.join(states.unique("alert_id", keep="first"), on="alert_id", how="left")
        grown = raised.join(judged, on="alert_id", suffix="_judged").filter(~_WAS_ALL_SEEN)["alert_id"]
        has_grown = pl.col("alert_id").is_in(grown.implode())
        rows = rows.with_columns(pl.col("state").fill_null(NEW), has_grown=has_grown, data=data_of(rows))
        closed = _with_orders_counted(judged).filter(pl.col("state") != ESCALATED)
        closed = closed.with_columns(is_confirmed=pl.col("state") == CONFIRMED, data=data_of(closed))
        # Verdicts on simulated alerts say nothing about real ones.
        rankings = [learn_ranking(data, closed.filter(data=data)) for data in sorted(rows["data"].unique())]
        chances = [pl.when(data=ranking.data).then(ranking.ranker.chance) for ranking in rankings if ranking.ranker]
        rows = rows.with_columns(chance=pl.coalesce(*chances, pl.lit(None, pl.Float64)))
        place = pl.when(IS_WAITING).then(0).when(state=ESCALATED).then(1).otherwise(2)
        is_real = pl.col("data") == "real"
        order = place, ~is_real, -pl.col("chance"), -pl.col("rarity"), pl.col("alert_id")
        return cls(rows.sort(order, nulls_last=True), rankings)

    def filtered(self, filters: Filters) -> pl.DataFrame:
        return self.rows.filter(filters.conditions())

    def count_states(self, filters: Filters) -> dict[str, int]:
        states = self.rows.lazy().filter(filters.conditions()).group_by("state").len().collect()
        return dict.fromkeys(STATES, 0) | dict(states.iter_rows())


def _with_orders_counted(alerts: pl.DataFrame) -> pl.DataFrame:
    """An alert may name a thousand orders, which each sort and filter would copy."""
    return alerts.with_columns(orders=pl.col("order_ids").list.len()).drop("order_ids")


def _judged(verdicts: Sequence[Verdict]) -> pl.DataFrame:
    """Return each alert as it was last judged, with its ``state`` and when its confirmed orders were placed."""
    latest = standing(verdicts)
    placed = [[order.ts for order in verdict.orders if order.is_confirmed] for verdict in latest]
    return as_frame(verdict.alert for verdict in latest).with_columns(
        state=pl.Series([verdict.verdict for verdict in latest], dtype=pl.String),
        confirmed_ts=pl.Series(placed, dtype=pl.List(pl.Int64)),
    )


def _inherited(raised: pl.DataFrame, retired: pl.DataFrame) -> pl.DataFrame:
    """Another threshold can give an episode a new key. It keeps its state only if it holds nothing unseen.

    Where orders were confirmed, it must also hold one of those.
    """
    pairs = raised.join(retired, on=[*_PARTITION, "kind", "side"], suffix="_judged", nulls_equal=True)
    pairs = pairs.filter(_WAS_ALL_SEEN).select(
        "alert_id", "state", "alert_id_judged", "start_ts", "end_ts", "confirmed_ts"
    )
    is_inside = pl.col("confirmed_ts").is_between("start_ts", "end_ts", closed="left")
    pairs = pairs.explode("confirmed_ts", empty_as_null=True).filter(is_inside.fill_null(True))
    return pairs.select("alert_id", "state", judged_as="alert_id_judged").sort("judged_as")
