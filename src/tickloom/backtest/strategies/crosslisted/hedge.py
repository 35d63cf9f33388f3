"""The portfolio's one hedge. What the future must cover is the cash held or owed in the away currency."""

import numpy as np

from tickloom.backtest.strategies.crosslisted.legs import aim, work
from tickloom.backtest.strategies.crosslisted.state import Book, Style
from tickloom.backtest.trader import Market
from tickloom.compiled import inner, inner_apart
from tickloom.venues import SECOND

UNWOUND_BEFORE_THE_END = 30 * SECOND


@inner
def note_rate(market: Market, book: Book) -> bool:
    """Keep the future's last sound mid, as the price of the home currency. Say whether it moved."""
    desk = book.desk[0]
    future = market.tops[book.desk[0].rate]
    before = desk.last_rate
    if 0 < future.bid <= future.ask:
        mid = (future.bid + future.ask) / 2
        desk.last_rate = 1 / mid if desk.is_inverted else mid
    return bool(desk.last_rate != before)


@inner_apart
def rebalance(market: Market, book: Book) -> None:
    """Bring home profits that exceed a contract's worth, and hold the nearest whole number of contracts."""
    desk = book.desk[0]
    if desk.rate < 0 or not desk.last_rate:
        return
    future = market.tops[desk.rate]
    contract = future.multiplier * desk.last_rate  # the away cash that one covers
    future_profit = future.cash + future.position * contract
    if desk.is_inverted:  # a contract buys the away currency, and its profit arises at home
        contract = -future.multiplier
        future_profit = 0.0
    not_repatriated = desk.realised - desk.repatriated
    if abs(not_repatriated + future_profit) >= abs(contract):
        desk.repatriated += not_repatriated + future_profit
        desk.brought_home += (not_repatriated + future_profit) / desk.last_rate
    if market.event[0].ts >= desk.ends - UNWOUND_BEFORE_THE_END:
        aim(book, desk.rate, 0.0, Style.FORCED.value)
    else:
        needed = (desk.away_cash + future_profit - desk.repatriated) / contract
        held = book.legs[desk.rate].target
        # The slack keeps a need near a half from trading at every tick.
        target = held if abs(needed - held) < 0.6 else np.rint(needed)
        is_far_behind = abs(target - future.position) > desk.max_unhedged_contracts
        aim(book, desk.rate, target, Style.MARKET.value if is_far_behind else desk.style)
    work(market, book, desk.rate)
