"""What a strategy can see and do. ``docs/backtests.md`` has a worked example.

Instruments are numbered in the order given. Prices and sizes are in natural units, and times in UTC nanoseconds.
"""

import numpy as np

from tickloom.backtest.records import NEVER, Kind, Market, Request, Status
from tickloom.compiled import Record
from tickloom.compiled import compiled_in_place as compiled
from tickloom.lake.codes import BUY, SELL

__all__ = [
    "BUY",
    "SELL",
    "Kind",
    "Market",
    "Status",
    "cancel",
    "immediate_order",
    "is_open",
    "limit_order",
    "market_order",
    "stop_limit_order",
    "ticket",
    "top",
    "wake_at",
]


@compiled
def top(market: Market, instrument: int) -> Record:
    """Return what has arrived of an instrument's market and of the strategy's fills in it."""
    if not 0 <= instrument < len(market.tops):
        raise IndexError("there is no instrument of this number")
    return market.tops[int(instrument)]


@compiled
def ticket(market: Market, order: float) -> Record:
    """Return what is known of an order. The id 0 stands for none; it and orders of long ago have a blank ticket."""
    if not 0 <= order <= market.desk[0].orders:
        raise IndexError("there is no order of this id")
    own = market.tickets[int(order) & (len(market.tickets) - 2)]
    return own if own.id == order else market.tickets[len(market.tickets) - 1]


@compiled
def is_open(market: Market, instrument: int) -> bool:
    """Say whether an instrument seems to be in its hours, not halted, and quoted on both sides without a cross."""
    own = top(market, instrument)
    return bool(own.opens <= market.event[0].ts < own.closes and not own.halted and own.bid <= own.ask)


@compiled
def _request(market: Market, request: int, order: int) -> None:
    desk = market.desk[0]
    market.requests[desk.requests].request, market.requests[desk.requests].order = request, order
    desk.requests += 1


@compiled
def _send(market: Market, request: int, instrument: int, side: int, price: float, stop: float, size: float) -> int:
    desk, own = market.desk[0], top(market, instrument)
    if side != BUY and side != SELL:
        raise ValueError("an order's side must be BUY or SELL")
    if desk.requests == len(market.requests):
        desk.overflow = 1
        return 0
    desk.orders += 1
    own.live_orders += 1
    order = market.tickets[desk.orders & (len(market.tickets) - 2)]
    order.instrument, order.side, order.price, order.stop, order.size = instrument, side, price, stop, size
    order.id, order.is_live, order.is_cancelling, order.status, order.filled = desk.orders, 1, 0, Status.SENT, 0.0
    _request(market, request, desk.orders)
    return int(desk.orders)


@compiled
def market_order(market: Market, instrument: int, side: int, size: float) -> int:
    """Take what is displayed on arrival, at any price, and cancel the rest. Return the order's id."""
    return _send(market, Request.MARKET.value, instrument, side, np.nan, np.nan, float(size))


@compiled
def limit_order(market: Market, instrument: int, side: int, price: float, size: float) -> int:
    """Take what is displayed at the price or better, and rest with the remainder."""
    return _send(market, Request.LIMIT.value, instrument, side, float(price), np.nan, float(size))


@compiled
def immediate_order(market: Market, instrument: int, side: int, price: float, size: float) -> int:
    """Take what is displayed at the price or better, and cancel the rest."""
    return _send(market, Request.IMMEDIATE.value, instrument, side, float(price), np.nan, float(size))


@compiled
def stop_limit_order(market: Market, instrument: int, side: int, stop: float, price: float, size: float) -> int:
    """Wait at the venue until a trade or the own side's best price reaches ``stop``, then act as a limit order."""
    return _send(market, Request.STOP_LIMIT.value, instrument, side, float(price), float(stop), float(size))


@compiled
def cancel(market: Market, order: float) -> None:
    """Ask to cancel an order, which may fill before the request arrives. Asking again does nothing."""
    own = ticket(market, order)
    if own.is_live and not own.is_cancelling:
        if market.desk[0].requests == len(market.requests):
            market.desk[0].overflow = 1
        else:
            own.is_cancelling = 1
            _request(market, Request.CANCEL.value, int(order))


@compiled
def wake_at(market: Market, instrument: int, ts: float) -> None:
    """Set an instrument's one timer, in place of any earlier setting."""
    top(market, instrument).wake = max(int(ts), market.event[0].ts) if ts < NEVER else NEVER
    market.desk[0].timers_changed = 1
