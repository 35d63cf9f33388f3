"""When the strategy's orders fill. ``docs/fills.md`` states the rules."""

from tickloom.backtest.ladders import count_of, size_at, tick_at
from tickloom.backtest.links import post
from tickloom.backtest.records import UNKNOWN, Exchange, Fills, Kind, Request, Status
from tickloom.book.records import Change
from tickloom.compiled import Record, inner, inner_apart
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.scaling import NO_VALUE


@inner
def order_of(exchange: Exchange, number: int) -> Record:
    """Return the exchange's record of the order with this id."""
    return exchange.orders[number & (len(exchange.orders) - 1)]


@inner
def _is_trading(exchange: Exchange, instrument: int) -> bool:
    book = exchange.books[instrument]
    return bool(book.opens <= exchange.state[0].now < book.closes and not book.halted)


@inner_apart
def _fill(exchange: Exchange, number: int, price: int, size: int, is_maker: bool) -> None:
    state = exchange.state[0]
    order = order_of(exchange, number)
    fill = exchange.fills[state.fills]
    state.fills += 1
    fill.ts = state.now
    fill.instrument = order.instrument
    fill.order = number
    fill.side = order.side
    fill.price = price
    fill.size = size
    fill.is_maker = is_maker
    fill.request = order.request
    fill.sent_ts = order.sent_ts
    fill.arrival_ts = order.arrival_ts
    order.left -= size
    if order.left == 0:
        order.status = Status.FILLED
    message = post(exchange, order.instrument, Kind.FILL.value, False)
    message.a = order.side
    message.b = price
    message.c = size
    message.d = number


@inner_apart
def _end(exchange: Exchange, number: int, status: int) -> None:
    order = order_of(exchange, number)
    order.status = status
    exchange.books[order.instrument].rejected += status > Status.CANCELLED
    message = post(exchange, order.instrument, Kind.END.value, False)
    message.a = order.side
    message.b = order.price
    message.c = order.left
    message.d = number
    message.e = status


@inner_apart
def _take(exchange: Exchange, number: int, is_maker: bool) -> None:
    """Trade with what the other side displays within the limit. A resting order that is crossed gets its own price."""
    order = order_of(exchange, number)
    for index in range(count_of(exchange, order.instrument, -order.side) - 1, -1, -1):
        level = exchange.ladders[order.instrument, int(order.side == BUY), index]
        price = -level.rank * order.side
        if order.left == 0 or (order.request != Request.MARKET and (price - order.price) * order.side > 0):
            return
        size = min(order.left, level.size - level.taken)
        if size > 0:
            level.taken += size
            _fill(exchange, number, order.price if is_maker else price, size, is_maker)


@inner
def _join_queue(exchange: Exchange, order: Record) -> None:
    book = exchange.books[order.instrument]
    depth = 1 if exchange.state[0].fill_model == Fills.PAPER else book.depth
    order.ahead = size_at(exchange, order.instrument, order.side, order.price, depth)
    order.joined = book.seq
    order.traded = 0


@inner
def _drop_ended(exchange: Exchange, instrument: int) -> None:
    book = exchange.books[instrument]
    kept = 0
    for index in range(book.resting):
        exchange.resting[instrument, kept] = exchange.resting[instrument, index]
        kept += order_of(exchange, exchange.resting[instrument, index]).status <= Status.WAITING
    book.resting = kept


@inner_apart
def _enter(exchange: Exchange, number: int) -> None:
    order = order_of(exchange, number)
    order.status = Status.RESTING
    _take(exchange, number, False)
    if order.left and (order.request == Request.MARKET or order.request == Request.IMMEDIATE):
        _end(exchange, number, Status.CANCELLED.value)
    elif order.left:
        _join_queue(exchange, order)


@inner
def arrive(exchange: Exchange, request: int, number: int) -> None:
    """Act on a request that has reached its venue."""
    order = order_of(exchange, number)
    instrument = order.instrument
    book = exchange.books[instrument]
    if request == Request.CANCEL:
        if order.id == number and order.status <= Status.WAITING:
            _end(exchange, number, Status.CANCELLED.value)
            _drop_ended(exchange, instrument)
        return
    order.arrival_ts = exchange.state[0].now
    tick = max(1, tick_at(exchange, instrument, order.price))
    is_off_tick = request != Request.MARKET and (order.price == NO_VALUE or order.price % tick != 0)
    if not _is_trading(exchange, instrument):
        _end(exchange, number, Status.MARKET_CLOSED.value)
    elif order.left <= 0:
        _end(exchange, number, Status.BAD_SIZE.value)
    elif is_off_tick or (request == Request.STOP_LIMIT and order.stop == NO_VALUE):
        _end(exchange, number, Status.OFF_TICK.value)
    elif request == Request.STOP_LIMIT:
        order.status = Status.WAITING
    else:
        _enter(exchange, number)
    if order.status <= Status.WAITING:
        index = book.resting
        while index and _rank(order_of(exchange, exchange.resting[instrument, index - 1])) < _rank(order):
            exchange.resting[instrument, index] = exchange.resting[instrument, index - 1]
            index -= 1
        exchange.resting[instrument, index] = number
        book.resting += 1
        meet_book(exchange, instrument, NO_VALUE)


@inner
def _rank(order: Record) -> int:
    return int(order.price * order.side)


@inner
def meet_book(exchange: Exchange, instrument: int, traded_at: int) -> None:
    """Let the resting orders meet a settled book, and the price of any trade that came with it."""
    book = exchange.books[instrument]
    is_paper = exchange.state[0].fill_model == Fills.PAPER
    for index in range(book.resting):
        order = order_of(exchange, exchange.resting[instrument, index])
        opposite_best = book.ask if order.side == BUY else book.bid
        is_queued = order.status == Status.RESTING and order.ahead != UNKNOWN
        is_apart = is_queued and (opposite_best - order.price) * order.side > 0
        if is_paper or not is_apart:
            _meet_book(exchange, instrument, traded_at)
            return


@inner_apart
def _meet_book(exchange: Exchange, instrument: int, traded_at: int) -> None:
    book = exchange.books[instrument]
    is_paper = exchange.state[0].fill_model == Fills.PAPER
    if not _is_trading(exchange, instrument):
        return
    for index in range(book.resting):
        number = exchange.resting[instrument, index]
        order = order_of(exchange, number)
        same_side_best = book.bid if order.side == BUY else book.ask
        opposite_best = book.ask if order.side == BUY else book.bid
        if order.status == Status.WAITING and (_reaches(same_side_best, order) or _reaches(traded_at, order)):
            _enter(exchange, number)
        if order.status != Status.RESTING:
            continue
        is_crossed = opposite_best != NO_VALUE and (order.price - opposite_best) * order.side >= 0
        is_alone_at_best = same_side_best != NO_VALUE and (order.price - same_side_best) * order.side > 0
        if is_paper and (is_crossed or is_alone_at_best):
            _fill(exchange, number, order.price, order.left, True)
        elif is_crossed:
            _take(exchange, number, True)
        elif order.ahead == UNKNOWN:
            _join_queue(exchange, order)
    _drop_ended(exchange, instrument)


@inner
def _reaches(price: int, order: Record) -> bool:
    return bool(price != NO_VALUE and (price - order.stop) * order.side >= 0)


@inner
def meet_trade(exchange: Exchange, instrument: int, trade: Record) -> None:
    """Share a trade's size among the orders that it reaches, the best first. With no aggressor, it meets both sides."""
    if exchange.books[instrument].resting and _is_trading(exchange, instrument):
        for side in (BUY, SELL):
            if trade.side != -side:
                _share_out(exchange, instrument, side, trade)


@inner_apart
def _share_out(exchange: Exchange, instrument: int, side: int, trade: Record) -> None:
    book = exchange.books[instrument]
    model = exchange.state[0].fill_model
    size = trade.size
    is_hit = trade.kind == Change.HIT
    hits_follow = book.names_hits and size_at(exchange, instrument, side, trade.price, book.depth) > 0
    for index in range(book.resting):
        number = exchange.resting[instrument, index]
        order = order_of(exchange, number)
        past = (order.price - trade.price) * side
        if order.side != side or order.status != Status.RESTING or past < 0:
            continue
        # With order ids, a trade with an order that joined later shows that nothing is ahead.
        is_later = model == Fills.QUEUE and order.ahead != UNKNOWN and trade.priority > order.joined
        trades_through = model != Fills.PAPER and not is_hit
        trades_at_price = is_later or not hits_follow
        is_reached = trades_through if past else trades_at_price
        if is_reached:
            size -= _trade_with(exchange, number, size, past > 0 or is_later)
    _drop_ended(exchange, instrument)


@inner
def _trade_with(exchange: Exchange, number: int, size: int, is_first: bool) -> int:
    """Take a trade's size off the queue ahead of an order, and fill it with the rest. Return what it got."""
    order = order_of(exchange, number)
    if is_first:
        order.ahead = 0
        order.traded = 0
    if order.ahead == UNKNOWN:
        return 0
    before = min(size, max(0, order.ahead - order.traded))
    if exchange.state[0].fill_model == Fills.QUEUE:
        order.traded += before
    else:
        order.ahead -= before
    filled: int = min(order.left, size - before)
    if filled:
        _fill(exchange, number, order.price, filled, True)
    return filled


@inner
def meet_leaver(exchange: Exchange, instrument: int, leaver: Record) -> None:
    """With order ids, only what joined a queue earlier makes room in it."""
    for index in range(exchange.books[instrument].resting):
        order = order_of(exchange, exchange.resting[instrument, index])
        is_ahead = order.side == leaver.side and order.price == leaver.price and leaver.priority <= order.joined
        if is_ahead and order.status == Status.RESTING and order.ahead > 0:
            order.ahead = max(0, order.ahead - leaver.size)
            order.traded = max(0, order.traded - leaver.size)


@inner
def shorten_queues(exchange: Exchange, instrument: int) -> None:
    """No more can be ahead than a level shows. This waits for an instant's end, lest its trades count twice."""
    book = exchange.books[instrument]
    for index in range(book.resting):
        order = order_of(exchange, exchange.resting[instrument, index])
        order.traded = 0
        if order.status == Status.RESTING and order.ahead > 0:
            shown = size_at(exchange, instrument, order.side, order.price, book.depth)
            order.ahead = order.ahead if shown == UNKNOWN else min(order.ahead, shown)
