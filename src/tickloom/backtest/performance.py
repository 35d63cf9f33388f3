"""The figures of one run, from its days and its round trips."""

import math
from statistics import NormalDist
from typing import cast

import numpy as np
import polars as pl

from tickloom.backtest.record import Performance
from tickloom.compiled import Floats

TRADING_DAYS = 252
_LEAST_DAYS = 3


def deflated_sharpe(profits: Floats, trials: int) -> float:
    """Return Bailey and López de Prado's probability that the Sharpe ratio beats the best of ``trials`` by luck.

    The trials' ratios are taken to vary as those of strategies with no skill would.
    """
    normal = NormalDist()
    days = len(profits)
    scaled = (profits - profits.mean()) / profits.std()
    ratio = profits.mean() / profits.std(ddof=1)
    by_luck = 0.0
    if trials > 1:
        quantiles = normal.inv_cdf(1 - 1 / trials), normal.inv_cdf(1 - 1 / (trials * math.e))
        by_luck = float(np.dot([1 - np.euler_gamma, np.euler_gamma], quantiles)) / math.sqrt(days - 1)
    variance = 1 - (scaled**3).mean() * ratio + ((scaled**4).mean() - 1) / 4 * ratio**2
    return normal.cdf((ratio - by_luck) * math.sqrt((days - 1) / max(variance, 1e-12)))


def drawdowns(profits: Floats) -> Floats:
    """Return how far the running total lies below its highest so far, counting the start."""
    equity = np.cumsum(profits)
    return np.maximum.accumulate(np.maximum(equity, 0)) - equity


def slower_earns_less(days: pl.DataFrame, multiplier: float) -> float | None:
    """Return the one-sided Kolmogorov-Smirnov p-value that the daily profits at the next lower latency are higher."""
    from scipy.stats import ks_2samp

    lower = days.filter(pl.col("latency_multiplier") < multiplier)["latency_multiplier"].max()
    if lower is None or days["date"].n_unique() < _LEAST_DAYS:
        return None

    def daily_profits(latency_multiplier: object) -> Floats:
        rows = days.filter(latency_multiplier=latency_multiplier)
        return rows.group_by("date").agg(pl.col("net").sum().round(6))["net"].to_numpy()

    return float(ks_2samp(daily_profits(lower), daily_profits(multiplier), "less").pvalue)


def figures(days: pl.DataFrame, trips: pl.DataFrame, trials: int) -> Performance:
    """Sum up a run from its rows of ``backtests`` and ``round_trips``. ``trials`` deflates the Sharpe ratio."""
    daily = days.group_by("date").agg(pl.col("net").sum()).sort("net", "date")
    profits = daily["net"].to_numpy()
    net = pl.col("net")
    gross = pl.col("gross")
    has_ratio = len(profits) >= _LEAST_DAYS and profits.std() > 0
    of_trips = trips.select(
        gross_profit=gross.clip(0).sum(),
        loss=gross.clip(upper_bound=0).sum(),
        winners=(net > 0).sum(),
        share_won=(net > 0).mean(),
        mean_size=pl.col("size").mean(),
        mean_net=net.mean(),
        mean_win=net.filter(net > 0).mean(),
        mean_loss=net.filter(net <= 0).mean(),
        mean_seconds=(pl.col("end_ts") - pl.col("start_ts")).cast(pl.Int64).mean() / 1e9,
        share_taking=pl.col("took_liquidity").mean(),
        left_open=(~pl.col("is_closed")).sum(),
    )
    totals = days.select(pl.col("trades", "gross", "fees", "rebates", "net", "orders", "rejected").sum())
    quote_faults = pl.col("^.*_quotes$")
    faults_and_inventory = days.select(
        pl.when(quote_faults.count() > 0).then(quote_faults.sum()),
        long_inventory=pl.col("open_value").clip(0).sum(),
        short_inventory=pl.col("open_value").clip(upper_bound=0).sum().abs(),
    )
    trip_profits = trips.sort("end_ts")["net"].to_numpy()
    performance = {
        **totals.row(0, named=True),
        **of_trips.row(0, named=True),
        **faults_and_inventory.row(0, named=True),
        "days": len(profits),
        "mean_day": float(profits.mean()),
        "median_day": float(np.median(profits)),
        "best_day": float(profits[-1]),
        "best_date": str(daily["date"][-1]),
        "worst_day": float(profits[0]),
        "worst_date": str(daily["date"][0]),
        "drawdown": float(drawdowns(trip_profits).max(initial=0)),
        "sharpe": float(profits.mean() / profits.std(ddof=1) * math.sqrt(TRADING_DAYS)) if has_ratio else None,
        "deflated_sharpe": deflated_sharpe(profits, trials) if has_ratio else None,
    }
    return cast(Performance, performance)
