"""A venue's displayed levels, with what the strategy has taken from each.

A level that has been taken from stays, with no size, for as long as it may only be out of the feed's sight.
"""

import numpy as np

from tickloom.backtest.records import UNKNOWN, Exchange
from tickloom.book.levels import place_of
from tickloom.compiled import inner
from tickloom.lake.codes import BUY
from tickloom.lake.scaling import NO_VALUE


@inner
def count_of(exchange: Exchange, instrument: int, side: int) -> int:
    """Return the number of levels on a side."""
    book = exchange.books[instrument]
    return int(book.bids if side == BUY else book.asks)


@inner
def set_count(exchange: Exchange, instrument: int, side: int, count: int) -> None:
    if side == BUY:
        exchange.books[instrument].bids = count
    else:
        exchange.books[instrument].asks = count


@inner
def set_level(exchange: Exchange, instrument: int, side: int, price: int, size: int) -> None:
    """Set the displayed size at a price, adding or removing its level as needed."""
    ladders = exchange.ladders
    side_index = int(side != BUY)
    rank = price * side
    count = count_of(exchange, instrument, side)
    place = place_of(ladders[np.uint64(instrument), side_index], count, rank)
    level = ladders[np.uint64(instrument), side_index, np.uint64(place)]
    if place < count and level.rank == rank:
        level.size = size
        if size == 0 and level.taken == 0:
            for index in range(place, count - 1):
                ladders[instrument, side_index, index] = ladders[instrument, side_index, index + 1]
            set_count(exchange, instrument, side, count - 1)
        elif size:
            level.taken = min(level.taken, size)
    elif size:
        for index in range(count, place, -1):
            ladders[instrument, side_index, index] = ladders[instrument, side_index, index - 1]
        level.rank = rank
        level.size = size
        level.taken = 0
        set_count(exchange, instrument, side, count + 1)
        _note_price(exchange, instrument, price)


@inner
def empty_side(exchange: Exchange, instrument: int, side: int) -> None:
    """Remove a side's displayed size. Levels that have been taken from stay."""
    ladders = exchange.ladders
    side_index = int(side != BUY)
    kept = 0
    for index in range(count_of(exchange, instrument, side)):
        if ladders[instrument, side_index, index].taken:
            ladders[instrument, side_index, kept] = ladders[instrument, side_index, index]
            ladders[instrument, side_index, kept].size = 0
            kept += 1
    set_count(exchange, instrument, side, kept)


@inner
def settle_best(exchange: Exchange, instrument: int, side: int) -> tuple[int, int]:
    """Forget empty levels ahead of the best, which have truly gone. Return its price and size."""
    side_index = int(side != BUY)
    count = count_of(exchange, instrument, side)
    while count and exchange.ladders[instrument, side_index, count - 1].size == 0:
        count -= 1
    set_count(exchange, instrument, side, count)
    if not count:
        return NO_VALUE, 0
    best = exchange.ladders[instrument, side_index, count - 1]
    return best.rank * side, best.size


@inner
def size_at(exchange: Exchange, instrument: int, side: int, price: int, depth: int) -> int:
    """Return the displayed size at a price, or UNKNOWN if it lies behind ``depth`` levels. A depth of 0 sees all."""
    rank = price * side
    seen = 0
    for index in range(count_of(exchange, instrument, side) - 1, -1, -1):
        level = exchange.ladders[instrument, int(side != BUY), index]
        if level.rank <= rank and level.size:
            return int(level.size if level.rank == rank else 0)
        seen += level.size > 0
        if depth and seen == depth:
            return UNKNOWN
    return 0


@inner
def _note_price(exchange: Exchange, instrument: int, price: int) -> None:
    """An inferred tick is the largest step that divides every price so far."""
    book = exchange.books[instrument]
    if book.step != 1 and exchange.ticks[instrument, 0, 1] == 0:
        step = abs(price)
        rest = book.step
        while rest:
            step, rest = rest, step % rest
        book.step = step


@inner
def tick_at(exchange: Exchange, instrument: int, price: int) -> int:
    """Return the tick at a price, from the tick table or else as inferred."""
    row = exchange.ticks.shape[1] - 1
    while row and abs(price) < exchange.ticks[instrument, row, 0]:
        row -= 1
    return int(exchange.ticks[instrument, row, 1] or exchange.books[instrument].step)
