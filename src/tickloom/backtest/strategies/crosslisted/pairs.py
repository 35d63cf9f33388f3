"""Open a pair when its spread passes a bound, and close it near its equilibrium."""

import numpy as np

from tickloom.backtest.strategies.crosslisted import hedge, legs
from tickloom.backtest.strategies.crosslisted.bounds import Quote, gammas, signal
from tickloom.backtest.strategies.crosslisted.legs import EPSILON, aim, at_home, quote_of
from tickloom.backtest.strategies.crosslisted.state import Book, Phase, Style, book_in
from tickloom.backtest.trader import BUY, SELL, Kind, Market, wake_at
from tickloom.compiled import Record, compiled_apart, inner, inner_apart
from tickloom.venues import MINUTE, SECOND


@compiled_apart
def decide(market: Market) -> None:
    """Book a fill, look after the stocks that the event bears on, and adjust the hedge."""
    book = book_in(market.memory)
    event = market.event[0]
    desk = book.desk[0]
    leg = book.legs[event.instrument]
    if event.kind == Kind.TRADE:
        return
    if event.kind == Kind.HALT:
        leg.tried = -1
    if event.kind == Kind.QUOTE:
        legs.note_jump(market, book, event.instrument)
    first = leg.group
    end = leg.group + 1
    if event.instrument == desk.rate:
        has_moved = hedge.note_rate(market, book)
        first = 0
        end = desk.groups if has_moved else 0
        if not leg.updates:
            leg.updates = 1
            wake_at(market, desk.rate, desk.ends - hedge.UNWOUND_BEFORE_THE_END)
    elif event.kind == Kind.QUOTE:
        legs.note_sizes(market, book, event.instrument)
    elif event.kind == Kind.FILL:
        paid = event.side * event.price * event.size * market.tops[event.instrument].multiplier
        group = book.groups[first]
        group.cash -= at_home(book, event.instrument, paid)
        if leg.is_away:
            group.away_cash -= paid
            desk.away_cash -= paid
        leg.entry_price = event.price
    for number in range(first, end):
        group = book.groups[number]
        if legs.has_news(market, group) and group.opens <= event.ts < group.closes:
            _watch(market, book, group)
        if group.phase != Phase.FLAT and not group.has_news:
            _manage(market, book, group)
    if event.kind == Kind.FILL or event.instrument == desk.rate:
        hedge.rebalance(market, book)


@inner
def _signal(market: Market, book: Book, pair: Record, side: int, first: Quote, second: Quote) -> tuple[float, ...]:
    desk = book.desk[0]
    rate = legs.rate_between(market, book, pair.first, pair.second)
    hedge_fee = 0.0
    if legs.has_rate(book, pair.first, pair.second):
        hedge_fee = legs.fee_of(market, book, desk.rate) / market.tops[desk.rate].multiplier
        if not desk.is_inverted:  # the fee is paid abroad, and a contract's size is in the home currency
            hedge_fee /= rate[0] * rate[0]
    fees = legs.fee_of(market, book, pair.first), legs.fee_of(market, book, pair.second), hedge_fee
    return signal(first, second, rate, (pair.tau_long, pair.tau_short), fees, side, desk.style == Style.PASSIVE)


@inner
def _watch(market: Market, book: Book, group: Record) -> None:
    """Update the equilibria of pairs that are not held. If flat, open the one furthest from its own."""
    desk = book.desk[0]
    event = market.event[0]
    furthest = -np.inf
    last_entry = group.closes - int(max(desk.last_entry_seconds, 60) * SECOND)
    is_in_time = group.opens + desk.warm_up <= event.ts < last_entry
    may_enter = is_in_time and group.phase == Phase.FLAT
    for number in range(group.first_pair, group.end_pair):
        pair = book.pairs[number]
        is_held = market.tops[pair.first].held or market.tops[pair.second].held
        if is_held or not legs.are_sound(market, book, pair.first, pair.second, is_in_time):
            continue
        first = quote_of(market, book, pair.first)
        second = quote_of(market, book, pair.second)
        long, short = gammas(first, second, legs.rate_between(market, book, pair.first, pair.second))
        pair.count += 1
        pair.tau_long += (long - pair.tau_long) / pair.count
        pair.tau_short += (short - pair.tau_short) / pair.count
        if may_enter:
            for side in (BUY, SELL):
                gamma, tau, bound = _signal(market, book, pair, side, first, second)
                if side * (gamma - bound) > 0 and side * (gamma / tau - 1) > furthest:
                    furthest = side * (gamma / tau - 1)
                    group.pair = number
                    group.side = side
    if furthest > -np.inf:
        _enter(market, book, group)


@inner_apart
def _enter(market: Market, book: Book, group: Record) -> None:
    """Size both legs in round lots, by the lesser of their usual sizes."""
    desk = book.desk[0]
    pair = book.pairs[group.pair]
    displayed_side = group.side if desk.style == Style.PASSIVE else -group.side
    unit = max(_lot(market, book, pair.first), _lot(market, book, pair.second))
    units = min(
        legs.usual_units(book, pair.first, displayed_side, unit),
        legs.usual_units(book, pair.second, -displayed_side, unit),
    )
    shares = unit * min(units, desk.max_lots or np.inf)
    for leg, side in ((pair.first, group.side), (pair.second, -group.side)):
        lots = np.rint(shares / _lot(market, book, leg))
        aim(book, leg, side * lots * market.tops[leg].lot, desk.style)
        legs.work(market, book, leg)
    group.phase = Phase.OPENING
    group.cash = 0.0
    group.away_cash = 0.0
    group.notional = at_home(book, pair.first, shares * quote_of(market, book, pair.first)[1])
    group.deadline = min(market.event[0].ts + int(desk.max_hold_seconds * SECOND), group.closes - MINUTE)
    wake_at(market, group.leg, group.deadline)


@inner
def _lot(market: Market, book: Book, leg: int) -> float:
    return float(market.tops[leg].lot * book.legs[leg].shares)


@inner_apart
def _manage(market: Market, book: Book, group: Record) -> None:
    desk = book.desk[0]
    pair = book.pairs[group.pair]
    first = pair.first
    second = pair.second
    is_sound = legs.are_sound(market, book, pair.first, pair.second, False)
    is_settled = legs.is_settled(market, book, first) and legs.is_settled(market, book, second)
    if group.phase != Phase.LEAVING and (market.event[0].ts >= group.deadline or _is_stopped(market, book, group)):
        _close(book, group, Phase.LEAVING.value, Style.FORCED.value)
    elif group.phase == Phase.OPENING:
        if desk.style == Style.PASSIVE:
            is_over = is_settled or not (is_sound and _still_pays(market, book, group))
        else:
            is_over = not (market.tops[first].live_orders or market.tops[second].live_orders)
        if is_over:
            _match(market, book, group)
    elif group.phase == Phase.OPEN and is_settled and is_sound:
        quotes = quote_of(market, book, first), quote_of(market, book, second)
        gamma, tau, bound = _signal(market, book, pair, group.side, quotes[0], quotes[1])
        if group.side * (gamma - tau) <= desk.exit_band * abs(bound - tau):
            _close(book, group, Phase.CLOSING.value, desk.style)
    for leg in (first, second):
        legs.work(market, book, leg)
    if not (book.legs[first].target or _is_engaged(market, first) or _is_engaged(market, second)):
        group.phase = Phase.FLAT
        desk.realised += group.away_cash


@inner
def _is_engaged(market: Market, leg: int) -> bool:
    return bool(market.tops[leg].held or market.tops[leg].live_orders)


@inner
def _close(book: Book, group: Record, phase: int, style: int) -> None:
    group.phase = phase
    for leg in (book.pairs[group.pair].first, book.pairs[group.pair].second):
        aim(book, leg, 0.0, style)


@inner_apart
def _match(market: Market, book: Book, group: Record) -> None:
    """Keep what both legs have got, and offset the rest of a lone one."""
    pair = book.pairs[group.pair]
    share = 1.0
    for leg in (pair.first, pair.second):
        share = min(share, market.tops[leg].position / book.legs[leg].target)
    for leg in (pair.first, pair.second):
        scale = market.tops[leg].size_scale
        aim(book, leg, np.rint(share * book.legs[leg].target * scale) / scale, Style.FORCED.value)
    group.phase = Phase.OPEN
    if not (book.legs[pair.first].target and book.legs[pair.second].target):
        _close(book, group, Phase.LEAVING.value, Style.FORCED.value)


@inner
def _as_dealt(market: Market, book: Book, leg: int) -> Quote:
    """A leg that is filled counts at the price that it got."""
    bid, ask = quote_of(market, book, leg)
    leg_state = book.legs[leg]
    is_filled = abs(market.tops[leg].position - leg_state.target) < EPSILON
    best = bid if leg_state.target > 0 else ask
    shift = leg_state.entry_price / leg_state.shares - best if is_filled else 0.0
    return bid + shift, ask + shift


@inner
def _still_pays(market: Market, book: Book, group: Record) -> bool:
    pair = book.pairs[group.pair]
    quotes = _as_dealt(market, book, pair.first), _as_dealt(market, book, pair.second)
    gamma, _, bound = _signal(market, book, pair, group.side, quotes[0], quotes[1])
    return bool(group.side * (gamma - bound) > 0)


@inner
def _is_stopped(market: Market, book: Book, group: Record) -> bool:
    profit = group.cash
    for leg in (book.pairs[group.pair].first, book.pairs[group.pair].second):
        leg_top = market.tops[leg]
        if leg_top.held:
            profit += at_home(book, leg, leg_top.position * (leg_top.bid + leg_top.ask) / 2 * leg_top.multiplier)
    return bool(profit < -book.desk[0].stop_loss_bps / 1e4 * group.notional)
