"""Errors in pips squared beside the naive estimate's. Rows of a day are alike, so tests count days."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np
import polars as pl

from tickloom.features.fix.window import WATCHED
from tickloom.models.fix.forecast import LEAST_DAYS, Forecast

BIN_SECONDS = 10


class DayFigures(TypedDict):
    """A forecast's mean squared errors on one day. The naive estimate has no ``raw`` or ``smoothed`` output."""

    estimate: float
    raw: float | None
    smoothed: float | None
    coverage: float | None  # the share of rows whose band held the fix
    coverage_before: NotRequired[float | None]  # the window
    coverage_within: NotRequired[float | None]
    by_time: list[list[float]]  # for each bin of time left: the sums of squared errors, then the counts of rows


class ForecastScores(TypedDict):
    """The means of a forecast's ``DayFigures``, and how its days compare with the naive estimate's."""

    mse: float
    raw_mse: float | None
    smoothed_mse: float | None
    coverage: float | None
    coverage_before: NotRequired[float | None]
    coverage_within: NotRequired[float | None]
    days: int
    days_better: int
    p: float | None  # of the test that it is better; None if the days are too few or all alike
    cumulative_rmse: list[float]  # over all rows with at most 10, 20, ... seconds left


def day_figures(forecast: Forecast, day: pl.DataFrame) -> tuple[pl.DataFrame, DayFigures]:
    """Return a day's predictions, and its errors in all and by time left."""
    rows = forecast.predict(day).hstack(day.select("ts", "seconds_left", "naive", "fix", "pip"))
    squares = {name: ((pl.col(name) - pl.col("fix")) / pl.col("pip")) ** 2 for name in ("estimate", "raw", "smoothed")}
    is_inside = pl.when(pl.col("high") > pl.col("low")).then(pl.col("fix").is_between("low", "high"))
    is_early = pl.col("seconds_left") > 2 * forecast.half
    means = rows.select(
        **{name: square.mean() for name, square in squares.items()},
        coverage=is_inside.mean(),
        before=is_inside.filter(is_early).mean(),
        within=is_inside.filter(~is_early).mean(),
    )
    count = (WATCHED + forecast.half) // BIN_SECONDS
    bins = np.minimum(rows["seconds_left"].to_numpy() // BIN_SECONDS, count - 1).astype(int)
    sums = np.bincount(bins, rows.select(squares["estimate"]).to_series().to_numpy(), count)
    counts = np.bincount(bins, minlength=count)
    return rows, {
        "estimate": means["estimate"].item(),
        "raw": means["raw"].item(),
        "smoothed": means["smoothed"].item(),
        "coverage": means["coverage"].item(),
        "coverage_before": means["before"].item(),
        "coverage_within": means["within"].item(),
        "by_time": np.round([sums, counts], 4).tolist(),
    }


def p_of_less(losses: Sequence[float], others: Sequence[float]) -> float | None:
    """Return the one-sided p-value of a paired t-test that the first days' losses are lower."""
    from scipy.stats import ttest_1samp

    gaps = np.subtract(losses, others)
    if len(gaps) < LEAST_DAYS or not gaps.std():
        return None
    return float(ttest_1samp(gaps, 0, alternative="less").pvalue)


def summary(days: Sequence[DayFigures], naive: Sequence[DayFigures]) -> ForecastScores:
    """Score a forecast over its test days. ``naive`` has the naive estimate's figures on the same days."""
    figures = ("estimate", "raw", "smoothed", "coverage", "coverage_before", "coverage_within")
    means = pl.DataFrame(
        [[day.get(name) for name in figures] for day in days], dict.fromkeys(figures, pl.Float64), orient="row"
    ).mean()
    squares, counts = np.sum([day["by_time"] for day in days], axis=0).cumsum(axis=1)
    losses = [day["estimate"] for day in days]
    naive_losses = [day["estimate"] for day in naive]
    return {
        "mse": means["estimate"].item(),
        "raw_mse": means["raw"].item(),
        "smoothed_mse": means["smoothed"].item(),
        "coverage": means["coverage"].item(),
        "coverage_before": means["coverage_before"].item(),
        "coverage_within": means["coverage_within"].item(),
        "days": len(days),
        "days_better": int(np.less(losses, naive_losses).sum()),
        "p": p_of_less(losses, naive_losses),
        "cumulative_rmse": np.sqrt(squares / np.maximum(counts, 1)).round(4).tolist(),
    }
