"""The long and the short relative spread, which are 1 when two listings are priced alike."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.features.crosslisted.columns import FAULTS
from tickloom.lake.frames import NANOSECONDS

_LEAST_ROWS_TO_TEST, _MOST_ROWS_TO_TEST = 100, 25_000
_ADF_LAGS = 10
_FAR, _TELLING = 0.2, 0.02  # logarithms of a spread


def _prevailing(quotes: pl.DataFrame, times: Ints, max_age: int) -> pl.DataFrame:
    """Return the last quote at or before each time, with its fault if it has one."""
    rows = pl.Series(quotes["ts"].cast(pl.Int64).to_numpy().searchsorted(times, "right") - 1).replace(-1, None)
    bid, ask = pl.col("bid"), pl.col("ask")
    faults = {
        "missing": ~(pl.min_horizontal(bid.fill_null(0), ask.fill_null(0)) > 0),
        "crossed": bid > ask,
        "stale": pl.Series(times) - pl.col("ts").cast(pl.Int64) > max_age,
    }
    fault = pl.coalesce(pl.when(faults[name]).then(pl.lit(name)) for name in FAULTS)
    return quotes.select(pl.col("ts", "bid", "ask").gather(rows)).select(bid, ask, fault=fault)


def relative_spreads(
    legs: Sequence[pl.DataFrame], ratio: float, times: Ints, warm_until: int, max_age: int
) -> pl.DataFrame:
    """Take the quotes of the first listing, of the second, and of the exchange rate if there is one.

    The equilibrium ``tau`` is the mean so far, from the end of the warm-up on. A row with a fault has no spread.
    """
    first, second, *rates = (_prevailing(quotes, times, max_age) for quotes in legs)
    rate_bid, rate_ask = (pl.lit(rates[0][side] if rates else 1.0) for side in ("bid", "ask"))
    is_sound, rows = pl.col("fault").is_null(), pl.DataFrame({"ts": times})
    rows = rows.with_columns(fault=pl.coalesce(own["fault"] for own in (first, second, *rates))).with_columns(
        rate=(rate_bid + rate_ask) / 2,
        gamma_long=pl.when(is_sound).then(pl.lit(second["ask"] / first["bid"]) / ratio / rate_bid),
        gamma_short=pl.when(is_sound).then(pl.lit(second["bid"] / first["ask"]) / ratio / rate_ask),
    )
    gammas = {f"tau_{side}": pl.col(f"gamma_{side}") for side in ("long", "short")}
    return rows.with_columns(
        pl.col("ts").cast(NANOSECONDS),
        **{
            name: pl.when(pl.col("ts") >= warm_until).then((own.cum_sum() / own.cum_count()).forward_fill())
            for name, own in gammas.items()
        },
    )


def mismatch(gamma: float, rate: float, names: Sequence[str]) -> str | None:
    """Say what is wrong with a pair whose usual spread is far from 1. ``names`` are of its legs."""
    off, pair = abs(math.log(gamma)), " and ".join(names[:2])
    if off > _TELLING and abs(math.log(gamma * rate**2)) < off / 2:
        return (
            f"{names[2]} is quoted the wrong way round for {pair}: it is {rate:.4g}, and their prices imply "
            f"{gamma * rate:.4g}. It must price the home currency in the other, so swap home and away"
        )
    return f"{pair} differ by a factor of {gamma:.4g}; check the pair's ratio and rate" if off > _FAR else None


def stationarity(spreads: pl.DataFrame) -> dict[str, Any]:
    """Count the faults, and test each spread for a unit root with the augmented Dickey-Fuller test."""
    from statsmodels.tsa.stattools import adfuller

    found: dict[str, Any] = {"rows": spreads.height} | {name: (spreads["fault"] == name).sum() for name in FAULTS}
    for side in ("long", "short"):
        values = spreads[f"gamma_{side}"].drop_nulls().to_numpy()
        values = values[:: 1 + len(values) // _MOST_ROWS_TO_TEST]
        if len(values) >= _LEAST_ROWS_TO_TEST and np.ptp(values):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                statistic, p, *_ = adfuller((values - values.mean()) / values.std(), _ADF_LAGS, autolag=None)
            found |= {f"adf_{side}": float(statistic), f"p_{side}": float(p)}
    return found
