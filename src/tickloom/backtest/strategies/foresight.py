"""An upper bound: the most that market orders of one size can earn, with the day's quotes known beforehand."""

import numpy as np
import polars as pl

from tickloom.backtest.listing import Listing
from tickloom.backtest.strategies.forecast import LAGGER
from tickloom.backtest.strategy import Strategy
from tickloom.backtest.trader import BUY, SELL, Kind, Market, market_order, top, wake_at
from tickloom.compiled import Array, Floats, Ints, compiled, compiled_in_place

PARAMETERS = {"lots": 1, "least_move_in_spreads": 0}
_EPSILON = 1e-10
_POSITIONS = 3  # short, flat and long


def dealable(quotes: pl.DataFrame, listing: Listing, size: float) -> pl.DataFrame:
    """Give each instant's last quote what a unit ``costs`` and ``brings`` after fees, and how often ``size`` fits."""
    costs = listing.costs

    def fee(price: str) -> pl.Expr:
        return (
            pl.col(price) * costs.taker_fee / 1e4
            if costs.fee_unit == "bps"
            else pl.lit(costs.taker_fee / costs.multiplier)
        )

    def fits(side: str) -> pl.Expr:
        return ((pl.col(f"{side}_size") / size + _EPSILON).floor() * is_sound).fill_null(0)

    is_sound = pl.col("bid") <= pl.col("ask")
    last = quotes.with_columns(pl.col("ts").cast(pl.Int64)).unique("ts", keep="last", maintain_order=True)
    return last.select(
        "ts",
        spread=pl.col("ask") - pl.col("bid"),
        costs=pl.col("ask") + fee("ask"),
        brings=pl.col("bid") - fee("bid"),
        can_buy=fits("ask"),
        can_sell=fits("bid"),
    )


def best_orders(quotes: pl.DataFrame) -> pl.DataFrame:
    """Return the ``ts`` and the signed ``units`` of the orders that earn most, from flat to flat."""

    def newly(units: str, price: str) -> pl.Expr:
        """What an order has taken stays gone, so each unit on offer counts once: when it appears."""
        most = pl.col(units).cum_max().over(pl.col(price).rle_id())
        return most - pl.when(pl.col(price) == pl.col(price).shift()).then(most.shift()).otherwise(0)

    offers = quotes.select("costs", "brings", newly("can_buy", "costs"), newly("can_sell", "brings"))
    terms = offers.to_numpy(order="c", writable=True)
    came_from = np.empty((quotes.height, _POSITIONS), np.int8)
    positions = np.empty(quotes.height, np.int64)
    _find_positions(terms, np.array([[-np.inf, 0, -np.inf]] * 2), came_from, positions)
    return quotes.select("ts", units=np.diff(positions, prepend=0)).filter(pl.col("units") != 0)


@compiled_in_place
def _find_positions(terms: Floats, cash: Floats, came_from: Array, positions: Ints) -> None:
    """Keep the most cash with which each position can be held, before and after a quote. Then trace the way back."""
    for row in range(len(terms)):
        costs, brings, can_buy, can_sell = terms[row]
        before = cash[row % 2]
        after = cash[1 - row % 2]
        for new in range(_POSITIONS):
            after[new] = before[new]
            came_from[row, new] = new
            for old in range(_POSITIONS):
                units = new - old
                if units and abs(units) <= (can_buy if units > 0 else can_sell):
                    left = before[old] - units * (costs if units > 0 else brings)
                    if left > after[new] + _EPSILON:
                        after[new] = left
                        came_from[row, new] = old
    held = 1
    for row in range(len(terms) - 1, -1, -1):
        positions[row] = held - 1
        held = came_from[row, held]


def cluster_orders(quotes: pl.DataFrame, clusters: pl.DataFrame, least_spreads: float) -> pl.DataFrame:
    """The paper's rule: enter just before a large cluster of mids and leave as it ends. Here only if that pays."""
    is_rise = pl.col("move") > 0
    trips = (
        clusters.select("move", enter=pl.col("start_ts").cast(pl.Int64) - 1, leave=pl.col("end_ts").cast(pl.Int64))
        .join_asof(quotes, left_on="enter", right_on="ts")
        .join_asof(quotes, left_on="leave", right_on="ts", suffix="_then")
    )
    rise_pays = (pl.col("brings_then") > pl.col("costs") + _EPSILON) & (
        pl.min_horizontal("can_buy", "can_sell_then") > 0
    )
    fall_pays = (pl.col("brings") > pl.col("costs_then") + _EPSILON) & (
        pl.min_horizontal("can_sell", "can_buy_then") > 0
    )
    is_large = pl.col("move").abs() > least_spreads * pl.col("spread") + _EPSILON
    trips = trips.filter(is_large, pl.when(is_rise).then(rise_pays).otherwise(fall_pays))
    side = pl.col("move").sign()
    return pl.concat([trips.select(ts="leave", units=-side), trips.select(ts="enter", units=side)]).sort(
        "ts", maintain_order=True
    )


def strategy(orders: pl.DataFrame, size: float, opens: int) -> Strategy:
    """Send the orders at their times."""
    plan = orders.select(pl.col("ts") - opens, pl.col("units") * size).cast(pl.Float64).to_numpy(order="c")
    return Strategy(decide, plan.ravel().copy(), np.zeros(1))


@compiled
def decide(market: Market) -> None:
    """Follow the plan, whose rows hold a time since the open and a signed size. The memory counts those sent."""
    plan = market.parameters.reshape(-1, 2)
    sent = int(market.memory[0])
    if market.event[0].kind == Kind.TIMER:
        market_order(market, LAGGER, BUY if plan[sent, 1] > 0 else SELL, abs(plan[sent, 1]))
        sent += 1
        market.memory[0] = sent
    if sent < len(plan):
        wake_at(market, LAGGER, top(market, LAGGER).opens + int(plan[sent, 0]))
