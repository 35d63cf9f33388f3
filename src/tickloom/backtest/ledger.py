"""Positions, cash and profit from a run's fills. Totals are exact decimals, made from sums of integers."""

import decimal
from decimal import Decimal

import numpy as np
import polars as pl

from tickloom.backtest.costs import exact
from tickloom.backtest.listing import Listing
from tickloom.backtest.records import Request
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result
from tickloom.compiled import Array, Floats, compiled, layout
from tickloom.lake.frames import side_name

# From flat to flat. Money is in the units of a scaled price times a scaled size, before fees.
_TRIP = layout("start_ts end_ts side is_closed took_liquidity", "size cash fees rebates")
_ORDER_TYPES = pl.Series(["", *(request.name.lower() for request in Request)])


@compiled
def _round_trips(fills: Array, fees: Floats, trips: Array) -> int:
    """Fill in the trips, and return their number. A fill through zero ends one and starts the next."""
    count = 0
    position = 0
    for fill, fee in zip(fills, fees):  # noqa: B905
        closing = min(fill.size, abs(position)) if position * fill.side < 0 else 0
        for part in (closing, fill.size - closing):
            if part:
                if position == 0:
                    count += 1
                trip = trips[count - 1]
                if position == 0:
                    trip.start_ts = fill.ts
                    trip.side = fill.side
                position += fill.side * part
                trip.end_ts = fill.ts
                trip.is_closed = position == 0
                trip.took_liquidity |= not fill.is_maker
                if fill.side == trip.side:
                    trip.size += part
                trip.cash -= float(fill.side * part) * fill.price
                trip.fees += max(fee, 0) * (part / fill.size)
                trip.rebates += max(-fee, 0) * (part / fill.size)
    return count


def accounts(listing: Listing, result: Result, number: int, currency: str, review: Review) -> dict[str, pl.DataFrame]:
    """Return an instrument's rows of each table, with profits in ``currency``.

    What is still open at the end is valued at the last mid, and is the one round trip that is not closed.
    """
    fills = result.fills_of(number)
    costs = listing.costs
    rate = review.rates.get(number, 1.0)
    frame = pl.DataFrame({name: np.ascontiguousarray(fills[name]) for name in fills.dtype.names or ()})
    prices = fills["price"] / 10.0**listing.price_decimals
    sizes = fills["size"] / 10.0**listing.size_decimals
    fees = np.where(fills["is_maker"], costs.maker_fee, costs.taker_fee) * sizes
    if costs.fee_unit == "bps":
        fees = fees * (abs(prices) * costs.multiplier / 1e4)
    fees = fees.round(14)
    last_price = int(fills["price"][-1]) if len(fills) else 0
    quote = result.marks[number] or (last_price, last_price)
    with decimal.localcontext(prec=80):
        mark = Decimal(sum(quote)).scaleb(-listing.price_decimals) / 2
        position, cash, paid, earned = _totals(frame, listing)
        value = position * mark * exact(costs.multiplier)
        money = {"gross": cash + value, "fees": paid, "rebates": earned, "net": cash + value - paid + earned}
        held = {"currency": costs.currency, "position": f"{position:.12f}", "cash": f"{cash - paid + earned:.12f}"}
    totals = {name: float(amount) * rate for name, amount in (money | {"open_value": value}).items()}
    totals |= {name: totals[name] + review.gains.get(number, 0) for name in ("gross", "net")}
    scaled_value = float(position) * 10**listing.size_decimals * sum(quote) / 2
    trips = _trips(fills, fees, listing, scaled_value, rate)
    orders, rejected = result.orders[number]
    counts = {"trades": trips.height, "orders": orders, "rejected": rejected}
    about = {"currency": currency, "volume": sizes.sum(), "open_position": float(position)}
    return review.tables.get(number, {}) | {
        "backtests": pl.DataFrame([totals | counts | about | review.counts.get(number, {})]),
        "positions": pl.DataFrame([held | {"mark": float(mark) if result.marks[number] else None}]),
        "round_trips": trips.with_columns(currency=pl.lit(currency)),
        "fills": frame.select(
            "ts",
            "sent_ts",
            "arrival_ts",
            order_id="order",
            side=side_name(pl.col("side")),
            price=prices,
            size=sizes,
            liquidity=pl.when(pl.col("is_maker") == 1).then(pl.lit("maker")).otherwise(pl.lit("taker")),
            fee=fees,
            position=(fills["size"] * fills["side"]).cumsum() / 10.0**listing.size_decimals,
            currency=pl.lit(costs.currency),
            order_type=_ORDER_TYPES.gather(frame["request"]),
        ),
    }


def _totals(fills: pl.DataFrame, listing: Listing) -> tuple[Decimal, Decimal, Decimal, Decimal]:
    """Return the position, the cash before fees, the fees and the rebates."""
    costs = listing.costs
    size = pl.col("size").cast(pl.Int128)
    side = pl.col("side")
    in_shares = Decimal(1).scaleb(-listing.size_decimals)
    in_money = in_shares.scaleb(-listing.price_decimals) * exact(costs.multiplier)
    if costs.fee_unit == "bps":
        charged = size * pl.col("price").abs()
        unit = in_money / 10_000
    else:
        charged = size
        unit = in_shares
    position, spent, made, taken = fills.select(
        position=(size * side).sum(),
        spent=(size * side * pl.col("price")).sum(),
        made=(charged * pl.col("is_maker")).sum(),
        taken=(charged * (1 - pl.col("is_maker"))).sum(),
    ).row(0)
    fees = (made * unit * exact(costs.maker_fee), taken * unit * exact(costs.taker_fee))
    zero = Decimal(0)
    paid = sum((max(fee, zero) for fee in fees), zero)
    earned = sum((max(-fee, zero) for fee in fees), zero)
    return position * in_shares, -spent * in_money, paid, earned


def _trips(fills: Array, fees: Floats, listing: Listing, scaled_value: float, rate: float) -> pl.DataFrame:
    trips = np.zeros(len(fills), _TRIP)
    trips = trips[: _round_trips(fills, fees, trips)]
    if len(trips) and not trips["is_closed"][-1]:
        trips["cash"][-1] += scaled_value
        trips["end_ts"][-1] = listing.hours[1]
    gross = pl.col("cash") * listing.costs.multiplier / 10.0 ** (listing.price_decimals + listing.size_decimals)
    return pl.DataFrame({name: trips[name].copy() for name in _TRIP.names or ()}).with_columns(
        pl.col("is_closed", "took_liquidity") == 1,
        pl.col("fees", "rebates") * rate,
        side=side_name(pl.col("side")),
        size=pl.col("size") / 10.0**listing.size_decimals,
        gross=gross * rate,
        net=(gross - pl.col("fees") + pl.col("rebates")).round(12) * rate,
    )
