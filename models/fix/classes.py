"""Whether the fix will be down, static or up, by a fixed threshold or by one that shrinks with the variance."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.models.fix.band import GAUSSIAN
from tickloom.models.fix.forecast import NAIVE, Forecast, hold_back, network_values
from tickloom.models.fix.networks import Network
from tickloom.settings import FixSettings

CLASSES = ("down", "static", "up")
THRESHOLDS = ("fixed", "shrinking")
CLASSIFIERS = {"network": "lstm:signals", "thesis": "lstm:book_naive"}
_A_THIRD = NormalDist().inv_cdf(2 / 3)


def _static_range(threshold: str, settings: FixSettings) -> tuple[pl.Expr, pl.Expr]:
    """Return its middle and its half width."""
    if threshold == "fixed":
        return pl.col("mid"), settings.class_pips * pl.col("pip")
    return pl.col("naive"), (_A_THIRD * pl.col("naive_sd")).fill_null(np.inf) + 1e-6 * pl.col("pip")


def class_of(value: pl.Expr, threshold: str, settings: FixSettings) -> pl.Expr:
    """The thesis's threshold is pips from the mid. The shrinking one parts a random walk's outcomes in thirds."""
    middle, limit = _static_range(threshold, settings)
    return 1 + (value - middle > limit).cast(pl.Int64) - (value - middle < -limit).cast(pl.Int64)


def likeliest_class(forecast: Forecast, day: pl.DataFrame, threshold: str, settings: FixSettings) -> Ints:
    """Read a forecast and its band as a normal distribution of the fix."""
    from scipy.special import ndtr

    middle, limit = _static_range(threshold, settings)
    deviation = ((pl.col("high") - pl.col("estimate")) / GAUSSIAN).fill_null(0) + 1e-9 * pl.col("pip")
    gap = pl.col("estimate") - middle
    rows = day.hstack(forecast.predict(day)).select(down=(-limit - gap) / deviation, up=(gap - limit) / deviation)
    down, up = ndtr(rows.to_numpy()).T
    classes: Ints = np.argmax([down, 1 - down - up, up], axis=0)
    return classes


def confusion(
    threshold: str, days: Sequence[pl.DataFrame], tested: Sequence[pl.DataFrame], settings: FixSettings
) -> dict[str, list[list[int]]]:
    """Count true classes in rows and forecast ones in columns.

    The forecasters are both networks, the class in which the naive estimate lies, and the likeliest in its ``band``.
    """
    label = class_of(pl.col("fix"), threshold, settings)
    naive_label = class_of(pl.col("naive"), threshold, settings)
    truth, naive = pl.concat(tested).select(truth=label, naive=naive_label).to_numpy().T
    thesis = Network.fit(CLASSIFIERS["thesis"], *hold_back(days), label, network_values(settings, {}))
    forecasts = {"thesis": np.concatenate([thesis.predict(day).argmax(axis=1) for day in tested]), "naive": naive}
    for forecaster, name in (("network", CLASSIFIERS["network"]), ("band", NAIVE)):
        forecast = Forecast.fit(name, days, settings, {})
        forecasts[forecaster] = np.concatenate([likeliest_class(forecast, day, threshold, settings) for day in tested])
    return {
        forecaster: np.bincount(3 * truth + classes, minlength=9).reshape(3, 3).tolist()
        for forecaster, classes in forecasts.items()
    }
