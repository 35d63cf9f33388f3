"""Every ``step`` nanoseconds, keep one contract on each best price, during the first ``active`` of each ``period``."""

from tickloom.backtest.trader import BUY, SELL, Kind, cancel, is_open, limit_order, ticket, top, wake_at

PARAMETERS = {"start": 0, "step": 0, "period": 0, "active": 0, "most": 0}
MEMORY = ["bid_order", "ask_order", "steps"]


def decide(market, event, parameters, memory):
    state = memory[0]
    if event.kind != Kind.TIMER and state.steps:
        return
    book_top = top(market, 0)
    is_active = state.steps * parameters.step % parameters.period < parameters.active
    if state.steps:
        for side in (BUY, SELL):
            order = state.bid_order if side == BUY else state.ask_order
            price = book_top.bid if side == BUY else book_top.ask
            if ticket(market, order).is_live:
                if ticket(market, order).price != price or not is_active:
                    cancel(market, order)
            elif is_active and is_open(market, 0) and book_top.position * side < parameters.most:
                order = limit_order(market, 0, side, price, 1)
                if side == BUY:
                    state.bid_order = order
                else:
                    state.ask_order = order
    state.steps += 1
    wake_at(market, 0, int(parameters.start) + int(state.steps) * int(parameters.step))
