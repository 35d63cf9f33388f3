"""One listing at a time: whether its quote can be used, its usual size, and the orders that move it to its target."""

import numpy as np

from tickloom.backtest.records import NEVER
from tickloom.backtest.strategies.crosslisted.bounds import Quote
from tickloom.backtest.strategies.crosslisted.state import SIZE_UPDATES, Book, Style
from tickloom.backtest.trader import (
    BUY,
    SELL,
    Kind,
    Market,
    cancel,
    immediate_order,
    is_open,
    limit_order,
    market_order,
    ticket,
    top,
    wake_at,
)
from tickloom.compiled import Record, inner, inner_apart

NOTHING = 1e-9


@inner
def is_sound(market: Market, book: Book, leg: int, is_counted: bool) -> bool:
    """A missing, crossed or stale quote is not. A halted instrument's is missing."""
    seen, own = market.tops[leg], book.legs[leg]
    if seen.halted or not (seen.bid > 0 and seen.ask > 0):
        own.missing += is_counted
    elif seen.bid > seen.ask:
        own.crossed += is_counted
    elif market.event[0].ts - seen.quote_ts > book.desk[0].max_age:
        own.stale += is_counted
    else:
        return True
    return False


@inner
def has_news(market: Market, group: Record) -> bool:
    """Say whether to look at a stock's quotes now. While more arrive at this instant, a timer puts that off."""
    event = market.event[0]
    if event.kind == Kind.QUOTE and not event.is_last:
        if not group.has_news:
            wake_at(market, group.leg, event.ts)
        group.has_news = 1
        return False
    was_put_off = event.kind == Kind.TIMER and group.has_news
    if was_put_off:
        group.has_news = 0
        wake_at(market, group.leg, group.deadline if group.deadline > event.ts else NEVER)
    return bool(was_put_off or (event.kind == Kind.QUOTE and not group.has_news))


@inner
def has_rate(book: Book, first: int, second: int) -> bool:
    return bool(book.legs[first].is_away != book.legs[second].is_away)


@inner
def are_sound(market: Market, book: Book, first: int, second: int, is_counted: bool) -> bool:
    rate_is_sound = not book.legs[second].is_away or is_sound(market, book, book.desk[0].rate, is_counted)
    return is_sound(market, book, first, is_counted) & is_sound(market, book, second, is_counted) & rate_is_sound


@inner
def quote_of(market: Market, book: Book, leg: int) -> Quote:
    """Return the prices of a home share's worth."""
    return market.tops[leg].bid / book.legs[leg].shares, market.tops[leg].ask / book.legs[leg].shares


@inner
def rate_between(market: Market, book: Book, first: int, second: int) -> Quote:
    return quote_of(market, book, book.desk[0].rate) if has_rate(book, first, second) else (1.0, 1.0)


@inner
def at_home(book: Book, leg: int, amount: float) -> float:
    return float(amount / book.desk[0].last_rate if book.legs[leg].is_away else amount)


@inner
def fee_of(market: Market, book: Book, leg: int) -> float:
    """Return the fee for a home share's worth, or for a contract."""
    own, seen = book.legs[leg], market.tops[leg]
    fee = own.maker_fee if book.desk[0].style == Style.PASSIVE else own.taker_fee
    return float(fee * (seen.ask * seen.multiplier / 1e4 if own.fee_is_bps else 1.0) / own.shares)


@inner
def note_sizes(market: Market, book: Book, leg: int) -> None:
    at = 2 * leg * SIZE_UPDATES + book.legs[leg].updates % SIZE_UPDATES
    book.sizes[at], book.sizes[at + SIZE_UPDATES] = market.tops[leg].bid_size, market.tops[leg].ask_size
    book.legs[leg].updates += 1


@inner_apart
def usual_units(book: Book, leg: int, side: int, unit: float) -> int:
    """Return how many times ``unit`` home shares fit into the median of a side's latest sizes, and at least 1."""
    start, own = (2 * leg + (side == SELL)) * SIZE_UPDATES, book.legs[leg]
    count, low, high = min(own.updates, SIZE_UPDATES), 1, 0
    while high != low + 1:  # double, then bisect
        middle, reached = (low + high) // 2 if high else 2 * low, 0
        least = (middle - NOTHING) * unit / own.shares
        for size in book.sizes[start : start + count]:
            reached += size >= least
        low, high = (middle, high) if 2 * reached > count else (low, middle)
    return low


@inner
def aim(book: Book, leg: int, target: float, style: int) -> None:
    own = book.legs[leg]
    if own.target != target or own.style != style:
        own.target, own.style, own.tried = target, style, -1


@inner
def is_settled(market: Market, book: Book, leg: int) -> bool:
    return bool(not market.tops[leg].live_orders and abs(book.legs[leg].target - market.tops[leg].position) < NOTHING)


@inner
def work(market: Market, book: Book, leg: int) -> None:
    """Keep at most one order out for what the position lacks."""
    own, seen = book.legs[leg], market.tops[leg]
    lack = own.target - seen.position
    if seen.live_orders:
        order = ticket(market, own.order)
        is_best = order.price == (seen.bid if order.side == BUY else seen.ask)
        is_as_needed = own.style == Style.PASSIVE and abs(order.side * (order.size - order.filled) - lack) < NOTHING
        if own.order and not (is_best and is_as_needed):
            cancel(market, own.order)
    elif abs(lack) > NOTHING and own.tried != seen.quote_ts:  # the same quote would give no more
        _send(market, book, leg, BUY if lack > 0 else SELL, np.rint(abs(lack) * seen.size_scale) / seen.size_scale)


@inner_apart
def _send(market: Market, book: Book, leg: int, side: int, size: float) -> None:
    own, seen = book.legs[leg], top(market, leg)
    if is_open(market, leg):
        own.tried, own.order = seen.quote_ts, 0
        if own.style == Style.PASSIVE:
            own.order = limit_order(market, leg, side, seen.bid if side == BUY else seen.ask, size)
        elif own.style == Style.MARKET:
            market_order(market, leg, side, size)
        else:
            immediate_order(market, leg, side, seen.ask if side == BUY else seen.bid, size)
