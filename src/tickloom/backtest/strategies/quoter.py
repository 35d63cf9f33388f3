"""Quote both sides at the best prices, within a limit on the position. It is written as a user's file would be."""

from tickloom.backtest.trader import BUY, SELL, Market, cancel, is_open, limit_order, ticket, top
from tickloom.compiled import Array, Record

PARAMETERS = {"lots": 1, "max_lots": 5}
MEMORY = ["bid_order", "ask_order"]


def decide(market: Market, event: Record, parameters: Record, memory: Array) -> None:
    seen, own = top(market, event.instrument), memory[event.instrument]
    for side in (BUY, SELL):
        order, price = (own.bid_order, seen.bid) if side == BUY else (own.ask_order, seen.ask)
        if ticket(market, order).is_live:
            if ticket(market, order).price != price:
                cancel(market, order)
        elif is_open(market, event.instrument) and seen.position * side < parameters.max_lots * seen.lot:
            order = limit_order(market, event.instrument, side, price, parameters.lots * seen.lot)
            own.bid_order, own.ask_order = (order, own.ask_order) if side == BUY else (own.bid_order, order)
