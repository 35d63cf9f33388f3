"""A lead-lag baseline: market orders around the forecast of the lagger's next cluster of mids."""

from collections.abc import Mapping

import numpy as np

from tickloom.backtest.strategies.forecast import (
    LAGGER,
    LEADER,
    clusters_seen,
    new_clusters,
    note_price,
    packed,
    signal,
)
from tickloom.backtest.strategy import Strategy
from tickloom.backtest.trader import BUY, SELL, Kind, Market, is_open, market_order, top, wake_at
from tickloom.compiled import Record, compiled, layout
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.venues import MINUTE

PARAMETERS = {"lots": 1, "threshold_offset": 0}
_STATE = layout("entered_in sent")
_STATE_END = _STATE.itemsize // 8


def strategy(model: Adlmlr, parameters: Mapping[str, float], start: int) -> Strategy:
    """Trade from ``start`` on, with a model of the mids."""
    values = np.concatenate([[parameters["lots"], start], packed(model, parameters["threshold_offset"])])
    return Strategy(decide, values, np.concatenate([np.zeros(_STATE_END), new_clusters(model.lags)]))


@compiled
def decide(market: Market) -> None:
    """Hold from a signal until the leader moves after the lagger has, which shows that the cluster is over."""
    event = market.event[0]
    lagger = top(market, LAGGER)
    quote = top(market, market.event[0].instrument)
    state = market.memory[:_STATE_END].view(_STATE)[0]
    clusters = market.memory[_STATE_END:]
    has_moved = event.kind == Kind.QUOTE and note_price(clusters, event.instrument, (quote.bid + quote.ask) / 2)
    is_late = event.ts >= lagger.closes - MINUTE
    if lagger.position:
        if is_late or clusters_seen(clusters) >= state.entered_in + 2:
            _close(market, state)
    elif has_moved and event.instrument == LEADER and not (is_late or lagger.live_orders):
        side = signal(clusters, market.parameters[2:])
        if side and event.ts >= market.parameters[1] and is_open(market, LAGGER):
            market_order(market, LAGGER, side, market.parameters[0] * lagger.lot)
            state.entered_in = clusters_seen(clusters)
            wake_at(market, LAGGER, lagger.closes - MINUTE)


@compiled
def _close(market: Market, state: Record) -> None:
    lagger = top(market, LAGGER)
    now = market.event[0].ts
    if not lagger.live_orders and now > state.sent and is_open(market, LAGGER):
        market_order(market, LAGGER, SELL if lagger.position > 0 else BUY, abs(lagger.position))
        state.sent = now
