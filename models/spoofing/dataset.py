"""The study's rows: one for each tick of the clock and side, labelled by the next ten seconds."""

import polars as pl

from tickloom.features.spoofing.columns import CLOCK_INTERVAL, SIDES
from tickloom.lake.frames import NANOSECONDS
from tickloom.settings import SpoofingSettings
from tickloom.venues import MINUTE, SECOND

RECENT_WINDOW = 30 * MINUTE


def study_hours(session: tuple[int, int], settings: SpoofingSettings) -> tuple[int, int]:
    """Trim a session's first and last minutes, as the paper does."""
    return session[0] + settings.trim_minutes * MINUTE, session[1] - settings.trim_minutes * MINUTE


def label_delay(source: str, settings: SpoofingSettings) -> int:
    """Return how long after an order is placed its label is known."""
    seconds = settings.rule.max_lifetime_seconds if source == "rule" else settings.flags.delay_seconds
    return round(seconds * SECOND)


def tick_rows(
    features: pl.DataFrame, labelled: pl.DataFrame | None, hours: tuple[int, int], last_ts: int, delay: int
) -> pl.DataFrame:
    """Label one partition's ticks. With ``labelled`` None, nothing is known of the day and labels are null.

    ``known_ts`` is when a label could first be known: a delay after its ten seconds, and not before its
    orders have ended.
    """
    ts = pl.col("ts").cast(pl.Int64)
    rows = features.filter(ts.is_between(*hours, closed="left"), ~pl.col("halted"), pl.col("mid").is_not_null())
    rows = rows.join(pl.DataFrame({"side": SIDES}), how="cross", maintain_order="left_right")
    rows = rows.with_columns(share_of_day=CLOCK_INTERVAL / max(hours[1] - hours[0], CLOCK_INTERVAL))
    soonest = ts + CLOCK_INTERVAL + delay
    if labelled is None:
        return rows.with_columns(label=pl.lit(None, pl.Int8), known_ts=soonest.cast(NANOSECONDS))
    hits = labelled.group_by((ts // CLOCK_INTERVAL * CLOCK_INTERVAL).cast(NANOSECONDS), "side").agg(
        ended=pl.col("end_ts").cast(pl.Int64).fill_null(last_ts).max()
    )
    return (
        rows.join(hits, on=["ts", "side"], how="left", maintain_order="left")
        .with_columns(
            label=pl.when(ts + CLOCK_INTERVAL <= last_ts).then(pl.col("ended").is_not_null()).cast(pl.Int8),
            known_ts=pl.max_horizontal(soonest, "ended").cast(NANOSECONDS),
        )
        .drop("ended")
    )


def with_recent_labels(rows: pl.DataFrame) -> pl.DataFrame:
    """Count, for each symbol and side, the labels that became known in the half hour before each row."""
    keys = ["symbol", "side"]
    totals = (
        rows.drop_nulls("label")
        .sort("known_ts")
        .select(
            *keys,
            "known_ts",
            labels=pl.int_range(1, pl.len() + 1).over(keys),
            positives=pl.col("label").cast(pl.Int64).cum_sum().over(keys),
        )
    )
    rows = rows.sort("ts", *keys)

    def known_before(lag: int) -> pl.DataFrame:
        times = rows.select(*keys, known_ts=pl.col("ts") - pl.duration(nanoseconds=lag))
        found = times.join_asof(totals, on="known_ts", by=keys, allow_exact_matches=False, check_sortedness=False)
        return found.select("labels", "positives").fill_null(0)

    recent = known_before(0) - known_before(RECENT_WINDOW)
    return rows.with_columns(recent_labels=recent["labels"], recent_positives=recent["positives"])
