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
    count, position = 0, 0
    for fill, fee in zip(fills, fees):  # noqa: B905
        closing = min(fill.size, abs(position)) if position * fill.side < 0 else 0
        for part in (closing, fill.size - closing):
            if part:
                count += position == 0
                trip = trips[count - 1]
                if position == 0:
                    trip.start_ts, trip.side = fill.ts, fill.side
                position += fill.side * part
                trip.end_ts, trip.is_closed = fill.ts, position == 0
                trip.took_liquidity |= not fill.is_maker
                trip.size += part * (fill.side == trip.side)
                trip.cash -= float(fill.side * part) * fill.price
                trip.fees += max(fee, 0) * (part / fill.size)
                trip.rebates += max(-fee, 0) * (part / fill.size)
    return count


def accounts(listing: Listing, result: Result, number: int, currency: str, review: Review) -> dict[str, pl.DataFrame]:
    """Return an instrument's rows of each table, with profits in ``currency``.

    What is still open at the end is valued at the last mid, and is the one round trip that is not closed.
    """
    fills, costs, rate = result.fills_of(number), listing.costs, review.rates.get(number, 1.0)
    frame = pl.DataFrame({name: np.ascontiguousarray(fills[name]) for name in fills.dtype.names or ()})
    prices, sizes = fills["price"] / 10.0**listing.price_decimals, fills["size"] / 10.0**listing.size_decimals
    fees = np.where(fills["is_maker"], costs.maker_fee, costs.taker_fee) * sizes
    fees = (fees * (abs(prices) * costs.multiplier / 1e4 if costs.fee_unit == "bps" else 1)).round(14)
    quote = result.marks[number] or (int(fills["price"][-1]) if len(fills) else 0,) * 2
    with decimal.localcontext(prec=80):
        mark = Decimal(sum(quote)).scaleb(-listing.price_decimals) / 2
        position, cash, paid, earned = _totals(frame, listing)
        value = position * mark * exact(costs.multiplier)
        money = {"gross": cash + value, "fees": paid, "rebates": earned, "net": cash + value - paid + earned}
        held = {"currency": costs.currency, "position": f"{position:.12f}", "cash": f"{cash - paid + earned:.12f}"}
    totals = {name: float(own) * rate for name, own in (money | {"open_value": value}).items()}
    totals |= {name: totals[name] + review.gains.get(number, 0) for name in ("gross", "net")}
    trips = _trips(fills, fees, listing, float(position) * 10**listing.size_decimals * sum(quote) / 2, rate)
    counts = {"trades": trips.height, **dict(zip(("orders", "rejected"), result.orders[number], strict=True))}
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
    costs, size, side = listing.costs, pl.col("size").cast(pl.Int128), pl.col("side")
    in_shares = Decimal(1).scaleb(-listing.size_decimals)
    in_money = in_shares.scaleb(-listing.price_decimals) * exact(costs.multiplier)
    charged, unit = (size * pl.col("price").abs(), in_money / 10_000) if costs.fee_unit == "bps" else (size, in_shares)
    position, spent, made, taken = fills.select(
        position=(size * side).sum(),
        spent=(size * side * pl.col("price")).sum(),
        made=(charged * pl.col("is_maker")).sum(),
        taken=(charged * (1 - pl.col("is_maker"))).sum(),
    ).row(0)
    fees, zero = (made * unit * exact(costs.maker_fee), taken * unit * exact(costs.taker_fee)), Decimal(0)
    paid, earned = (sum((max(sign * fee, zero) for fee in fees), zero) for sign in (1, -1))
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
