"""Take the lagger's quote just before it is forecast to move, and offer the position back a tick away."""

from collections.abc import Mapping

import numpy as np

from tickloom.backtest.strategies.forecast import LAGGER, LEADER, new_clusters, note_price, packed, signal
from tickloom.backtest.strategy import Strategy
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
    stop_limit_order,
    ticket,
    top,
    wake_at,
)
from tickloom.compiled import Floats, Record, compiled, layout
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.venues import MINUTE, SECOND

PARAMETERS = {
    "take_profit_ticks": 1,
    "stop_ticks": 2,
    "max_hold_seconds": 900,
    "max_variation_ticks": 100,
    "threshold_offset": 0,
}
SIZE_UPDATES = 500
VARIATION_UPDATES = 50
_SETTINGS = layout("", " ".join([*PARAMETERS, "start"]))
_TRADE = layout("updates entry profit stop side deadline sent", "price size first_tick")
_SETTINGS_END = _SETTINGS.itemsize // 8
_TRADE_END = _TRADE.itemsize // 8
_CLUSTERS_START = _TRADE_END + 2 * (SIZE_UPDATES + VARIATION_UPDATES + 1)


def strategy(models: Mapping[str, Adlmlr], parameters: Mapping[str, float], start: int) -> Strategy:
    """Trade from ``start`` on, with models of the ``bid`` and the ``ask``."""
    weights = [packed(models[side], parameters["threshold_offset"]) for side in ("bid", "ask")]
    settings = [*(parameters[name] for name in PARAMETERS), start]
    clusters = new_clusters(models["bid"].lags)
    memory = np.concatenate([np.zeros(_CLUSTERS_START), clusters, clusters])  # of the bids, then of the asks
    return Strategy(decide, np.concatenate([settings, *weights]), memory)


@compiled
def decide(market: Market) -> None:
    """Manage an open trade, follow both instruments' quotes, and enter on a signal."""
    event = market.event[0]
    settings = market.parameters[:_SETTINGS_END].view(_SETTINGS)[0]
    trade = market.memory[:_TRADE_END].view(_TRADE)[0]
    if trade.side:
        _manage(market, trade, settings)
    if event.kind != Kind.QUOTE:
        return
    models = market.parameters[_SETTINGS_END:].reshape(2, -1)
    clusters = market.memory[_CLUSTERS_START:].reshape(2, -1)
    recent = market.memory[_TRADE_END:_CLUSTERS_START].reshape(2, -1)
    quote = top(market, event.instrument)
    for side_index, side in enumerate((SELL, BUY)):  # it sells to the bid, and buys from the ask
        price = quote.bid if side == SELL else quote.ask
        size = quote.bid_size if side == SELL else quote.ask_size
        has_moved = note_price(clusters[side_index], event.instrument, price)
        if event.instrument == LAGGER:
            recent[side_index, trade.updates % SIZE_UPDATES] = size
            recent[side_index, SIZE_UPDATES + trade.updates % (VARIATION_UPDATES + 1)] = price
        elif has_moved and not trade.side and signal(clusters[side_index], models[side_index]) == side:
            _enter(market, trade, settings, side, recent[side_index])
    if event.instrument == LAGGER:
        trade.updates += 1
    if trade.updates == SIZE_UPDATES:
        trade.first_tick = top(market, LAGGER).tick


@compiled
def _enter(market: Market, trade: Record, settings: Record, side: int, recent: Floats) -> None:
    event = market.event[0]
    lagger = top(market, LAGGER)
    is_ready = trade.updates >= SIZE_UPDATES and settings.start <= event.ts < lagger.closes - 2 * MINUTE
    # A move that a trade made is likely an order that hit every venue at once.
    was_a_trade = top(market, LEADER).trade_ts == event.exchange_ts
    if not (is_ready and is_open(market, LAGGER)) or was_a_trade or lagger.tick != trade.first_tick:
        return
    variation = np.abs(np.diff(np.roll(recent[SIZE_UPDATES:], -trade.updates))).sum()
    size = np.floor(np.median(recent[:SIZE_UPDATES]) / lagger.lot + 1e-9) * lagger.lot
    if size > 0 and variation <= (settings.max_variation_ticks + 1e-6) * lagger.tick:
        trade.side = side
        trade.price = lagger.ask if side == BUY else lagger.bid
        trade.size = size
        trade.deadline = min(event.ts + int(settings.max_hold_seconds * SECOND), lagger.closes - MINUTE)
        trade.entry = immediate_order(market, LAGGER, side, trade.price, size)
        _protect(market, trade, settings, size)
        wake_at(market, LAGGER, trade.deadline)


@compiled
def _protect(market: Market, trade: Record, settings: Record, size: float) -> None:
    step = trade.side * trade.first_tick
    trade.sent = market.event[0].ts
    if not ticket(market, trade.profit).is_live:
        trade.profit = limit_order(market, LAGGER, -trade.side, trade.price + settings.take_profit_ticks * step, size)
    if not ticket(market, trade.stop).is_live:
        stop = trade.price - settings.stop_ticks * step
        trade.stop = stop_limit_order(market, LAGGER, -trade.side, stop, stop, size)


@compiled
def _manage(market: Market, trade: Record, settings: Record) -> None:
    """Keep both exits as large as the position. Close at market when time is up, or an exit has overshot."""
    event = market.event[0]
    lagger = top(market, LAGGER)
    if ticket(market, trade.entry).is_live:
        return
    held = lagger.position * trade.side
    is_closing = held <= 0 or event.ts >= trade.deadline
    for order in (trade.profit, trade.stop):
        unfilled = ticket(market, order).size - ticket(market, order).filled
        if is_closing or abs(unfilled - held) > 1e-9:
            cancel(market, order)
    # With no latency, an order that is sent again at once would meet the same book for ever.
    may_send = is_open(market, LAGGER) and event.ts > trade.sent
    if not is_closing and may_send and lagger.live_orders < 2:
        _protect(market, trade, settings, held)
    elif is_closing and not lagger.live_orders and held == 0:
        trade.side = 0
    elif is_closing and not lagger.live_orders and may_send:
        trade.entry = market_order(market, LAGGER, SELL if lagger.position > 0 else BUY, abs(held))
        trade.sent = event.ts
        trade.deadline = min(trade.deadline, event.ts)
