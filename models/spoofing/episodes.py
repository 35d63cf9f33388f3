"""Risk episodes: a symbol and side's alerts, for as long as each follows the last within half a minute."""

import numpy as np
import polars as pl

from tickloom.venues import SECOND

MAX_PAUSE = 30 * SECOND
_SERIES = ("symbol", "side")


def with_episodes(scored: pl.DataFrame) -> pl.DataFrame:
    """Add ``episode_start`` to rows in time order; it is null where there is no ``alert``."""
    alert_ts = pl.when("alert").then("ts")
    pause = (pl.col("ts") - alert_ts.shift().forward_fill()).cast(pl.Int64)
    start = pl.when(pause.is_null() | (pause > MAX_PAUSE)).then(alert_ts).forward_fill()
    return scored.with_columns(episode_start=pl.when("alert").then(start.over(_SERIES)))


def peaks(scored: pl.DataFrame) -> list[int]:
    """List the row at which each episode first reaches its highest ``score``."""
    alerts = with_episodes(scored).with_row_index().filter("alert")
    highest = alerts.group_by(*_SERIES, "episode_start").agg(pl.col("index").get(pl.col("score").arg_max()))
    return sorted(highest["index"])


def threshold_for(scored: pl.DataFrame, episodes: float) -> float:
    """Lower the threshold for as long as the rows give no more than so many episodes.

    It stops where episodes are most numerous, since below that they only run into each other.
    """
    highest_before = pl.col("score").rolling_max_by("ts", f"{MAX_PAUSE}ns", closed="left").over(_SERIES)
    rows = scored.sort("ts").select("score", before=highest_before.fill_null(-1))
    # A row starts an episode at every threshold above ``before``, up to its own score.
    starts = rows.filter(pl.col("score") > pl.col("before"))
    tops = np.sort(starts["score"].to_numpy())
    bottoms = np.sort(starts["before"].to_numpy())
    thresholds = np.unique(tops)[::-1]
    counts = np.searchsorted(bottoms, thresholds) - np.searchsorted(tops, thresholds)
    allowed = counts[: np.argmax(counts > episodes)] if counts.max() > episodes else counts
    return float(thresholds[np.argmax(allowed)] if len(allowed) else np.nextafter(thresholds[0], 2))
