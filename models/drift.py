"""How far a feature has moved from its training window, by the population stability index (PSI)."""

from typing import TypedDict

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints

_BINS = 10
_MAX_STRETCHES = 10
LARGE_PSI = 0.25


class FeatureDrift(TypedDict):
    """One feature's PSI against the training rows, and its median in both periods."""

    feature: str
    psi: float
    usual_psi: float
    drifted: bool
    training_median: object
    median: object


def _shares(counts: Ints) -> Floats:
    """Half a row in every bin keeps an empty one finite."""
    padded = counts + 0.5
    shares: Floats = padded / padded.sum()
    return shares


def _index(counts: Ints, other: Ints) -> float:
    used = counts + other > 0
    first = _shares(counts[used])
    second = _shares(other[used])
    return float((second - first) @ np.log(second / first))


def _psi(trained: Floats, later: Floats) -> tuple[float, float]:
    known = trained[~np.isnan(trained)]
    edges = np.unique(np.quantile(known, np.arange(1, _BINS) / _BINS)) if len(known) else np.empty(0)
    # A value on an edge has a bin of its own, so that a nearly constant feature can still move either way.
    missing = 2 * len(edges) + 1

    def count(values: Floats) -> Ints:
        bins = np.searchsorted(edges, values, "left") + np.searchsorted(edges, values, "right")
        return np.bincount(np.where(np.isnan(values), missing, bins), minlength=missing + 1)

    whole = count(trained)
    stretch_count = min(max(2, len(trained) // len(later)), _MAX_STRETCHES)
    stretches = [count(stretch) for stretch in np.array_split(trained, stretch_count)]
    usual = max(_index(whole - stretch, stretch) for stretch in stretches)
    return _index(whole, count(later)), usual


def drift(trained: pl.DataFrame, later: pl.DataFrame) -> list[FeatureDrift]:
    """Compare each column of later rows with the training rows, which are in time order.

    Market features wander, so a fixed bar alone would flag most of them. ``usual_psi`` is the largest PSI of a
    like stretch of the training rows against the rest, and a feature has drifted at twice that.
    """
    if not trained.height or not later.height:
        return []
    rows: list[FeatureDrift] = []
    for name in trained.columns:
        psi, usual = _psi(trained[name].to_numpy(), later[name].to_numpy())
        rows.append(
            {
                "feature": name,
                "psi": psi,
                "usual_psi": usual,
                "drifted": psi > max(LARGE_PSI, 2 * usual),
                "training_median": trained[name].median(),
                "median": later[name].median(),
            }
        )
    return rows
