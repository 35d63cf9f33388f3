"""A price-time matching engine and the traders who use it.

It shares no code with the book that replays its files, so each checks the other. Prices are ticks and
times are nanoseconds since the open.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickloom.compiled import Array, Ints, Record, compiled, layout
from tickloom.compiled import compiled_in_place as in_place

BUY = 1
SELL = -1
GRID = 32_768  # prices run from 1 to GRID - 1
MAX_ORDERS = 8192
_NONE = -1
_MICROSECOND = 1000
_SECOND = 1e9

_USUAL_ORDERS = 150
_BRANCHING = 0.6  # arrivals caused by each arrival, which makes them cluster
_BURST_SECONDS = 0.25
_PRESSURE_SECONDS = 150.0  # how long one side stays the more willing to quote
_MOOD_SECONDS = 600.0
_DAILY_VOLATILITY_TICKS = 60.0
_SPOOF_CHANCES_A_SECOND = 0.12


class Kind(IntEnum):
    """What a row of the engine's log records."""

    ADD = 1
    CANCEL = 2
    EXECUTE = 3  # describes the resting order; ``taker`` and ``taker_limit`` describe the aggressor
    HIDDEN_TRADE = 4
    TAKE = 5  # an aggressor arrives; price 0 is a market order
    REST = 6  # an aggressor's remainder joins the book
    EXPIRE = 7  # a market order's remainder is dropped


ROW = layout("ts kind side order_id price size taker taker_limit is_spoof")
ORDER = layout("order_id side price size ahead behind")
QUEUE = layout("first last volume")
TIMER = layout("due slot order_id")
STATE = layout(
    "now rows bid ask next_id live net_buyers timers arrivals log_rows next_arrival next_chance",
    "seconds rate excitement value pressure mood",
)


class Market(NamedTuple):
    """One symbol's orders, queues and log, as arrays that compiled code changes in place."""

    state: Array
    orders: Array
    slots: Ints  # a permutation of the order slots, the live ones first
    places: Ints  # each slot's position in ``slots``
    queues: Array
    timers: Array  # cancels to come, the soonest last
    rows: Array
    books: Ints  # row, level, then ask price, ask size, bid price, bid size


def new_market(price: int, seconds: float, events: int, rows: int, depth: int) -> Market:
    """Open an empty market that will log about ``events`` rows in ``seconds``."""
    state = np.zeros(1, STATE)
    state["ask"] = GRID
    state["next_id"] = 1
    state["value"] = price
    state["seconds"] = seconds
    state["rate"] = events / seconds
    state["next_chance"] = 60 * _SECOND
    queues = np.zeros(GRID + 1, QUEUE)
    queues["first"] = queues["last"] = _NONE
    room = rows + MAX_ORDERS  # one aggressor can sweep every order
    return Market(
        state,
        np.zeros(MAX_ORDERS, ORDER),
        np.arange(MAX_ORDERS),
        np.arange(MAX_ORDERS),
        queues,
        np.zeros(MAX_ORDERS, TIMER),
        np.zeros(room, ROW),
        np.zeros((room, depth, 4), np.int64),
    )


@in_place
def _log(market: Market, kind: int, side: int, order_id: int, price: int, size: int) -> Record:
    state = market.state[0]
    row = market.rows[state.rows]
    row.ts = state.now
    row.kind = kind
    row.side = side
    row.order_id = order_id
    row.price = price
    row.size = size
    row.taker = row.taker_limit = row.is_spoof = 0
    for column, step, level_price in ((0, 1, state.ask), (2, -1, state.bid)):
        for level in range(market.books.shape[1]):
            while 0 < level_price < GRID and market.queues[level_price].volume == 0:
                level_price += step
            exists = 0 < level_price < GRID
            market.books[state.rows, level, column] = level_price
            market.books[state.rows, level, column + 1] = market.queues[level_price].volume if exists else 0
            level_price += step * exists
    state.rows += 1
    # In a full order log a trade takes two rows, and a remainder or a hidden trade none.
    if kind == Kind.EXECUTE:
        state.log_rows += 2
    elif kind not in (Kind.REST, Kind.HIDDEN_TRADE):
        state.log_rows += 1
    return row


@in_place
def _rest(market: Market, order_id: int, side: int, price: int, size: int) -> int:
    state = market.state[0]
    queue = market.queues[price]
    slot: int = market.slots[state.live]
    state.live += 1
    state.net_buyers += side
    order = market.orders[slot]
    order.order_id = order_id
    order.side = side
    order.price = price
    order.size = size
    order.ahead = queue.last
    order.behind = _NONE
    if queue.last == _NONE:
        queue.first = slot
    else:
        market.orders[queue.last].behind = slot
    queue.last = slot
    queue.volume += size
    if side == BUY:
        state.bid = max(state.bid, price)
    else:
        state.ask = min(state.ask, price)
    return slot


@in_place
def _shrink(market: Market, slot: int, size: int, kind: int) -> Record:
    state = market.state[0]
    order = market.orders[slot]
    queue = market.queues[order.price]
    order.size -= size
    queue.volume -= size
    if order.size == 0:
        if order.ahead == _NONE:
            queue.first = order.behind
        else:
            market.orders[order.ahead].behind = order.behind
        if order.behind == _NONE:
            queue.last = order.ahead
        else:
            market.orders[order.behind].ahead = order.ahead
        state.live -= 1
        state.net_buyers -= order.side
        place = market.places[slot]
        moved = market.slots[state.live]
        market.slots[place] = moved
        market.places[moved] = place
        market.slots[state.live] = slot
        market.places[slot] = state.live
        while state.bid > 0 and market.queues[state.bid].volume == 0:
            state.bid -= 1
        while state.ask < GRID and market.queues[state.ask].volume == 0:
            state.ask += 1
    return _log(market, kind, order.side, order.order_id, order.price, size)


@in_place
def submit(market: Market, side: int, limit: int, size: int) -> int:
    """Match an order by price, then time. Return the slot of what rests, or -1. Limit 0 takes any price."""
    state = market.state[0]
    order_id = state.next_id
    left = size
    is_taker = False
    state.next_id += 1
    while left:
        best = state.ask if side == BUY else state.bid
        if not 0 < best < GRID or (limit and (best - limit) * side > 0):
            break
        if not is_taker:
            _log(market, Kind.TAKE, side, order_id, limit, size)
            is_taker = True
        slot = market.queues[best].first
        traded = min(left, market.orders[slot].size)
        left -= traded
        row = _shrink(market, slot, traded, Kind.EXECUTE)
        row.taker = order_id
        row.taker_limit = limit
    if left and limit:
        slot = _rest(market, order_id, side, limit, left)
        _log(market, Kind.REST if is_taker else Kind.ADD, side, order_id, limit, left)
        return slot
    if left and is_taker:
        _log(market, Kind.EXPIRE, side, order_id, 0, left)
    return _NONE


@in_place
def _cancel_later(market: Market, slot: int, seconds: float) -> None:
    state = market.state[0]
    timers = market.timers
    if slot == _NONE or state.timers == len(timers):
        return
    due = state.now + int(seconds * _SECOND)
    place = state.timers
    while place and timers[place - 1].due < due:
        timers[place] = timers[place - 1]
        place -= 1
    timers[place].due = due
    timers[place].slot = slot
    timers[place].order_id = market.orders[slot].order_id
    state.timers += 1


@in_place
def _passive_price(state: Record, side: int, ticks_behind: int) -> int:
    """Count from the best price of the side, or from the value if it is empty, without crossing."""
    best = state.bid if side == BUY else state.ask
    price = (best if 0 < best < GRID else int(state.value) - side) - side * ticks_behind
    price = min(price, state.ask - 1) if side == BUY else max(price, state.bid + 1)
    return min(max(price, 1), GRID - 1)


@in_place
def _sigmoid(x: float) -> float:
    return float(1 / (1 + np.exp(-x)))


@compiled
def _trade_honestly(market: Market, rng: np.random.Generator) -> None:
    state = market.state[0]
    size = 100 * rng.geometric(0.55) if rng.random() < 0.85 else 1 + int(99 * rng.random())
    two_sided = state.bid > 0 and state.ask < GRID
    cheapness = (state.value - (state.bid + state.ask) / 2) / 3 if two_sided else 0.0
    choice = rng.random() * (0.72 + 0.3 * state.live / _USUAL_ORDERS)
    if choice >= 0.72:
        slot = market.slots[int(rng.random() * state.live)]
        _shrink(market, slot, market.orders[slot].size, Kind.CANCEL)
    elif choice < 0.07 and two_sided:
        side = BUY if rng.random() < _sigmoid(cheapness) else SELL
        best = state.ask if side == BUY else state.bid
        if choice < 0.007:
            _log(market, Kind.HIDDEN_TRADE, -side, 0, best, size)
        else:
            submit(market, side, 0 if choice < 0.025 else best, int(size * (1 + min(abs(cheapness), 3.0))))
    elif state.live < MAX_ORDERS - 2:
        # Traders are drawn to the side with few orders, which keeps the book two-sided.
        scarcity = np.log((state.live - state.net_buyers + 1) / (state.live + state.net_buyers + 1))
        side = BUY if rng.random() < _sigmoid(state.pressure + 0.7 * scarcity) else SELL
        improves = rng.random() < 0.05 * (state.ask - state.bid) * _sigmoid(side * cheapness)
        behind = -1 if improves and two_sided else rng.geometric(0.22) - 1
        is_block = rng.random() < 0.01  # large and honest, so that size alone does not tell a spoof
        slot = submit(market, side, _passive_price(state, side, behind), size * 6 if is_block else size)
        if rng.random() < 0.3:
            _cancel_later(market, slot, 0.04 * np.exp(2.2 * rng.standard_normal()))


@compiled
def _consider_spoofing(market: Market, rng: np.random.Generator) -> None:
    """A spoofer prefers the thin side of a wide book, when a mood that no file shows allows it."""
    state = market.state[0]
    side = BUY if rng.random() < 0.5 else SELL
    if state.bid < 6 or state.ask > GRID - 6 or state.live >= MAX_ORDERS - 2:
        return
    bids = asks = 0
    for ticks in range(5):
        bids += market.queues[state.bid - ticks].volume
        asks += market.queues[state.ask + ticks].volume
    thinness = side * (asks - bids) / (asks + bids)
    if rng.random() < _sigmoid(-3.2 + 4 * thinness + 0.2 * min(state.ask - state.bid, 5) + 0.4 * state.mood):
        price = _passive_price(state, side, 1 + int(5 * rng.random()))
        slot = submit(market, side, price, 100 * (6 + int(14 * rng.random())))
        market.rows[state.rows - 1].is_spoof = 1
        _cancel_later(market, slot, min(0.4 * np.exp(rng.standard_normal()), 15.0))
        state.now += _MICROSECOND * (20 + int(200 * rng.random()))
        submit(market, -side, _passive_price(state, -side, 0), 100)  # the order that is meant to trade


@compiled
def _schedule_arrival(state: Record, rng: np.random.Generator) -> None:
    """Draw the next point of a self-exciting process whose base rate is highest at the open and close."""
    phase = state.now / _SECOND / state.seconds
    arrivals_a_row = (state.arrivals + 100) / (state.log_rows + 130)
    base = state.rate * arrivals_a_row * (1 - _BRANCHING) * (0.6 + 4.8 * (phase - 0.5) ** 2)
    wait = rng.standard_exponential() / base
    state.excitement += _BRANCHING / _BURST_SECONDS
    remaining = 1 - rng.standard_exponential() / (state.excitement * _BURST_SECONDS)
    if remaining > 0:
        wait = min(wait, -_BURST_SECONDS * np.log(remaining))
    state.excitement *= np.exp(-wait / _BURST_SECONDS)
    state.arrivals += 1
    state.next_arrival += int(wait * _SECOND) + 1
    state.value += _DAILY_VOLATILITY_TICKS * np.sqrt(wait / state.seconds) * rng.standard_normal()
    state.value = min(max(state.value, 100.0), GRID - 100.0)
    kept = np.exp(-wait / _PRESSURE_SECONDS)
    state.pressure = kept * state.pressure + np.sqrt(1 - kept**2) * rng.standard_normal()
    kept = np.exp(-wait / _MOOD_SECONDS)
    state.mood = kept * state.mood + np.sqrt(1 - kept**2) * rng.standard_normal()


@compiled
def advance(market: Market, rng: np.random.Generator, until: int) -> bool:
    """Log rows from row 0 up to the time ``until``. Return False if the log filled up first."""
    state = market.state[0]
    state.rows = 0
    while state.rows < len(market.rows) - MAX_ORDERS - 4:
        due = market.timers[state.timers - 1].due if state.timers else until
        soonest = min(due, state.next_arrival, state.next_chance)
        # A microsecond apart at least, so that the Moscow log's clock can tell any two actions apart.
        now = max(soonest, state.now + _MICROSECOND)
        if now >= until:
            return True
        state.now = now
        if soonest == state.next_arrival:
            _trade_honestly(market, rng)
            _schedule_arrival(state, rng)
        elif soonest == state.next_chance:
            _consider_spoofing(market, rng)
            state.next_chance += int(rng.standard_exponential() / _SPOOF_CHANCES_A_SECOND * _SECOND) + 1
        else:
            state.timers -= 1
            timer = market.timers[state.timers]
            order = market.orders[timer.slot]
            if order.order_id == timer.order_id and order.size:
                _shrink(market, timer.slot, order.size, Kind.CANCEL)
    return False
