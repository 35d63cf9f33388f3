"""The event loop. It allocates nothing: when an array is full it returns, and ``Simulation`` makes room.

At equal times the market goes first, so no order gets ahead of an event of its own instant.
"""

from collections.abc import Callable

import numpy as np

from tickloom.backtest import ladders, links, matching
from tickloom.backtest.records import NEVER, TICKETS_KEPT, Exchange, Fills, Kind, Market, Pause, Request, Status
from tickloom.book.records import Change
from tickloom.compiled import Array, Record, inner
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.scaling import NO_VALUE

MAX_WAKES_AT_ONCE = 1_000_000


@inner
def _apply(exchange: Exchange, change: Record) -> None:
    instrument = change.instrument
    kind = change.kind
    if kind == Change.PREDICTION:
        links.post(exchange, instrument, Kind.PREDICTION.value, False).a = change.price
        return
    model = exchange.state[0].fill_model
    book = exchange.books[instrument]
    if book.resting and change.ts > book.instant and model != Fills.PAPER:
        matching.shorten_queues(exchange, instrument)
    book.instant = change.ts
    book.seq = max(book.seq, change.priority)
    if kind == Change.LEVEL or kind == Change.QUOTE:
        if kind == Change.QUOTE:
            ladders.empty_side(exchange, instrument, change.side)
        if change.price != NO_VALUE:
            # A quote with no size still has a price to show.
            size = 1 if change.size == NO_VALUE else change.size
            ladders.set_level(exchange, instrument, change.side, change.price, size)
    elif kind == Change.LEAVE and model == Fills.QUEUE:
        matching.meet_leaver(exchange, instrument, change)
    elif kind == Change.HIT and model == Fills.QUEUE:
        if book.names_hits:
            matching.meet_trade(exchange, instrument, change)
        book.names_hits = 1
    elif kind == Change.TRADE and change.price != NO_VALUE:
        links.count_message(exchange, instrument)
        matching.meet_trade(exchange, instrument, change)
        book.last_price = change.price
        message = links.post(exchange, instrument, Kind.TRADE.value, False)
        message.a = -change.side
        message.b = change.price
        message.c = change.size
        message.d = 0
    elif kind == Change.CLEAR:
        ladders.empty_side(exchange, instrument, BUY)
        ladders.empty_side(exchange, instrument, SELL)
    elif kind == Change.HALT:
        book.halted = change.size
        links.post(exchange, instrument, Kind.HALT.value, False).a = change.size
    if change.settles:
        _settle(exchange, instrument, kind == Change.HALT)


@inner
def _settle(exchange: Exchange, instrument: int, is_news: bool) -> None:
    book = exchange.books[instrument]
    bid, bid_size = ladders.settle_best(exchange, instrument, BUY)
    ask, ask_size = ladders.settle_best(exchange, instrument, SELL)
    has_changed = bid != book.bid or ask != book.ask or bid_size != book.bid_size or ask_size != book.ask_size
    book.bid = bid
    book.bid_size = bid_size
    book.ask = ask
    book.ask_size = ask_size
    if has_changed:
        links.count_message(exchange, instrument)
        if NO_VALUE < bid <= ask and exchange.state[0].now < book.closes:
            book.marked_bid = bid
            book.marked_ask = ask
    if book.resting and (has_changed or is_news or book.depth or book.last_price != NO_VALUE):
        matching.meet_book(exchange, instrument, book.last_price)
    book.last_price = NO_VALUE
    if has_changed:
        message = links.post(exchange, instrument, Kind.QUOTE.value, False)
        message.a = bid
        message.b = bid_size
        message.c = ask
        message.d = ask_size
        message.e = ladders.tick_at(exchange, instrument, bid if bid != NO_VALUE else max(ask, 0))


@inner
def _natural(value: int, scale: float) -> float:
    return np.nan if value == NO_VALUE else value / scale


@inner
def _scaled(value: float, scale: float) -> int:
    """Allow for the rounding of sums such as a price and a tick, but for no more."""
    exact = value * scale
    is_whole = abs(exact) < 9e18 and abs(exact - np.rint(exact)) <= 1e-6 + 1e-14 * abs(exact)
    return int(np.rint(exact)) if is_whole else NO_VALUE


@inner
def _deliver(market: Market, message: Record) -> None:
    event = market.event[0]
    top = market.tops[message.instrument]
    event.ts = message.due
    event.exchange_ts = message.sent_ts
    event.kind = message.kind
    event.instrument = message.instrument
    event.side = 0
    event.order = 0
    event.price = np.nan
    event.size = np.nan
    if message.kind == Kind.QUOTE:
        top.bid = _natural(message.a, top.price_scale)
        top.ask = _natural(message.c, top.price_scale)
        top.bid_size = message.b / top.size_scale
        top.ask_size = message.d / top.size_scale
        top.tick = message.e / top.price_scale
        top.quote_ts = message.sent_ts
    elif message.kind == Kind.HALT:
        top.halted = message.a
    elif message.kind == Kind.PREDICTION:
        top.prediction = np.int64(message.a).view(np.float64)
        top.prediction_ts = message.sent_ts
    else:
        event.side = message.a
        event.order = message.d
        event.price = _natural(message.b, top.price_scale)
        event.size = _natural(message.c, top.size_scale)
        ticket = market.tickets[message.d & (len(market.tickets) - 2)]
        if message.kind == Kind.TRADE:
            top.last_price = event.price
            top.trade_ts = message.sent_ts
            return
        if message.kind == Kind.FILL:
            top.held += message.a * message.c
            ticket.left -= message.c
            top.position = top.held / top.size_scale
            top.cash -= message.a * event.price * event.size * top.multiplier
            ticket.filled = (_scaled(ticket.size, top.size_scale) - ticket.left) / top.size_scale
        if message.kind == Kind.END or ticket.left == 0:
            ticket.is_live = 0
            ticket.status = message.e if message.kind == Kind.END else Status.FILLED.value
            top.live_orders -= 1


@inner
def _send_requests(exchange: Exchange, market: Market) -> None:
    state = exchange.state[0]
    desk = market.desk[0]
    for index in range(desk.requests):
        request = market.requests[index].request
        number = market.requests[index].order
        ticket = market.tickets[number & (len(market.tickets) - 2)]
        order = matching.order_of(exchange, number)
        if request != Request.CANCEL:
            top = market.tops[ticket.instrument]
            order.instrument = ticket.instrument
            order.request = request
            order.side = ticket.side
            order.price = _scaled(ticket.price, top.price_scale)
            order.stop = _scaled(ticket.stop, top.price_scale)
            order.left = ticket.left = _scaled(ticket.size, top.size_scale)
            order.id = number
            order.status = Status.SENT
            order.sent_ts = state.now
            order.ahead = 0
            order.traded = 0
            exchange.books[order.instrument].orders += 1
        links.post(exchange, order.instrument, request, True).d = number
    state.in_flight += desk.requests
    desk.requests = 0
    while state.oldest < desk.orders and not market.tickets[state.oldest & (len(market.tickets) - 2)].is_live:
        state.oldest += 1


@inner
def _find_timer(exchange: Exchange, market: Market) -> None:
    state = exchange.state[0]
    state.next_timer = NEVER
    market.desk[0].timers_changed = 0
    for instrument in range(len(market.tops)):
        if market.tops[instrument].wake < state.next_timer:
            state.next_timer = market.tops[instrument].wake
            state.timer_of = instrument
    links.find_next(exchange)


@inner
def _has_room(exchange: Exchange, instrument: int) -> bool:
    """One step can fill each resting order against each level once, and add one level or order."""
    book = exchange.books[instrument]
    link = exchange.links[book.link]
    most_added = 4 * book.resting + 2 * (book.bids + book.asks) + 8
    return bool(
        link.tail - link.head + most_added < exchange.wire.shape[1]
        and exchange.state[0].fills + most_added < len(exchange.fills)
        and max(book.bids, book.asks) + 1 < exchange.ladders.shape[2]
        and book.resting + 1 < exchange.resting.shape[1]
    )


def advance(exchange: Exchange, market: Market, changes: Array, horizon: int, decide: Callable[[Market], None]) -> int:
    """Apply the changes from ``state.position`` on, and all that falls due before the horizon. Return a Pause."""
    state = exchange.state[0]
    desk = market.desk[0]
    while True:
        if desk.overflow:
            return Pause.OVERFLOW.value
        if desk.requests:
            _send_requests(exchange, market)
        if desk.timers_changed:
            _find_timer(exchange, market)
        while state.position < len(changes) and changes[state.position].ts <= state.next_due:
            change = changes[state.position]
            if not _has_room(exchange, change.instrument):
                return Pause.FULL.value
            state.now = change.ts
            _apply(exchange, change)
            state.position += 1
        if state.position == len(changes) and state.next_due >= horizon:
            return Pause.DONE.value
        if state.next_link > 0 and state.next_link & 1:  # odd links carry orders
            link = exchange.links[state.next_link]
            next_request = exchange.wire[state.next_link, link.head & (exchange.wire.shape[1] - 1)]
            if not _has_room(exchange, next_request.instrument):
                return Pause.FULL.value
            state.now = state.next_due
            state.in_flight -= 1
            message = links.receive(exchange)
            matching.arrive(exchange, message.kind, message.d)
            continue
        most_added = len(market.requests) + 1
        if (
            desk.orders - state.oldest + most_added + TICKETS_KEPT >= len(exchange.orders)
            or state.in_flight + most_added >= exchange.wire.shape[1]
        ):
            return Pause.FULL.value
        event = market.event[0]
        state.wakes = state.wakes + 1 if state.next_due == event.ts else 0
        if state.wakes > MAX_WAKES_AT_ONCE:
            return Pause.LOOPING.value
        state.now = state.next_due
        if state.next_link >= 0:
            _deliver(market, links.receive(exchange))
        else:
            event.ts = event.exchange_ts = state.now
            event.kind = Kind.TIMER
            event.instrument = state.timer_of
            event.side = 0
            event.order = 0
            market.tops[state.timer_of].wake = NEVER
            desk.timers_changed = 1
        event.is_last = state.next_link < 0 or state.next_due > state.now
        if state.pauses:
            return Pause.DECIDE.value
        decide(market)
