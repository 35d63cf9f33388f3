"""Quote at the best prices, but only on the side that the forecast favours. With edge=-1 it quotes both: a baseline."""

from tickloom.backtest.trader import BUY, SELL, cancel, is_open, limit_order, ticket, top

STUDY = "move_linear"
PARAMETERS = {"edge": 0.05, "max_lots": 2}
MEMORY = ["bid_order", "ask_order"]


def decide(market, event, parameters, memory):
    quote = top(market, event.instrument)
    orders = memory[event.instrument]
    for side in (BUY, SELL):
        order = orders.bid_order if side == BUY else orders.ask_order
        price = quote.bid if side == BUY else quote.ask
        # Before the first prediction arrives it is NaN, and this is false.
        is_favoured = side * (quote.prediction - 0.5) > parameters.edge
        has_room = side * quote.position < parameters.max_lots * quote.lot
        if ticket(market, order).is_live:
            if ticket(market, order).price != price or not is_favoured:
                cancel(market, order)
        elif is_favoured and has_room and is_open(market, event.instrument):
            order = limit_order(market, event.instrument, side, price, quote.lot)
            if side == BUY:
                orders.bid_order = order
            else:
                orders.ask_order = order
