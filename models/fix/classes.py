"""Whether the fix will be down, static or up, by a fixed threshold or by one that shrinks with the variance."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from tickloom.models.fix.forecast import hold_back, network_values
from tickloom.models.fix.networks import Network
from tickloom.settings import FixSettings

CLASSES = ("down", "static", "up")
THRESHOLDS = ("fixed", "shrinking")
_A_THIRD = NormalDist().inv_cdf(2 / 3)


def class_of(value: pl.Expr, threshold: str, settings: FixSettings) -> pl.Expr:
    """The thesis's threshold is pips from the mid. The shrinking one parts a random walk's outcomes in thirds."""
    if threshold == "fixed":
        gap = value - pl.col("mid")
        limit = settings.class_pips * pl.col("pip")
    else:
        gap = value - pl.col("naive")
        limit = (_A_THIRD * pl.col("naive_sd")).fill_null(np.inf) + 1e-6 * pl.col("pip")
    return 1 + (gap > limit).cast(pl.Int64) - (gap < -limit).cast(pl.Int64)


def confusion(
    name: str, threshold: str, days: Sequence[pl.DataFrame], tested: Sequence[pl.DataFrame], settings: FixSettings
) -> dict[str, list[list[int]]]:
    """Count true classes in rows and forecast ones in columns, for a network and for the naive estimate."""
    label = class_of(pl.col("fix"), threshold, settings)
    network = Network.fit(name, *hold_back(days), label, network_values(settings, {}))
    naive_label = class_of(pl.col("naive"), threshold, settings)
    truth, naive = pl.concat(tested).select(truth=label, naive=naive_label).to_numpy().T
    forecasts = {"network": np.concatenate([network.predict(day).argmax(axis=1) for day in tested]), "naive": naive}
    return {
        forecaster: np.bincount(3 * truth + classes, minlength=9).reshape(3, 3).tolist()
        for forecaster, classes in forecasts.items()
    }
