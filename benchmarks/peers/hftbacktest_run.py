"""Run in hftbacktest's own environment: quote as ``clock_quoter.py`` does, or note the top of the book.

It takes the work's name, a NumPy file of Databento's records and the parameters. For each line of its input, it runs
once and prints a line of JSON.
"""

import json
import sys
import time

import hftbacktest as hft
import numba
import numpy as np
from hftbacktest.data import correct_event_order
from hftbacktest.order import FILLED, NEW

LATENCY = 1_000_000
TICK = 0.25
ACTIONS = {
    b"A": hft.ADD_ORDER_EVENT,
    b"C": hft.CANCEL_ORDER_EVENT,
    b"M": hft.MODIFY_ORDER_EVENT,
    b"R": hft.DEPTH_CLEAR_EVENT,
    b"T": hft.TRADE_EVENT,
    b"F": hft.FILL_EVENT,
}


def events_of(records, latency):
    events = np.zeros(len(records), hft.event_dtype)
    for letter, code in ACTIONS.items():
        events["ev"][records["action"] == letter] = code
    events["ev"][records["side"] == b"B"] |= hft.BUY_EVENT
    events["ev"][records["side"] == b"A"] |= hft.SELL_EVENT
    events["exch_ts"] = records["ts_event"]
    events["local_ts"] = records["ts_event"] + latency
    events["px"] = records["price"] / 1e9
    events["qty"] = records["size"]
    events["order_id"] = records["order_id"]
    in_order = np.arange(len(events))
    return correct_event_order(events, in_order, in_order)


@numba.njit
def quote(bot, start, step, period, active, most):
    fills = []
    ids = np.zeros(2, np.int64)
    sent = 0
    bot.elapse(0)
    bot.elapse(start - bot.current_timestamp)
    while bot.elapse(step) == 0:
        depth = bot.depth(0)
        is_active = (bot.current_timestamp - start) % period < active
        for side_index, side in enumerate((1, -1)):
            order = bot.orders(0).get(ids[side_index])
            price = depth.best_bid if side == 1 else depth.best_ask
            if order is not None and order.status == NEW:
                if order.cancellable and (order.price != price or not is_active):
                    bot.cancel(0, order.order_id, False)
                continue
            if order is not None and order.status == FILLED:
                fills.append((order.exch_timestamp, side, order.exec_price))
            ids[side_index] = 0
            if is_active and depth.best_bid <= depth.best_ask and bot.position(0) * side < most:
                sent += 1
                ids[side_index] = sent
                if side == 1:
                    bot.submit_buy_order(0, sent, price, 1.0, hft.GTC, hft.LIMIT, False)
                else:
                    bot.submit_sell_order(0, sent, price, 1.0, hft.GTC, hft.LIMIT, False)
        if sent % 64 == 0 and ids.all():
            bot.clear_inactive_orders(0)
    return fills


@numba.njit
def replay(bot):
    tops = []
    last = (0.0, 0.0, 0.0, 0.0)
    while bot.wait_next_feed(False, 10**15) == 2:
        depth = bot.depth(0)
        top = (depth.best_bid, depth.best_bid_qty, depth.best_ask, depth.best_ask_qty)
        if top != last:
            tops.append((bot.current_timestamp, top))
            last = top
    return [(ts, top[0], top[1], top[2], top[3]) for ts, top in tops[-1000:]]


work, path, *parameters = sys.argv[1:]
data = events_of(np.load(path), LATENCY if work == "quote" else 0)
for _ in sys.stdin:
    asset = hft.BacktestAsset().data([data]).linear_asset(1.0).constant_order_latency(LATENCY, LATENCY)
    asset = asset.l3_fifo_queue_model().no_partial_fill_exchange().trading_value_fee_model(0, 0)
    backtest = hft.HashMapMarketDepthBacktest([asset.tick_size(TICK).lot_size(1)])
    began = time.perf_counter()
    rows = {"quote": quote, "replay": replay}[work](backtest, *map(int, parameters))
    seconds = time.perf_counter() - began
    backtest.close()
    print(json.dumps({"seconds": seconds, "rows": rows}), flush=True)
