"""What a strategy can see and do. ``docs/backtests.md`` has a worked example.

Instruments are numbered in the order given. Prices and sizes are in natural units, and times in UTC nanoseconds.
A side is ``BUY`` (1) or ``SELL`` (-1). Orders and cancels reach their venue after its order latency. A venue's
rejection raises nothing: it comes back as an event of ``Kind.END``.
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
    """Return what has arrived of an instrument's market and of the strategy's fills in it.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.

    Returns:
        A record with the quote (``bid``, ``bid_size``, ``ask``, ``ask_size``, ``tick``, ``quote_ts``), the last trade
        (``last_price``, ``trade_ts``), the session (``halted``, ``opens``, ``closes``), the terms (``lot``,
        ``multiplier``) and the strategy's account (``position``, ``cash`` before fees, ``live_orders``).
        With a STUDY it has the latest ``prediction``, and the tick that it is of, ``prediction_ts``. A missing price
        or prediction is NaN.

    Raises:
        IndexError: If no instrument has this number.
    """
    if not 0 <= instrument < len(market.tops):
        raise IndexError("there is no instrument of this number")
    return market.tops[int(instrument)]


@compiled
def ticket(market: Market, order: float) -> Record:
    """Return what is known of an order.

    Args:
        market: The market that ``decide`` was given.
        order: The order's id, or 0 for none. It may be a float, as a strategy's memory holds it.

    Returns:
        A record with ``instrument``, ``side``, ``price``, ``stop``, ``size``, ``filled``, ``is_live``,
        ``is_cancelling`` and ``status``. It is blank, all zeros, for the id 0, and may be so for an ended order
        once 4,096 more have been sent.

    Raises:
        IndexError: If no order has had this id.
    """
    if not 0 <= order <= market.desk[0].orders:
        raise IndexError("there is no order of this id")
    stored = market.tickets[int(order) & (len(market.tickets) - 2)]
    blank = market.tickets[len(market.tickets) - 1]
    return stored if stored.id == order else blank


@compiled
def is_open(market: Market, instrument: int) -> bool:
    """Say whether an instrument seems to be in its hours, not halted, and quoted on both sides without a cross.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.

    Returns:
        The answer by the messages that have arrived. The venue may have closed or halted since.

    Raises:
        IndexError: If no instrument has this number.
    """
    book_top = top(market, instrument)
    is_in_hours = book_top.opens <= market.event[0].ts < book_top.closes
    return bool(is_in_hours and not book_top.halted and book_top.bid <= book_top.ask)


@compiled
def _request(market: Market, request: int, order: int) -> None:
    desk = market.desk[0]
    market.requests[desk.requests].request = request
    market.requests[desk.requests].order = order
    desk.requests += 1


@compiled
def _send(market: Market, request: int, instrument: int, side: int, price: float, stop: float, size: float) -> int:
    desk = market.desk[0]
    book_top = top(market, instrument)
    if side != BUY and side != SELL:
        raise ValueError("an order's side must be BUY or SELL")
    if desk.requests == len(market.requests):
        desk.overflow = 1
        return 0
    desk.orders += 1
    book_top.live_orders += 1
    order = market.tickets[desk.orders & (len(market.tickets) - 2)]
    order.instrument = instrument
    order.side = side
    order.price = price
    order.stop = stop
    order.size = size
    order.id = desk.orders
    order.is_live = 1
    order.is_cancelling = 0
    order.status = Status.SENT
    order.filled = 0.0
    _request(market, request, desk.orders)
    return int(desk.orders)


@compiled
def market_order(market: Market, instrument: int, side: int, size: float) -> int:
    """Take what is displayed on arrival, at any price, and cancel the rest.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.
        side: ``BUY`` or ``SELL``.
        size: How many shares or contracts to trade.

    Returns:
        The order's id.

    Raises:
        IndexError: If no instrument has this number.
        ValueError: If the side is neither ``BUY`` nor ``SELL``.
    """
    return _send(market, Request.MARKET.value, instrument, side, np.nan, np.nan, float(size))


@compiled
def limit_order(market: Market, instrument: int, side: int, price: float, size: float) -> int:
    """Take what is displayed at the price or better, and rest with the remainder.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.
        side: ``BUY`` or ``SELL``.
        price: The limit, a multiple of the tick.
        size: How many shares or contracts to trade.

    Returns:
        The order's id.

    Raises:
        IndexError: If no instrument has this number.
        ValueError: If the side is neither ``BUY`` nor ``SELL``.
    """
    return _send(market, Request.LIMIT.value, instrument, side, float(price), np.nan, float(size))


@compiled
def immediate_order(market: Market, instrument: int, side: int, price: float, size: float) -> int:
    """Take what is displayed at the price or better, and cancel the rest.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.
        side: ``BUY`` or ``SELL``.
        price: The limit, a multiple of the tick.
        size: How many shares or contracts to trade.

    Returns:
        The order's id.

    Raises:
        IndexError: If no instrument has this number.
        ValueError: If the side is neither ``BUY`` nor ``SELL``.
    """
    return _send(market, Request.IMMEDIATE.value, instrument, side, float(price), np.nan, float(size))


@compiled
def stop_limit_order(market: Market, instrument: int, side: int, stop: float, price: float, size: float) -> int:
    """Wait at the venue until a trade or the own side's best price reaches ``stop``, then act as a limit order.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.
        side: ``BUY`` or ``SELL``.
        stop: The trigger. A buy order is triggered at or above it, and a sell order at or below.
        price: The limit once it is triggered, a multiple of the tick.
        size: How many shares or contracts to trade.

    Returns:
        The order's id.

    Raises:
        IndexError: If no instrument has this number.
        ValueError: If the side is neither ``BUY`` nor ``SELL``.
    """
    return _send(market, Request.STOP_LIMIT.value, instrument, side, float(price), float(stop), float(size))


@compiled
def cancel(market: Market, order: float) -> None:
    """Ask to cancel an order, which may fill before the request arrives. Asking again does nothing.

    Args:
        market: The market that ``decide`` was given.
        order: The order's id. Nothing happens for 0, or for an order that is known to have ended.

    Raises:
        IndexError: If no order has had this id.
    """
    order_ticket = ticket(market, order)
    if order_ticket.is_live and not order_ticket.is_cancelling:
        if market.desk[0].requests == len(market.requests):
            market.desk[0].overflow = 1
        else:
            order_ticket.is_cancelling = 1
            _request(market, Request.CANCEL.value, int(order))


@compiled
def wake_at(market: Market, instrument: int, ts: float) -> None:
    """Set an instrument's one timer, in place of any earlier setting.

    Args:
        market: The market that ``decide`` was given.
        instrument: The instrument's number, from 0.
        ts: When to get an event of ``Kind.TIMER``, in UTC nanoseconds. A past time means now, and one of
            ``2**62`` or more clears the timer.

    Raises:
        IndexError: If no instrument has this number.
    """
    top(market, instrument).wake = max(int(ts), market.event[0].ts) if ts < NEVER else NEVER
    market.desk[0].timers_changed = 1
