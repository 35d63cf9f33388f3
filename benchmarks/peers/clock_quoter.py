"""Every ``step`` nanoseconds, keep one contract on each best price, during the first ``active`` of each ``period``."""

from tickloom.backtest.trader import BUY, SELL, Kind, cancel, is_open, limit_order, ticket, top, wake_at

PARAMETERS = {"start": 0, "step": 0, "period": 0, "active": 0, "most": 0}
MEMORY = ["bid_order", "ask_order", "steps"]


def decide(market, event, parameters, memory):
    own = memory[0]
    if event.kind != Kind.TIMER and own.steps:
        return
    seen, is_active = top(market, 0), own.steps * parameters.step % parameters.period < parameters.active
    if own.steps:
        for side in (BUY, SELL):
            order, price = (own.bid_order, seen.bid) if side == BUY else (own.ask_order, seen.ask)
            if ticket(market, order).is_live:
                if ticket(market, order).price != price or not is_active:
                    cancel(market, order)
            elif is_active and is_open(market, 0) and seen.position * side < parameters.most:
                order = limit_order(market, 0, side, price, 1)
                own.bid_order, own.ask_order = (order, own.ask_order) if side == BUY else (own.bid_order, order)
    own.steps += 1
    wake_at(market, 0, int(parameters.start) + int(own.steps) * int(parameters.step))
