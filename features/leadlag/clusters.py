"""Clusters: runs of one series' moves that no move of the other interrupts."""

import numpy as np
import polars as pl

from tickloom.features.leadlag.series import Series
from tickloom.lake.frames import NANOSECONDS
from tickloom.venues import SECOND

DURATIONS = ("leader_seconds", "leader_moves", "lagger_seconds", "lagger_moves", "pause_seconds")


def sums_of(who: str, lags: int) -> list[str]:
    """Name the sums of the ``leader``'s or ``lagger``'s clusters, the latest first."""
    return [f"{who}_{back}" for back in range(1, lags + 1)]


def cluster_rows(leader: Series, lagger: Series, lags: int) -> pl.DataFrame:
    """Return a row for each of the lagger's clusters, with what was known at ``ts``, the end of the leader's before it.

    ``move`` is its sum and ``label`` that sum's sign, which are known at ``known_ts``. At equal times the lagger goes
    first, so a move of both at once is never foreseen.
    """
    moves = pl.concat(
        pl.DataFrame(dict(zip(("ts", "move"), series.moves(), strict=True))).with_columns(leads=leads)
        for series, leads in ((lagger, False), (leader, True))
    ).sort("ts", "leads")
    ts = pl.col("ts")
    move = pl.col("move")
    clusters = moves.group_by(cluster=pl.col("leads").rle_id(), maintain_order=True).agg(
        pl.col("leads").first(),
        move.sum().round(10),
        start=ts.first(),
        end=ts.last(),
        count=pl.len(),
        high=move.max(),
        low=move.min(),
        path=move.cum_sum().round(10),
    )
    seconds = (pl.col("end") - pl.col("start")) / SECOND
    sums = {name: move.shift(2 * back + 1) for back, name in enumerate(sums_of("leader", lags))}
    sums |= {name: move.shift(2 * back + 2) for back, name in enumerate(sums_of("lagger", lags))}
    durations = (
        seconds.shift(),
        pl.col("count").shift(),
        seconds.shift(2),
        pl.col("count").shift(2),
        (pl.col("start").shift() - pl.col("end").shift(2)) / SECOND,
    )
    return (
        clusters.select(
            "leads",
            "move",
            *(duration.cast(pl.Float64).alias(name) for name, duration in zip(DURATIONS, durations, strict=True)),
            ts=pl.col("end").shift().cast(NANOSECONDS),
            start_ts=pl.col("start").cast(NANOSECONDS),
            end_ts=pl.col("end").cast(NANOSECONDS),
            known_ts=pl.col("start").shift(-1).fill_null(pl.col("end")).cast(NANOSECONDS),
            label=move.sign().cast(pl.Int8),
            leader_high=pl.col("high").shift(),
            leader_low=pl.col("low").shift(),
            leader_path=pl.col("path").shift(),
            **sums,
        )
        .filter(~pl.col("leads"))
        .drop_nulls()
        .drop("leads")
    )


def at_each_move(rows: pl.DataFrame) -> pl.DataFrame:
    """Repeat each row for every move in the leader's cluster, with its sum so far. Only then can a trader act."""
    return rows.explode("leader_path").with_columns(leader_1="leader_path")


def typical_move(rows: pl.DataFrame) -> float:
    """Return the commonest size of the leader's largest move in a cluster, which is usually its tick."""
    sizes, counts = np.unique(np.abs(rows["leader_high"].to_numpy()), return_counts=True)
    return float(sizes[counts.argmax()])
