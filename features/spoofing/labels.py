"""Pick the labelled orders out of the ``orders`` table, by a rule or by a list of flags.

The table comes in parts, of which one at a time is in memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.book.records import Outcome
from tickloom.compiled import Array, Bools
from tickloom.features.spoofing.columns import CLOCK_INTERVAL, LABEL_TABLE
from tickloom.lake.frames import schema_of, trading_date, utc_time
from tickloom.settings import RuleSettings
from tickloom.venues import SECOND, SIMULATED_PREFIX, Venue

VERDICTS = "verdicts"
LABEL_SCHEMA = schema_of(LABEL_TABLE)
_SAME_ORDER = ["side", "price", "size"]
_SHUFFLE_MODULUS = 1_048_573
_POSITIONS = 2**40


@dataclass(frozen=True)
class LabelSource:
    """How a source of labels is named wherever a figure appears."""

    title: str
    caveat: str


LABEL_SOURCES = {
    "flags": LabelSource("exchange flag list", "Labels are the orders on a flag list: suspected, not proven."),
    "rule": LabelSource(
        "rule labels (a proxy)",
        "Labels are orders that were large, near the top, short-lived and unfilled. Honest orders meet "
        "that rule too, so they are no evidence of spoofing.",
    ),
    "simulator": LabelSource("simulator's truth", "Labels are the orders of the simulator's spoofers."),
    VERDICTS: LabelSource(
        "reviewers' verdicts",
        "Labels are the orders that reviewers confirmed. Only reviewed moments have a label, so the scores and the "
        "level of risk hold among those, and not for the whole day.",
    ),
}


def is_candidate(rule: RuleSettings) -> pl.Expr:
    """The half of the rule that is known when an order is placed: its size and its distance."""
    is_large = pl.col("relative_size") >= rule.size_multiple
    return (is_large & (pl.col("ticks_from_best") <= rule.max_ticks)).fill_null(False)


def meets_rule(orders: Array, rule: RuleSettings) -> Bools:
    """Do as ``label_by_rule``, on the replay's records of ended orders."""
    lifetime = orders["end_ts"] - orders["ts"]
    conditions = (
        orders["relative_size"] >= rule.size_multiple,
        np.rint(orders["ticks_from_best"]) <= rule.max_ticks,
        lifetime >= 1,
        lifetime <= round(rule.max_lifetime_seconds * SECOND),
        orders["filled"] == 0,
        orders["outcome"] == Outcome.CANCELLED,
    )
    meets: Bools = np.all(conditions, axis=0)
    return meets


def label_by_rule(orders: Sequence[pl.LazyFrame], rule: RuleSettings) -> pl.DataFrame:
    """Select orders that were large against the day's earlier ones, near the top, short-lived and unfilled."""
    conditions = (
        is_candidate(rule),
        # An order that was gone at once was never shown to anyone.
        pl.col("lifetime_ns").is_between(1, round(rule.max_lifetime_seconds * SECOND)),
        pl.col("filled") == 0,
        pl.col("outcome") == "cancelled",
    )
    picked = pl.concat(part.filter(conditions).collect() for part in orders)
    return as_labels(picked.with_columns(source=pl.lit("rule")))


def flags_on_venue(flags: pl.DataFrame, name: str, venue: Venue) -> pl.DataFrame:
    """Keep the flags that can be about a venue, adding their UTC ``flag_ts`` and trading ``date`` there."""
    time = pl.col("time")
    named = pl.col("venue").is_null() | pl.col("venue").is_in([name, name.removeprefix(SIMULATED_PREFIX)])
    ts = pl.when("is_utc").then(time.cast(pl.Int64)).otherwise(utc_time(time, venue.tz))
    return flags.filter(named).with_columns(flag_ts=ts).with_columns(date=trading_date(pl.col("flag_ts"), venue))


def match_flags(orders: Sequence[pl.LazyFrame], flags: pl.DataFrame, tolerance_ms: float) -> pl.DataFrame:
    """Give each flag the order of its side, price and size that was placed nearest to its time.

    Within a list no order is taken twice. Of equally near orders a cancelled one goes first.
    ``candidates`` says how many orders a flag could have meant.
    """
    if flags.is_empty():
        return LABEL_SCHEMA.to_frame()
    placed = pl.col("ts").cast(pl.Int64)
    written = pl.col("flag_ts")
    step = pl.col("resolution_ns")
    # A written time may have been cut or rounded to its last digit.
    distance = pl.max_horizontal(written - step // 2 - placed, placed - (written + step - 1), 0)

    def near_flags(part: pl.LazyFrame) -> pl.DataFrame:
        # An order with no known time would be at no distance from every flag.
        alike = part.drop_nulls("ts").join(flags.lazy(), on=_SAME_ORDER)
        return alike.filter(distance <= round(tolerance_ms * 1e6)).collect(engine="streaming")

    pairs = (
        pl.concat(map(near_flags, orders))
        .with_columns(candidates=pl.len().over("list_id", "line"))
        .sort(distance, placed < written, pl.col("outcome") != "cancelled", "seq", "list_id", "line")
    )
    matched_flags = set()
    taken_orders = set()
    keep = []
    for row, (list_id, line, seq) in enumerate(pairs.select("list_id", "line", "seq").iter_rows()):
        if (list_id, line) not in matched_flags and (list_id, seq) not in taken_orders:
            matched_flags.add((list_id, line))
            taken_orders.add((list_id, seq))
            keep.append(row)
    return as_labels(pairs[keep])


def sample_orders(
    orders: Sequence[pl.LazyFrame], labels: pl.DataFrame, rule: RuleSettings, is_shallow: bool
) -> pl.DataFrame:
    """Take one order of each sort from each ten seconds. ``weight`` is how many orders it stands for.

    Orders are of a sort if the same sources label them, if they agree in being the rule's candidates, and in
    ``end_is_hidden``: a shallow file stops showing an order that falls behind its last level.
    """
    is_hidden = pl.lit(is_shallow) & (pl.col("outcome") == "open") & (pl.col("filled") == 0)
    sources = labels.group_by("seq").agg(sources=pl.col("source").unique().sort().str.join(","))
    # The draw depends on an order's position alone.
    shuffled_rank = pl.col("seq") * 648_391 % _SHUFFLE_MODULUS * _POSITIONS + pl.col("seq")
    interval = pl.col("ts").cast(pl.Int64) // CLOCK_INTERVAL

    def draw(candidates: pl.DataFrame) -> pl.DataFrame:
        groups = candidates.with_row_index().group_by("sources", is_candidate(rule), "end_is_hidden", interval)
        drawn = groups.agg(pl.col("index").get(shuffled_rank.arg_min()), pl.col("weight").sum())
        return candidates[drawn["index"]].with_columns(drawn["weight"])

    def candidates_of(part: pl.LazyFrame) -> pl.DataFrame:
        placed = part.drop_nulls(["ts", "price"]).with_columns(end_is_hidden=is_hidden).collect()
        return placed.join(sources, on="seq", how="left").with_columns(weight=pl.lit(1, pl.UInt32))

    return draw(pl.concat(draw(candidates_of(part)) for part in orders)).drop("sources").sort("seq")


def as_labels(orders: pl.DataFrame) -> pl.DataFrame:
    """Give orders the columns of the table of labels."""
    columns = (pl.col(name) if name in orders else pl.lit(None).alias(name) for name in LABEL_SCHEMA)
    return orders.select(columns).cast(LABEL_SCHEMA).sort("seq", "list_id")
