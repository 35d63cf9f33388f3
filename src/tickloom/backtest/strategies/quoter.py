"""Quote both sides at the best prices, within a limit on the position. It is written as a user's file would be."""

from tickloom.backtest.trader import BUY, SELL, Market, cancel, is_open, limit_order, ticket, top
from tickloom.compiled import Array, Record

PARAMETERS = {"lots": 1, "max_lots": 5}
MEMORY = ["bid_order", "ask_order"]


def decide(market: Market, event: Record, parameters: Record, memory: Array) -> None:
    """Cancel an order that is off the best price, and replace one that has ended."""
    book_top = top(market, event.instrument)
    state = memory[event.instrument]
    for side in (BUY, SELL):
        order = state.bid_order if side == BUY else state.ask_order
        price = book_top.bid if side == BUY else book_top.ask
        if ticket(market, order).is_live:
            if ticket(market, order).price != price:
                cancel(market, order)
        elif is_open(market, event.instrument) and book_top.position * side < parameters.max_lots * book_top.lot:
            order = limit_order(market, event.instrument, side, price, parameters.lots * book_top.lot)
            if side == BUY:
                state.bid_order = order
            else:
                state.ask_order = order
