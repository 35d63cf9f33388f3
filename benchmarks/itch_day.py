"""Simulate a whole market's day as a gzipped ITCH 5.0 file, with its own books to check a replay against.

The shares of the message types and the skew among symbols are roughly Nasdaq's. Prices mean nothing.
"""

from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl
from isal import igzip_threaded

from tickloom.compiled import compiled, layout
from tickloom.venues import HOUR, MINUTE

FILE_NAME = "03042024.NASDAQ_ITCH50.gz"
SKEW = 1.55  # of the log of a symbol's activity: the busiest of 9,000 has over 1% of the messages
_GRID = 2048  # prices that a symbol can have
_CHUNK = 500_000
_DRAWS = 2**22
# A time of day, and the share of the messages before it.
_PACE = (
    (4 * HOUR, 0.0),
    (9 * HOUR + 30 * MINUTE, 0.025),
    (10 * HOUR, 0.17),
    (12 * HOUR, 0.49),
    (15 * HOUR + 30 * MINUTE, 0.87),
    (16 * HOUR, 0.99),
    (20 * HOUR, 1.0),
)
_REPLACES = 0.087
_EXECUTIONS = 0.02
_PARTIAL_CANCELS = 0.012
_HIDDEN_TRADES = 0.004
_NAMED_ADDS = 0.01

_STOCK = layout("name lowest_cents first room live bid ask messages events traded", "value")
_ORDER = layout("id side price size ahead behind place")
_QUEUE = np.dtype([("first", "i4"), ("last", "i4")])


class _Market(NamedTuple):
    stocks: np.ndarray
    orders: np.ndarray  # row 0 stands for none
    rows: np.ndarray  # each stock's rows of ``orders``, the live ones first
    queues: np.ndarray  # by stock and price
    counters: np.ndarray  # the last order id, the last match number, and the bytes in ``out``
    out: np.ndarray


def write_day(messages: int, symbols: int, folder: Path) -> pl.DataFrame:
    """Write the file. Return each symbol's messages, events, traded shares, live orders and last quote."""
    rng = np.random.default_rng(0)
    normal = np.array([NormalDist().inv_cdf((rank + 0.5) / symbols) for rank in range(symbols)])
    shares = rng.permutation(np.exp(SKEW * normal))
    shares /= shares.sum()
    names = [f"SIM_{number}" for number in range(symbols)]
    market = _open_market(names, shares * messages, rng)
    draws = np.searchsorted(np.cumsum(shares), (np.arange(_DRAWS) + 0.5) / _DRAWS).astype(np.int32)
    clock, passed = zip(*_PACE, strict=True)
    with igzip_threaded.open(folder / FILE_NAME, "wb", compresslevel=2, threads=1) as file:
        file.write(b"".join(_directory(locate, name) for locate, name in enumerate(names, 1)))
        for start in range(0, messages, _CHUNK):
            numbers = np.arange(start, min(start + _CHUNK, messages))
            times = np.interp((numbers + rng.random(len(numbers))) / messages, passed, clock).astype(np.int64)
            market.counters[2] = 0
            _trade(market, draws[rng.integers(0, _DRAWS, len(times))], times, rng)
            file.write(market.out[: market.counters[2]].tobytes())
    stocks = market.stocks
    facts = pl.DataFrame(
        {"symbol": names} | {name: stocks[name].copy() for name in ("messages", "events", "traded", "live")}
    )
    return facts.with_columns(
        bid=pl.Series(np.where(stocks["bid"] > 0, (stocks["lowest_cents"] + stocks["bid"]) / 100, np.nan)),
        ask=pl.Series(np.where(stocks["ask"] < _GRID - 1, (stocks["lowest_cents"] + stocks["ask"]) / 100, np.nan)),
    ).fill_nan(None)


def _open_market(names: list[str], activity: np.ndarray, rng: np.random.Generator) -> _Market:
    stocks = np.zeros(len(names), _STOCK)
    stocks["name"] = [int.from_bytes(name.encode().ljust(8)) for name in names]
    stocks["lowest_cents"] = rng.lognormal(7.5, 1.2, len(names))
    stocks["room"] = 30 + activity / 100  # its book hovers around half of this
    stocks["first"] = 1 + np.cumsum(stocks["room"]) - stocks["room"]
    stocks["ask"] = _GRID - 1
    stocks["value"] = _GRID / 2
    rows = np.arange(1 + stocks["room"].sum())
    queues = np.zeros((len(names), _GRID), _QUEUE)
    return _Market(stocks, np.zeros(len(rows), _ORDER), rows, queues, np.zeros(3, int), np.empty(46 * _CHUNK, np.uint8))


def _directory(locate: int, name: str) -> bytes:
    """List a stock and declare it trading, before the market opens."""
    head = locate.to_bytes(2) + (3 * HOUR + 7 * MINUTE + locate).to_bytes(8) + name.encode().ljust(8)
    return b"\x00\x27R" + head + b"QN" + (100).to_bytes(4) + b"NCZ PN 1N" + bytes(4) + b"N\x00\x19H" + head + b"T     "


@compiled
def _put(market, value, size):
    end = market.counters[2] + size
    for index in range(size):
        market.out[end - 1 - index] = (value >> (8 * index)) & 255
    market.counters[2] = end


@compiled
def _begin(market, kind, length, number, time, order_id):
    _put(market, length << 24 | ord(kind) << 16 | number + 1, 5)
    _put(market, time, 8)  # its two leading zero bytes are the tracking number
    _put(market, order_id, 8)


@compiled
def _put_terms(market, stock, side, size, price):
    _put(market, ord("B") if side > 0 else ord("S"), 1)
    _put(market, size, 4)
    _put(market, stock.name, 8)
    _put(market, (stock.lowest_cents + price) * 100, 4)


@compiled
def _place(market, number, side, rng):
    """Rest a new order near the stock's value, or now and then far from it."""
    stock = market.stocks[number]
    distance = rng.exponential(150.0 if rng.random() < 0.04 else 3.0)
    price = min(max(int(stock.value + 0.5 - side * (0.5 + distance)), 2), _GRID - 3)
    price = min(price, stock.ask - 1) if side > 0 else max(price, stock.bid + 1)
    row = market.rows[stock.first + stock.live]
    market.counters[0] += 1
    queue = market.queues[number, price]
    order = market.orders[row]
    order.id = market.counters[0]
    order.side = side
    order.price = price
    order.size = rng.integers(1, 100) if rng.random() < 0.2 else 100 * int(1 + rng.exponential(1.5))
    order.place = stock.first + stock.live
    order.ahead = queue.last
    order.behind = 0
    market.orders[queue.last].behind = row
    queue.first = queue.first or row
    queue.last = row
    stock.live += 1
    if side > 0:
        stock.bid = max(stock.bid, price)
    else:
        stock.ask = min(stock.ask, price)
    return order


@compiled
def _remove(market, number, row):
    stock = market.stocks[number]
    order = market.orders[row]
    queue = market.queues[number, order.price]
    market.orders[order.ahead].behind = order.behind
    market.orders[order.behind].ahead = order.ahead
    queue.first = order.behind if queue.first == row else queue.first
    queue.last = order.ahead if queue.last == row else queue.last
    stock.live -= 1
    moved = market.rows[stock.first + stock.live]
    market.rows[order.place] = moved
    market.rows[stock.first + stock.live] = row
    market.orders[moved].place = order.place
    while stock.bid > 0 and not market.queues[number, stock.bid].first:
        stock.bid -= 1
    while stock.ask < _GRID - 1 and not market.queues[number, stock.ask].first:
        stock.ask += 1


@compiled
def _execute(market, number, time, rng):
    """Hit the best order of the side that the value is nearer to."""
    stock = market.stocks[number]
    is_bid = stock.ask == _GRID - 1 or (stock.bid > 0 and stock.value < (stock.bid + stock.ask) / 2)
    row = market.queues[number, stock.bid if is_bid else stock.ask].first
    order = market.orders[row]
    size = order.size if rng.random() < 0.7 else rng.integers(1, order.size + 1)
    market.counters[1] += 1
    _begin(market, "E", 31, number, time, order.id)
    _put(market, size, 4)
    _put(market, market.counters[1], 8)
    stock.traded += size
    order.size -= size
    if not order.size:
        _remove(market, number, row)


@compiled
def _trade(market, numbers, times, rng):
    """Write a message for each stock's number and time."""
    for index, number in enumerate(numbers):
        time = times[index]
        stock = market.stocks[number]
        stock.messages += 1
        stock.events += 1
        stock.value += (rng.random() - 0.5) * 0.1
        draw = rng.random()
        others = _REPLACES + _EXECUTIONS + _PARTIAL_CANCELS + _HIDDEN_TRADES
        if not stock.live or (draw >= others and rng.random() * stock.room >= stock.live):
            order = _place(market, number, 1 if rng.random() < 0.5 else -1, rng)
            is_named = rng.random() < _NAMED_ADDS
            _begin(market, "F" if is_named else "A", 40 if is_named else 36, number, time, order.id)
            _put_terms(market, stock, order.side, order.size, order.price)
            if is_named:
                _put(market, 0x4D4D4141 + rng.integers(0, 26), 4)  # MMAA to MMAZ
            continue
        # Most orders that go are among the latest.
        age = int(rng.exponential(2.0)) if rng.random() < 0.85 else rng.integers(0, stock.live)
        row = market.rows[stock.first + max(0, stock.live - 1 - age)]
        order = market.orders[row]
        if draw < _REPLACES:
            stock.events += 1  # it is a cancel and an add
            _begin(market, "U", 35, number, time, order.id)
            _remove(market, number, row)
            order = _place(market, number, order.side, rng)
            _put(market, order.id, 8)
            _put(market, order.size, 4)
            _put(market, (stock.lowest_cents + order.price) * 100, 4)
        elif draw < _REPLACES + _EXECUTIONS:
            _execute(market, number, time, rng)
        elif draw < _REPLACES + _EXECUTIONS + _HIDDEN_TRADES:
            market.counters[1] += 1
            stock.traded += 100
            _begin(market, "P", 44, number, time, 0)
            _put_terms(market, stock, 1, 100, int(stock.value))
            _put(market, market.counters[1], 8)
        elif draw < others and order.size > 1:
            _begin(market, "X", 23, number, time, order.id)
            _put(market, order.size // 2, 4)
            order.size -= order.size // 2
        else:
            _begin(market, "D", 19, number, time, order.id)
            _remove(market, number, row)
