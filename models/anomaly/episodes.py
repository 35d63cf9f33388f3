"""Episodes of alarms, and the threshold that an alert budget allows."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.models.anomaly.rarity import hours_of

_LEAST_EPISODES = 2  # a history in which the budget allows fewer cannot show where the threshold lies


def episodes(ts: Ints, scores: Floats, threshold: float, pause: int) -> list[Ints]:
    """Return the alarming rows of each episode. It goes on while each alarm follows the last within the pause."""
    alarms = np.flatnonzero(scores > threshold)
    return np.split(alarms, np.flatnonzero(np.diff(ts[alarms]) > pause) + 1) if len(alarms) else []


def threshold_for(scored: Sequence[tuple[Ints, Floats]], per_hour: float, signals: int, pause: int) -> float:
    """Find the threshold at which stretches of times and scores give no more episodes than the budget.

    It is never above where the fitted tails put the budget, so frauds in the history cannot hide later ones.
    """
    by_the_tails = float(np.log10(signals / per_hour))
    allowed = int(per_hour * hours_of([ts for ts, _ in scored]))
    if allowed < _LEAST_EPISODES:
        return by_the_tails
    starts = [_episode_starts(ts, scores, pause) for ts, scores in scored if len(ts)]
    tops = np.sort(np.concatenate([top for top, _ in starts]))
    bottoms = np.sort(np.concatenate([bottom for _, bottom in starts]))
    levels = np.unique(tops)[::-1]
    too_many = np.searchsorted(bottoms, levels) - np.searchsorted(tops, levels) > allowed
    return min(float(levels[too_many.argmax()]), by_the_tails + 1) if too_many.any() else by_the_tails


def _episode_starts(ts: Ints, scores: Floats, pause: int) -> tuple[Floats, Floats]:
    """A row starts an episode at thresholds between its score and the highest in the pause before it."""
    rows = pl.DataFrame({"ts": ts, "score": scores}).group_by("ts", maintain_order=True).max()
    before = rows.select(pl.col("score").rolling_max_by("ts", f"{pause}i", closed="left").fill_null(-np.inf))["score"]
    starts = rows["score"] > before
    return rows["score"].filter(starts).to_numpy(), before.filter(starts).to_numpy()
