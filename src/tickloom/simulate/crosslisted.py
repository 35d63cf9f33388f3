"""Stocks that are listed in two currencies, the future between those, and planted dislocations."""

import datetime
from pathlib import Path

import numpy as np

from tickloom.compiled import Floats, Ints
from tickloom.simulate.followers import Moves, random_moves, tables_of, undone, write_tables
from tickloom.simulate.plan import Plan
from tickloom.venues import KNOWN_VENUES

# Shares of the events.
_MOVES = 0.06
_RATE_MOVES = 0.02

_RATE_TICKS = 7500
_RATE_DECIMALS = 4
_BASIS_TICKS = 4  # for each month to expiry
_ROLL_DAY = 7
_DISLOCATION_TICKS = 8
_DISLOCATION_SECONDS = 0.03


def _level_at(moves: Moves, first: float, times: Ints) -> Floats:
    order = np.argsort(moves.ts, kind="stable")
    levels: Floats = first + np.concatenate([[0], moves.ticks[order].cumsum()])
    return levels[moves.ts[order].searchsorted(times, "right")]


def write_crosslisted(plan: Plan, day: datetime.date, folder: Path) -> int:
    """Both listings of a stock show one value at once, but for the away one's dislocations, which pass."""
    hours = KNOWN_VENUES["NASDAQ"].session(day)
    rng = np.random.default_rng([plan.seed, day.toordinal()])
    rate = random_moves(hours, int(plan.events * _RATE_MOVES), rng)
    first_rate = _RATE_TICKS + int(rng.normal(0, 20))
    tables = {}
    for months_ahead in (0, 1):
        year, month = divmod(12 * day.year + day.month - 1 + months_ahead, 12)
        is_active = months_ahead == (1 if day.day >= _ROLL_DAY else 0)
        events = plan.events if is_active else plan.events // 4
        first = first_rate + _BASIS_TICKS * months_ahead
        contract = f"SIM_FX{year}{month + 1:02}"
        tables["FUTURES", contract] = tables_of(rate, first, _RATE_DECIMALS, hours, events, rng, lot=10)
    for number, name in enumerate(plan.symbol_names):
        rng = np.random.default_rng([plan.seed, number, day.toordinal()])
        symbol = name.replace("_", "_X", 1)
        count = int(plan.events * _MOVES)
        value = random_moves(hours, count, rng)
        first_bid = 4000 + 10 * int(count**0.5) + 500 * (number % 9)
        times = np.unique(np.concatenate([[hours[0]], value.ts, rate.ts]))
        fair = (_level_at(value, first_bid, times) + 0.5) * (_level_at(rate, first_rate, times) + 0.5)
        bids = np.floor(fair / 10**_RATE_DECIMALS).astype(np.int64)
        steps = np.diff(bids)
        jumps = random_moves(hours, plan.dislocations * (3 if number % 2 else 1), rng, _DISLOCATION_TICKS)
        planted = undone(jumps, _DISLOCATION_SECONDS, rng)
        away = Moves(times[1:][steps != 0], steps[steps != 0]).joined(planted)
        tables["HOME", symbol] = tables_of(value, first_bid, 2, hours, plan.events, rng)
        tables["AWAY", symbol] = tables_of(away, int(bids[0]), 2, hours, plan.events, rng)
    return write_tables(tables, f"crosslisted_{day}", folder)
