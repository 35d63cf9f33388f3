"""The test behind a promotion: has a challenger gained on a rival by more than luck, given how often it is asked?

The evidence is a frame of blocks of time, in order. ``rows`` counts a block's rows, and each rival has a column with
the sum of the challenger's gains on it.
"""

import numpy as np
import polars as pl

from tickloom.compiled import Floats

FIRST_LEVEL = 0.01
KEYS = ("date", "start", "end", "rows")
LEAST_BLOCKS = 5
_BLOCKS_A_DAY = 12
_DAYS_AS_UNITS = 10  # with so many, whole days are the units of the test
_MOST_STRETCHES = 20
_WINDOW_DAYS = (5, 20, 80, 250)
_CHECKS_AT_THE_FLOOR = 250
_MOST_AUTOCORRELATION = 0.9


def level_of(check: int, first_level: float = FIRST_LEVEL) -> float:
    """Return the p-value that a model's n-th check since its last promotion must stay under.

    The levels of two checks on each of 365 nights add up to under five times the first.
    """
    return first_level * max(1 / check**2, 1 / _CHECKS_AT_THE_FLOOR)


def blocks_of(gains: pl.DataFrame, least_length: int) -> pl.DataFrame:
    """Sum rows with ``date`` and ``ts`` into blocks of time, which all symbols share."""
    ts = pl.col("ts").cast(pl.Int64)
    since = ts - ts.min().over("date")
    length = ((since.max().over("date") + _BLOCKS_A_DAY) // _BLOCKS_A_DAY).clip(least_length)
    blocks = gains.group_by("date", block=since // length).agg(
        pl.exclude("ts").sum(), start=ts.min(), end=ts.max(), rows=pl.len().cast(pl.Int64)
    )
    return blocks.select(*KEYS, pl.exclude(*KEYS, "block")).sort("date", "start")


def extended(earlier: pl.DataFrame | None, latest: pl.DataFrame) -> pl.DataFrame:
    """Put a check's blocks after those of earlier checks. No time counts twice."""
    if earlier is None or earlier.columns != latest.columns:
        return latest
    kept = earlier.filter(pl.col("end") < latest["start"].min())
    return pl.concat([_last_days(kept, max(_WINDOW_DAYS)), latest])


def p_of_gain(evidence: pl.DataFrame, rival: str, latest_blocks: int, luck: float) -> float | None:
    """Test the latest check's blocks and several longer windows, and pay for taking the best by Bonferroni's rule.

    ``luck`` is how far one day's gain may stray by chance, however many rows the day has. It serves windows that
    have too few days to show this themselves.
    """
    windows = [evidence.tail(latest_blocks), *(_last_days(evidence, days) for days in _WINDOW_DAYS)]
    distinct = {window.height: window for window in windows if window.height >= max(latest_blocks, LEAST_BLOCKS)}
    if not distinct:
        return None
    p_values = []
    for window in distinct.values():
        earlier = _daily_residuals(evidence.head(evidence.height - window.height), rival)
        p_values.append(_p_in(window, rival, luck, earlier))
    return min(1.0, len(p_values) * min(p_values))


def _daily_residuals(blocks: pl.DataFrame, rival: str) -> Floats:
    days = blocks.group_by("date", maintain_order=True).agg(gain=pl.col(rival).sum() / pl.col("rows").sum())
    return days.select(pl.col("gain") - pl.col("gain").mean()).to_series().to_numpy()


def _last_days(blocks: pl.DataFrame, days: int) -> pl.DataFrame:
    return blocks.filter(pl.col("date").rank("dense", descending=True) <= days)


def _p_in(window: pl.DataFrame, rival: str, luck: float, earlier: Floats) -> float:
    """A one-sided t-test across long stretches of time, whose variance grows if neighbouring ones are alike.

    The variance is at least what the residuals of the ``earlier`` days suggest.
    """
    from scipy.stats import t

    days = window["date"].n_unique()
    is_by_days = days >= _DAYS_AS_UNITS
    units = window["date"].rle_id().to_numpy().astype(int) if is_by_days else np.arange(window.height)
    unit_count = int(units[-1]) + 1
    count = min(unit_count, _MOST_STRETCHES if is_by_days else _BLOCKS_A_DAY)
    stretches = units * count // unit_count
    rows = np.bincount(stretches, window["rows"].to_numpy())
    gains = np.bincount(stretches, window[rival].to_numpy())
    mean = gains.sum() / rows.sum()
    residuals = (gains - mean * rows) / rows.sum()
    variance = residuals @ residuals * count / (count - 1) * _inflation(residuals)
    if not is_by_days:
        variance += luck**2 / days
    if len(earlier) >= _DAYS_AS_UNITS:
        variance = max(variance, earlier.var(ddof=1) * _inflation(earlier) / days)
    if not variance:
        return float(mean <= 0)
    return float(t.sf(mean / variance**0.5, count - 1))


def _inflation(residuals: Floats) -> float:
    """Return the factor on a mean's variance under a first-order autoregression."""
    if not residuals.any():
        return 1.0
    measured = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    # Kendall's correction: a short series understates its autocorrelation.
    correlation = np.clip(measured + (1 + 3 * measured) / len(residuals), 0, _MOST_AUTOCORRELATION)
    return float((1 + correlation) / (1 - correlation))
