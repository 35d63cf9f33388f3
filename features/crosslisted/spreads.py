"""The long and the short relative spread, which are 1 when two listings are priced alike."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.features.crosslisted.columns import FAULTS
from tickloom.lake.frames import NANOSECONDS

_LEAST_ROWS_TO_TEST = 100
_MOST_ROWS_TO_TEST = 25_000
_ADF_LAGS = 10
_MOMENTS = 100
# Both are logarithms.
_FAR = 0.2  # of a spread
_TELLING_RATE = 0.005


class Stationarity(TypedDict):
    """A pair's counts of rows and faults, and each spread's test. A spread that is too short or constant has none."""

    rows: int
    missing: int
    crossed: int
    stale: int
    adf_long: NotRequired[float]
    p_long: NotRequired[float]
    adf_short: NotRequired[float]
    p_short: NotRequired[float]


def _prevailing(quotes: pl.DataFrame, times: Ints, max_age: int) -> pl.DataFrame:
    """Return the last quote at or before each time, with its fault if it has one."""
    rows = pl.Series(quotes["ts"].cast(pl.Int64).to_numpy().searchsorted(times, "right") - 1).replace(-1, None)
    bid = pl.col("bid")
    ask = pl.col("ask")
    faults = {
        "missing": ~(pl.min_horizontal(bid.fill_null(0), ask.fill_null(0)) > 0),
        "crossed": bid > ask,
        "stale": pl.Series(times) - pl.col("ts").cast(pl.Int64) > max_age,
    }
    fault = pl.coalesce(pl.when(faults[name]).then(pl.lit(name)) for name in FAULTS)
    return quotes.select(pl.col("ts", "bid", "ask").gather(rows)).select(bid, ask, fault=fault)


def inverted(quotes: pl.DataFrame) -> pl.DataFrame:
    """Turn an exchange rate's quotes the other way round."""
    return quotes.select("ts", bid=1 / pl.col("ask").replace(0, None), ask=1 / pl.col("bid").replace(0, None))


def relative_spreads(
    legs: Sequence[pl.DataFrame], ratio: float, times: Ints, warm_until: int, max_age: int
) -> pl.DataFrame:
    """Take the quotes of the first listing, of the second, and of the exchange rate if there is one.

    The equilibrium ``tau`` is the mean so far, from the end of the warm-up on. A row with a fault has no spread.
    """
    first, second, *rates = (_prevailing(quotes, times, max_age) for quotes in legs)
    rate_bid = pl.lit(rates[0]["bid"] if rates else 1.0)
    rate_ask = pl.lit(rates[0]["ask"] if rates else 1.0)
    is_sound = pl.col("fault").is_null()
    rows = pl.DataFrame({"ts": times})
    rows = rows.with_columns(fault=pl.coalesce(leg["fault"] for leg in (first, second, *rates))).with_columns(
        rate=(rate_bid + rate_ask) / 2,
        gamma_long=pl.when(is_sound).then(pl.lit(second["ask"] / first["bid"]) / ratio / rate_bid),
        gamma_short=pl.when(is_sound).then(pl.lit(second["bid"] / first["ask"]) / ratio / rate_ask),
    )
    gammas = {f"tau_{side}": pl.col(f"gamma_{side}") for side in ("long", "short")}
    return rows.with_columns(
        pl.col("ts").cast(NANOSECONDS),
        **{
            name: pl.when(pl.col("ts") >= warm_until).then((gamma.cum_sum() / gamma.cum_count()).forward_fill())
            for name, gamma in gammas.items()
        },
    )


def prices_at_once(legs: Sequence[pl.DataFrame], period: tuple[int, int]) -> tuple[float, float] | None:
    """Return the second listing's price over the first's, and the rate, as their medians at the same moments."""
    times = np.linspace(*period, _MOMENTS, endpoint=False).astype(np.int64)
    spreads = relative_spreads(legs, 1, times, period[0], period[1] - period[0]).drop_nulls("gamma_long")
    implied = (pl.col("gamma_long") + pl.col("gamma_short")) / 2 * pl.col("rate")
    return spreads.select(implied.median(), pl.col("rate").median()).row(0) if spreads.height else None


def is_inverted(implied: float, rate: float) -> bool | None:
    """Say whether a rate's inverse is nearer to what two listings' prices imply, or None if it is too near 1."""
    if abs(math.log(rate)) < _TELLING_RATE:
        return None
    return abs(math.log(implied * rate)) < abs(math.log(implied / rate))


def mismatch(gamma: float, first: str, second: str) -> str | None:
    """Say what is wrong with two listings whose usual spread is far from 1."""
    if abs(math.log(gamma)) > _FAR:
        return f"{first} and {second} differ by a factor of {gamma:.4g}; check the pair's ratio and rate"
    return None


def stationarity(spreads: pl.DataFrame) -> Stationarity:
    """Count the faults, and test each spread for a unit root with the augmented Dickey-Fuller test."""
    from statsmodels.tsa.stattools import adfuller

    result: dict[str, Any] = {"rows": spreads.height} | {name: (spreads["fault"] == name).sum() for name in FAULTS}
    for side in ("long", "short"):
        values = spreads[f"gamma_{side}"].drop_nulls().to_numpy()
        values = values[:: 1 + len(values) // _MOST_ROWS_TO_TEST]
        if len(values) >= _LEAST_ROWS_TO_TEST and np.ptp(values):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                statistic, p, *_ = adfuller((values - values.mean()) / values.std(), _ADF_LAGS, autolag=None)
            result |= {f"adf_{side}": float(statistic), f"p_{side}": float(p)}
    return cast(Stationarity, result)
