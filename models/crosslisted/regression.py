"""Daily profit on market conditions, with Newey and West's errors."""

import math
from typing import TypedDict

import polars as pl

from tickloom.errors import NotEnoughDataError

_DAYS_FOR_A_TERM = 2


class Regression(TypedDict):
    """A fitted regression. ``lags`` are those of its Newey-West errors."""

    days: int
    lags: int
    adjusted_r2: float
    terms: list[tuple[str, float, float, float]]  # name, coefficient, standard error and p-value


def explain(days: pl.DataFrame) -> Regression:
    """Regress ``profit`` on the other columns that vary. Rows are days in order."""
    from statsmodels.regression.linear_model import OLS

    days = days.drop_nulls()
    terms = [name for name in days.columns if name != "profit" and days[name].n_unique() > 1]
    needed = _DAYS_FOR_A_TERM * days.width
    if days.height < needed:
        raise NotEnoughDataError(f"the regression needs {needed} days, and has {days.height}")
    lags = math.floor(4 * (days.height / 100) ** (2 / 9))
    design = days.select(pl.repeat(1.0, pl.len()).alias("constant"), *terms)
    scales = design.select(pl.all().abs().max()).to_numpy()[0]  # volumes and spreads differ by many digits
    fit = OLS(days["profit"].to_numpy(), design.to_numpy() / scales).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    found = zip(design.columns, fit.params / scales, fit.bse / scales, fit.pvalues, strict=True)
    return {"days": days.height, "lags": lags, "adjusted_r2": float(fit.rsquared_adj), "terms": list(found)}
