"""Quote at the best prices, but only on the side that the forecast favours. With edge=-1 it quotes both: a baseline."""

from tickloom.backtest.trader import BUY, SELL, Kind, cancel, is_open, limit_order, ticket, top

STUDY = "move_linear"
PARAMETERS = {"edge": 0.05, "max_lots": 2}
MEMORY = ["bid_order", "ask_order", "prediction_sum", "predictions"]


def decide(market, event, parameters, memory):
    quote = top(market, event.instrument)
    state = memory[event.instrument]
    if event.kind == Kind.PREDICTION:
        state.prediction_sum += quote.prediction
        state.predictions += 1
    if not state.predictions:
        return
    # A model that learned on a falling market is always below one half, so compare with its mean so far.
    lean = quote.prediction - state.prediction_sum / state.predictions
    for side in (BUY, SELL):
        order = state.bid_order if side == BUY else state.ask_order
        price = quote.bid if side == BUY else quote.ask
        is_favoured = side * lean > parameters.edge
        has_room = side * quote.position < parameters.max_lots * quote.lot
        if ticket(market, order).is_live:
            if ticket(market, order).price != price or not is_favoured:
                cancel(market, order)
        elif is_favoured and has_room and is_open(market, event.instrument):
            order = limit_order(market, event.instrument, side, price, quote.lot)
            if side == BUY:
                state.bid_order = order
            else:
                state.ask_order = order
