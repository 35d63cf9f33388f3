"""The baselines: when one venue's bid is above another's ask, take both, and never unwind or hedge.

Wah's takes every cross. Budish, Crampton and Shim's takes those that a jump from the recent mean gap has made.
"""

import numpy as np

from tickloom.backtest.strategies.crosslisted import hedge, legs
from tickloom.backtest.strategies.crosslisted.legs import EPSILON, at_home, quote_of
from tickloom.backtest.strategies.crosslisted.state import Book, book_in
from tickloom.backtest.trader import BUY, SELL, Market, market_order
from tickloom.compiled import Record, compiled_apart, inner
from tickloom.venues import SECOND


@compiled_apart
def decide(market: Market) -> None:
    """Look for a cross in the stock that the event is about, or in every stock when the rate moves."""
    book = book_in(market.memory)
    event = market.event[0]
    first = book.legs[event.instrument].group
    end = first + 1
    if event.instrument == book.desk[0].rate:
        has_moved = hedge.note_rate(market, book)
        first = 0
        end = book.desk[0].groups if has_moved else 0
    for number in range(first, end):
        group = book.groups[number]
        if legs.has_news(market, group):
            last_entry = group.closes - int(book.desk[0].last_entry_seconds * SECOND)
            if group.opens <= event.ts < last_entry:
                _watch(market, book, group)


@inner
def _watch(market: Market, book: Book, group: Record) -> None:
    desk = book.desk[0]
    now = market.event[0].ts
    widest = EPSILON
    bought = -1
    sold = -1
    for number in range(group.first_pair, group.end_pair):
        pair = book.pairs[number]
        if not legs.are_sound(market, book, pair.first, pair.second, True):
            continue
        first = _at_home(market, book, pair.first)
        second = _at_home(market, book, pair.second)
        gap = (second[0] + second[1] - first[0] - first[1]) / 2
        decay = np.exp((pair.updated - now) / (desk.mean_seconds * SECOND))
        pair.mean_gap = decay * pair.mean_gap + (1 - decay) * pair.last_gap if pair.count else gap
        pair.last_gap = gap
        pair.updated = now
        pair.count = 1
        for side, cross in ((BUY, second[0] - first[1]), (SELL, first[0] - second[1])):
            is_a_jump = not desk.least_jump_bps or cross - side * pair.mean_gap > desk.least_jump_bps / 1e4 * first[1]
            buyer = pair.first if side == BUY else pair.second
            seller = pair.second if side == BUY else pair.first
            if cross > widest and is_a_jump and _is_new(market, book, buyer, seller):
                widest = cross
                bought = buyer
                sold = seller
    if bought >= 0:
        _take(market, book, bought, sold)


@inner
def _at_home(market: Market, book: Book, leg: int) -> tuple[float, float]:
    bid, ask = quote_of(market, book, leg)
    return at_home(book, leg, bid), at_home(book, leg, ask)


@inner
def _is_new(market: Market, book: Book, buyer: int, seller: int) -> bool:
    """A cross is taken once, since the replayed market does not show that it has gone."""
    at_ask = market.tops[buyer]
    at_bid = market.tops[seller]
    is_same = book.legs[buyer].entry_price == at_ask.ask and book.legs[seller].entry_price == at_bid.bid
    return not (is_same or at_ask.live_orders or at_bid.live_orders)


@inner
def _take(market: Market, book: Book, bought: int, sold: int) -> None:
    shares = min(
        market.tops[bought].ask_size * book.legs[bought].shares, market.tops[sold].bid_size * book.legs[sold].shares
    )
    unit = max(book.legs[bought].shares, book.legs[sold].shares)
    for leg, side in ((bought, BUY), (sold, SELL)):
        leg_top = market.tops[leg]
        size = np.floor(shares / unit * leg_top.size_scale + EPSILON) * unit / book.legs[leg].shares
        book.legs[leg].entry_price = leg_top.ask if side == BUY else leg_top.bid
        if shares * leg_top.size_scale >= unit:
            market_order(market, leg, side, np.rint(size) / leg_top.size_scale)
