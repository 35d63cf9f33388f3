"""The lagged Hayashi-Yoshida correlation. A positive lag means that the first series leads."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from tickloom.compiled import Floats, Ints, compiled_in_place
from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.series import Series

_PARTS = 24  # of a day, whose scatter shows how sure a profile is
_BLOCK = 2048  # intervals that all lags go over while they are in the cache


@dataclass(frozen=True)
class LagProfile:
    """The correlation of two series at each lag.

    Attributes:
        lags: Rising lags in nanoseconds, which lie evenly around 0.
        correlations: The correlation at each of them.
        parts: What each stretch of time adds to the correlations, a row for each.
    """

    lags: Ints
    correlations: Floats
    parts: Floats | None = None

    @property
    def best(self) -> int:
        """The place of the strongest correlation. Of equals, the lag nearest to 0."""
        strength = np.abs(self.correlations).round(13)
        return int(np.lexsort((np.abs(self.lags), -strength))[0])

    @property
    def ratio(self) -> float | None:
        """The lead-lag ratio: the squared correlations at positive lags over those at negative ones."""
        ahead = float((self.correlations[self.lags > 0] ** 2).sum())
        behind = float((self.correlations[self.lags < 0] ** 2).sum())
        return ahead / behind if behind else None


def lag_grid(max_lag: int, step: int) -> Ints:
    """Return evenly spaced lags around 0, for ``lag_profile``.

    Args:
        max_lag: The limit on either side, in nanoseconds.
        step: The distance between two lags, in nanoseconds.

    Returns:
        The multiples of ``step`` from ``-max_lag`` to ``max_lag``, rising.
    """
    return np.arange(-(max_lag // step), max_lag // step + 1, dtype=np.int64) * step


def lag_profile(days: Iterable[tuple[Series, Series]], lags: Ints) -> LagProfile:
    """Correlate two series' price changes at each lag, pooled over days.

    Args:
        days: The first and the second series of each day. No change is measured across days, and a day on which
            the two do not overlap is left out.
        lags: Rising lags in nanoseconds, as from ``lag_grid``. At a positive lag the first series leads.

    Returns:
        The Hayashi-Yoshida correlation at each lag.

    Raises:
        NotEnoughDataError: If the series overlap on no day, or one of them never changes.
    """
    parts = []
    variances = np.zeros(2)
    threads = min(os.cpu_count() or 1, 8)
    with ThreadPoolExecutor(threads) as pool:
        for first, second in days:
            if not _overlap(first, second):
                continue
            variances += [(np.diff(series.prices) ** 2).sum() for series in (first, second)]
            # The sentinels spare the compiled loop its checks of bounds.
            times = np.concatenate([[-(2**62)], second.ts, [2**62] * 2])
            prices = np.pad(second.prices, (1, 2), "edge")
            moved = np.flatnonzero(np.diff(first.prices))
            changes = np.diff(first.prices)
            jobs = []
            for rows in np.array_split(moved, min(_PARTS, max(1, len(moved)))):
                parts.append(np.zeros(len(lags)))
                intervals = first.ts[rows], first.ts[rows + 1], changes[rows]
                jobs.append(pool.submit(_add_covariances, *intervals, times, prices, lags, parts[-1]))
            for job in jobs:
                job.result()
    if not parts:
        raise NotEnoughDataError("the two series do not overlap in time")
    if not variances.all():
        raise NotEnoughDataError(f"the {'second' if variances[0] else 'first'} series never changes")
    shares = np.array(parts) / np.sqrt(variances.prod())
    return LagProfile(lags, shares.sum(axis=0), shares)


def _overlap(first: Series, second: Series) -> bool:
    if min(len(first.ts), len(second.ts)) < 2:
        return False
    return bool(max(first.ts[0], second.ts[0]) < min(first.ts[-1], second.ts[-1]))


@compiled_in_place
def _add_covariances(
    starts: Ints, ends: Ints, changes: Floats, times: Ints, prices: Floats, lags: Ints, out: Floats
) -> None:
    """The second series' changes that overlap an interval add up to the difference of two prices."""
    one = np.uint64(1)
    for block in range(0, len(starts), _BLOCK):
        for lag_index, lag in enumerate(lags):
            row = np.uint64(np.searchsorted(times, starts[block] + lag))
            total = 0.0
            for interval in range(np.uint64(block), np.uint64(min(block + _BLOCK, len(starts)))):
                start = starts[interval] + lag
                end = ends[interval] + lag
                while times[row] <= start:
                    row += one
                before = prices[row - one]
                while times[row + one] < end:
                    row += one
                row += np.uint64(times[row] < end)
                total += changes[interval] * (prices[row] - before)
            out[lag_index] += total
