"""The band around a forecast: how many of a random walk's deviations held the fix on earlier days, by time left."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.fix.window import WATCHED

COVERAGE = 0.9
GAUSSIAN = NormalDist().inv_cdf((1 + COVERAGE) / 2)
_RECENT_DAYS = 120
_DAYS_TO_NARROW = 10  # the band below a random walk's
# The market changes fastest in the window, so its parts are short.
_SHARES_OF_THE_WINDOW = (0, 1 / 15, 0.2, 0.4, 0.6, 0.8, 1)
_SHARES_OF_THE_WAIT = (1 / 3, 1)
Band = list[list[float]]  # rising seconds left, then the band's half width at each


def _edges(half: int) -> Floats:
    within = 2 * half * np.array(_SHARES_OF_THE_WINDOW)
    return np.concatenate([within, 2 * half + (WATCHED - half) * np.array(_SHARES_OF_THE_WAIT)])


def _quantiles(days: Sequence[pl.DataFrame], estimate: str, edges: Floats) -> Floats:
    """Errors count by size alone, since a few days would otherwise give the band their own lean."""
    error = (pl.col("fix") - pl.col(estimate)).abs() / pl.col("naive_sd")
    rows = pl.concat(day.filter(pl.col("naive_sd") > 0).select("seconds_left", error=error) for day in days)
    parts = edges[1:-1].searchsorted(rows["seconds_left"].to_numpy())
    errors = rows["error"].to_numpy()
    # A sample's quantile covers less of new data. The rows of a part are worth about two draws a day.
    level = min(1, COVERAGE * (1 + 1 / (2 * len(days))))
    by_part = (errors[parts == part] for part in range(len(edges) - 1))
    return np.array([np.quantile(values, level) if len(values) else GAUSSIAN for values in by_part])


def fit_band(days: Sequence[pl.DataFrame], held: Sequence[pl.DataFrame], half: int) -> Band:
    """Size the naive estimate's band on the latest ``days``.

    A model's ``estimate`` on ``held`` days, if there are any, scales that band by how its errors compare.
    """
    edges = _edges(half)
    widths = _quantiles(days[-_RECENT_DAYS:], "naive", edges)
    if held:
        widths *= (_quantiles(held, "estimate", edges) + 1e-9) / (_quantiles(held, "naive", edges) + 1e-9)
    if len(held or days) < _DAYS_TO_NARROW:
        widths = np.maximum(widths, GAUSSIAN)
    return [((edges[1:] + edges[:-1]) / 2).tolist(), widths.tolist()]
