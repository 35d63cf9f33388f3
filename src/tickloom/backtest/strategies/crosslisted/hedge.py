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
    """Keep the future's last sound mid. Say whether it moved."""
    desk, seen = book.desk[0], market.tops[book.desk[0].rate]
    before = desk.last_rate
    if 0 < seen.bid <= seen.ask:
        desk.last_rate = (seen.bid + seen.ask) / 2
    return bool(desk.last_rate != before)


@inner_apart
def rebalance(market: Market, book: Book) -> None:
    """Bring home profits that exceed a contract's worth, and hold the nearest whole number of contracts."""
    desk = book.desk[0]
    if desk.rate < 0 or not desk.last_rate:
        return
    future = market.tops[desk.rate]
    contract = future.multiplier * desk.last_rate
    waiting, of_future = desk.realised - desk.repatriated, future.cash + future.position * contract
    if abs(waiting + of_future) >= contract:
        desk.repatriated += waiting + of_future
        desk.brought_home += (waiting + of_future) / desk.last_rate
    if market.event[0].ts >= desk.ends - UNWOUND_BEFORE_THE_END:
        aim(book, desk.rate, 0.0, Style.FORCED.value)
    else:
        needed, held = (desk.away_cash + of_future - desk.repatriated) / contract, book.legs[desk.rate].target
        # The slack keeps a need near a half from trading at every tick.
        target = held if abs(needed - held) < 0.6 else np.rint(needed)
        is_far_behind = abs(target - future.position) > desk.max_unhedged_contracts
        aim(book, desk.rate, target, Style.MARKET.value if is_far_behind else desk.style)
    work(market, book, desk.rate)
