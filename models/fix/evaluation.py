"""Errors in pips squared beside the naive estimate's. Rows of a day are alike, so tests count days."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tickloom.features.fix.window import HALF, WATCHED
from tickloom.models.fix.forecast import LEAST_DAYS, Forecast

BIN_SECONDS = 10
_BINS = (WATCHED + HALF) // BIN_SECONDS


def day_figures(forecast: Forecast, day: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return a day's predictions, and its errors in all and by time left."""
    rows = forecast.predict(day).hstack(day.select("ts", "seconds_left", "naive", "fix", "pip"))
    squares = {own: ((pl.col(own) - pl.col("fix")) / pl.col("pip")) ** 2 for own in ("estimate", "raw", "smoothed")}
    is_inside = pl.col("fix").is_between("low", "high").filter(pl.col("high") > pl.col("low"))
    figures = rows.select(**{name: own.mean() for name, own in squares.items()}, coverage=is_inside.mean())
    bins = np.minimum(rows["seconds_left"].to_numpy() // BIN_SECONDS, _BINS - 1).astype(int)
    sums = [np.bincount(bins, own, _BINS) for own in (rows.select(squares["estimate"]).to_series().to_numpy(), None)]
    return rows, figures.row(0, named=True) | {"by_time": np.round(sums, 4).tolist()}


def p_of_less(losses: Sequence[float], others: Sequence[float]) -> float | None:
    """Return the one-sided p-value of a paired t-test that the first days' losses are lower."""
    from scipy.stats import ttest_1samp

    gaps = np.subtract(losses, others)
    return float(ttest_1samp(gaps, 0, alternative="less").pvalue) if len(gaps) >= LEAST_DAYS and gaps.std() else None


def summary(days: Sequence[dict[str, Any]], naive: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """``cumulative_rmse`` is over all rows with at most 10, 20, ... seconds left."""
    means = pl.DataFrame([{key: own for key, own in day.items() if key != "by_time"} for day in days]).mean()
    squares, counts = np.sum([day["by_time"] for day in days], axis=0).cumsum(axis=1)
    losses = [[day["estimate"] for day in own] for own in (days, naive)]
    return means.rename({"estimate": "mse", "raw": "raw_mse", "smoothed": "smoothed_mse"}).row(0, named=True) | {
        "days": len(days),
        "days_better": int(np.less(losses[0], losses[1]).sum()),
        "p": p_of_less(*losses),
        "cumulative_rmse": np.sqrt(squares / np.maximum(counts, 1)).round(4).tolist(),
    }
