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

EPSILON = 1e-9
_MILLISECOND = 1e6


@inner
def is_sound(market: Market, book: Book, leg: int, is_counted: bool) -> bool:
    """A missing, crossed or stale quote is not. A halted instrument's is missing."""
    leg_top = market.tops[leg]
    leg_state = book.legs[leg]
    if leg_top.halted or not (leg_top.bid > 0 and leg_top.ask > 0):
        leg_state.missing += is_counted
    elif leg_top.bid > leg_top.ask:
        leg_state.crossed += is_counted
    elif market.event[0].ts - leg_top.quote_ts > book.desk[0].max_age:
        leg_state.stale += is_counted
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
    """Say whether two listings trade in different currencies."""
    return bool(book.legs[first].is_away != book.legs[second].is_away)


@inner
def are_sound(market: Market, book: Book, first: int, second: int, is_counted: bool) -> bool:
    """Say whether both listings' quotes can be used, and the future's if the second is away."""
    rate_is_sound = not book.legs[second].is_away or is_sound(market, book, book.desk[0].rate, is_counted)
    return is_sound(market, book, first, is_counted) & is_sound(market, book, second, is_counted) & rate_is_sound


@inner
def quote_of(market: Market, book: Book, leg: int) -> Quote:
    """Return the prices of a home share's worth."""
    return market.tops[leg].bid / book.legs[leg].shares, market.tops[leg].ask / book.legs[leg].shares


@inner
def rate_between(market: Market, book: Book, first: int, second: int) -> Quote:
    """Return the quote of the home currency in the away one, or 1 for listings in one currency."""
    if not has_rate(book, first, second):
        return 1.0, 1.0
    bid, ask = quote_of(market, book, book.desk[0].rate)
    return (1 / ask, 1 / bid) if book.desk[0].is_inverted else (bid, ask)


@inner
def at_home(book: Book, leg: int, amount: float) -> float:
    """Convert an amount in a leg's currency to the home currency."""
    return float(amount / book.desk[0].last_rate if book.legs[leg].is_away else amount)


@inner
def fee_of(market: Market, book: Book, leg: int) -> float:
    """Return the fee for a home share's worth, or for a contract."""
    leg_state = book.legs[leg]
    leg_top = market.tops[leg]
    fee = leg_state.maker_fee if book.desk[0].style == Style.PASSIVE else leg_state.taker_fee
    return float(fee * (leg_top.ask * leg_top.multiplier / 1e4 if leg_state.fee_is_bps else 1.0) / leg_state.shares)


@inner
def note_sizes(market: Market, book: Book, leg: int) -> None:
    """Add the sizes at a leg's best prices to its rings."""
    index = 2 * leg * SIZE_UPDATES + book.legs[leg].updates % SIZE_UPDATES
    book.sizes[index] = market.tops[leg].bid_size
    book.sizes[index + SIZE_UPDATES] = market.tops[leg].ask_size
    book.legs[leg].updates += 1


@inner
def note_jump(market: Market, book: Book, leg: int) -> None:
    """A quote jumps when its bid rises, or its ask falls, by more than some of the calm quote's spreads."""
    leg_state = book.legs[leg]
    leg_top = market.tops[leg]
    if not 0 < leg_top.bid <= leg_top.ask:
        return
    if not _is_settling(market, book, leg):
        leg_state.calm_bid = leg_state.last_bid or leg_top.bid
        leg_state.calm_ask = leg_state.last_ask or leg_top.ask
        leg_state.jumped = market.event[0].ts
    if not (_has_jumped(market, book, leg, BUY) or _has_jumped(market, book, leg, SELL)):
        leg_state.jumped = 0
    leg_state.last_bid = leg_top.bid
    leg_state.last_ask = leg_top.ask


@inner
def _is_settling(market: Market, book: Book, leg: int) -> bool:
    jumped = book.legs[leg].jumped
    return bool(jumped and market.event[0].ts - jumped < book.desk[0].settle_ms * _MILLISECOND)


@inner
def _has_jumped(market: Market, book: Book, leg: int, side: int) -> bool:
    """Say whether a side's best price is much worse for an order that joins it than it was when calm."""
    leg_state = book.legs[leg]
    leg_top = market.tops[leg]
    worse_by = leg_top.bid - leg_state.calm_bid if side == BUY else leg_state.calm_ask - leg_top.ask
    return bool(worse_by > book.desk[0].jump_spreads * (leg_state.calm_ask - leg_state.calm_bid) + EPSILON)


@inner_apart
def usual_units(book: Book, leg: int, side: int, unit: float) -> int:
    """Return how many times ``unit`` home shares fit into the median of a side's latest sizes, and at least 1."""
    start = (2 * leg + (side == SELL)) * SIZE_UPDATES
    leg_state = book.legs[leg]
    count = min(leg_state.updates, SIZE_UPDATES)
    low = 1
    high = 0
    while high != low + 1:  # double, then bisect
        middle = (low + high) // 2 if high else 2 * low
        reached = 0
        least = (middle - EPSILON) * unit / leg_state.shares
        for size in book.sizes[start : start + count]:
            reached += size >= least
        if 2 * reached > count:
            low = middle
        else:
            high = middle
    return low


@inner
def aim(book: Book, leg: int, target: float, style: int) -> None:
    """Set the position that ``work`` moves a leg to, and the style of its orders."""
    leg_state = book.legs[leg]
    if leg_state.target != target or leg_state.style != style:
        leg_state.target = target
        leg_state.style = style
        leg_state.tried = -1


@inner
def is_settled(market: Market, book: Book, leg: int) -> bool:
    """Say whether a leg is at its target, with no order out."""
    return bool(not market.tops[leg].live_orders and abs(book.legs[leg].target - market.tops[leg].position) < EPSILON)


@inner
def work(market: Market, book: Book, leg: int) -> None:
    """Keep at most one order out for what the position lacks. A limit order follows no jump until that has settled."""
    leg_state = book.legs[leg]
    leg_top = market.tops[leg]
    shortfall = leg_state.target - leg_top.position
    side = BUY if shortfall > 0 else SELL
    is_passive = leg_state.style == Style.PASSIVE
    waits = is_passive and _is_settling(market, book, leg) and _has_jumped(market, book, leg, side)
    if leg_top.live_orders:
        order = ticket(market, leg_state.order)
        is_best = order.price == (leg_top.bid if order.side == BUY else leg_top.ask)
        unfilled = order.side * (order.size - order.filled)
        is_as_needed = is_passive and abs(unfilled - shortfall) < EPSILON
        if leg_state.order and not ((is_best or waits) and is_as_needed):
            cancel(market, leg_state.order)
    elif abs(shortfall) > EPSILON and not waits and leg_state.tried != leg_top.quote_ts:  # no more from one quote
        size = np.rint(abs(shortfall) * leg_top.size_scale) / leg_top.size_scale
        _send(market, book, leg, side, size)


@inner_apart
def _send(market: Market, book: Book, leg: int, side: int, size: float) -> None:
    leg_state = book.legs[leg]
    leg_top = top(market, leg)
    if is_open(market, leg):
        leg_state.tried = leg_top.quote_ts
        leg_state.order = 0
        if leg_state.style == Style.PASSIVE:
            leg_state.order = limit_order(market, leg, side, leg_top.bid if side == BUY else leg_top.ask, size)
        elif leg_state.style == Style.MARKET:
            market_order(market, leg, side, size)
        else:
            immediate_order(market, leg, side, leg_top.ask if side == BUY else leg_top.bid, size)
