"""Positions, cash and profit from a run's fills, in exact decimals."""

import decimal
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from tickloom.backtest.costs import exact
from tickloom.backtest.listing import Listing
from tickloom.backtest.records import Request, Status
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Result
from tickloom.lake.codes import BUY

_ZERO = Decimal(0)
_SIDES = {BUY: "buy", -BUY: "sell"}


@dataclass
class _Trip:
    """From flat to flat. ``cash`` is before fees."""

    start: int
    side: int
    volume: Decimal = _ZERO
    cash: Decimal = _ZERO
    fees: Decimal = _ZERO
    rebates: Decimal = _ZERO
    took_liquidity: bool = False

    def row(self, end: int, rate: Decimal, is_closed: bool) -> dict[str, Any]:
        money = {"gross": self.cash, "fees": self.fees, "rebates": self.rebates}
        money["net"] = self.cash - self.fees + self.rebates
        about = {"start_ts": self.start, "end_ts": end, "side": _SIDES[self.side], "volume": self.volume}
        flags = {"is_closed": is_closed, "took_liquidity": self.took_liquidity}
        return about | {name: amount * rate for name, amount in money.items()} | flags


def mark_of(listing: Listing, result: Result, number: int) -> Decimal | None:
    """Return the last mid within the hours."""
    mark = result.marks[number]
    return None if mark is None else Decimal(sum(mark)).scaleb(-listing.price_decimals) / 2


def accounts(listing: Listing, result: Result, number: int, currency: str, review: Review) -> dict[str, pl.DataFrame]:
    """Return an instrument's rows of each table, with profits in ``currency``.

    What is still open at the end is valued at the last mid, and is the one round trip that is not closed.
    """
    with decimal.localcontext(prec=60):
        return _accounts(listing, result, number, currency, review) | review.tables.get(number, {})


def _accounts(listing: Listing, result: Result, number: int, currency: str, review: Review) -> dict[str, pl.DataFrame]:
    rate = Decimal(review.rates.get(number, 1))
    fills, costs = result.fills[result.fills["instrument"] == number], listing.costs
    position = cash = price = _ZERO
    multiplier, trip, trips, fees, positions = exact(costs.multiplier), _Trip(0, 0), [], [], []
    for ts, side, scaled_price, scaled_size, is_maker in fills[["ts", "side", "price", "size", "is_maker"]].tolist():
        price, size = (
            Decimal(scaled_price).scaleb(-listing.price_decimals),
            Decimal(scaled_size).scaleb(-listing.size_decimals),
        )
        fees.append(costs.fee(price, size, is_maker))
        cash -= side * price * size * multiplier + fees[-1]
        closing = min(size, abs(position)) if position * side < 0 else _ZERO
        for part in filter(None, (closing, size - closing)):
            trip = trip if position else _Trip(ts, side)
            fee = fees[-1] if part == size else costs.fee(price, part, is_maker)
            trip.fees, trip.rebates = trip.fees + max(fee, _ZERO), trip.rebates + max(-fee, _ZERO)
            trip.cash -= side * price * part * multiplier
            trip.volume += part * (side == trip.side)
            trip.took_liquidity |= not is_maker
            position += side * part
            if not position:
                trips.append(trip.row(ts, rate, is_closed=True))
        positions.append(position)
    mark = mark_of(listing, result, number)
    value = position * (price if mark is None else mark) * multiplier
    if position:
        trip.cash += value
        trips.append(trip.row(listing.hours[1], rate, is_closed=False))
    orders, filled = result.orders[result.orders["instrument"] == number], result.orders[fills["order"] - 1]
    sizes = fills["size"] / 10.0**listing.size_decimals
    totals = {name: float(sum(own[name] for own in trips)) for name in ("gross", "fees", "rebates", "net")}
    totals |= {name: totals[name] + review.gains.get(number, 0) for name in ("gross", "net")}
    totals |= {"open_position": float(position), "open_value": float(value * rate)} | review.counts.get(number, {})
    counts = {"trades": len(trips), "orders": len(orders), "rejected": int((orders["status"] > Status.CANCELLED).sum())}
    held = {"currency": costs.currency, "position": f"{position:.12f}", "cash": f"{cash:.12f}"}
    return {
        "backtests": pl.DataFrame([totals | counts | {"currency": currency, "volume": sizes.sum()}]),
        "positions": pl.DataFrame([held | {"mark": None if mark is None else float(mark)}]),
        "round_trips": pl.DataFrame(
            [{key: float(own) if isinstance(own, Decimal) else own for key, own in row.items()} for row in trips]
        ),
        "fills": pl.DataFrame(
            {
                "ts": fills["ts"].copy(),
                "order_id": fills["order"].copy(),
                "side": np.where(fills["side"] == BUY, "buy", "sell"),
                "price": fills["price"] / 10.0**listing.price_decimals,
                "size": sizes,
                "liquidity": np.where(fills["is_maker"], "maker", "taker"),
                "fee": np.array(fees, float),
                "position": np.array(positions, float),
                "currency": [costs.currency] * len(fills),
                "order_type": np.array(["", *(request.name.lower() for request in Request)])[filled["request"]],
                "sent_ts": filled["sent_ts"].copy(),
                "arrival_ts": filled["arrival_ts"].copy(),
            }
        ),
    }
