"""What the literature reports around the fix: drift into the window, reversal after it, and larger month ends."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats

_LEAST_DAYS = 10


class Estimate(NamedTuple):
    """A mean across days, with its 95% interval."""

    days: int
    mean: float
    low: float
    high: float


def mean_of(values: Floats) -> Estimate | None:
    """Return None for too few days."""
    from scipy.stats import t

    if len(values) < _LEAST_DAYS:
        return None
    mean = float(values.mean())
    margin = float(t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values)))
    return Estimate(len(values), mean, mean - margin, mean + margin)


def patterns(moves: pl.DataFrame) -> dict[str, dict[bool, Estimate | None]]:
    """Measure each pattern in pips on rows of ``moves_fix``, for month ends (True) and other days (False).

    ``drift`` is what following the earlier move earns in the window, and ``reversal`` what opposing the move up to
    the window's end earns after it. ``size`` is that move, whichever its direction.
    """
    until_the_end = pl.col("before_pips") + pl.col("during_pips")
    measures = {
        "drift": pl.col("before_pips").sign() * pl.col("during_pips"),
        "reversal": -until_the_end.sign() * pl.col("after_pips"),
        "size": until_the_end.abs(),
    }
    return {
        name: {
            is_end: mean_of(moves.filter(is_month_end=is_end).select(measure).to_series().drop_nulls().to_numpy())
            for is_end in (False, True)
        }
        for name, measure in measures.items()
    }
