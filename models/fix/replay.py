"""Trade a schedule at a day's recorded quotes. Its impact is the model's, since the record cannot show it."""

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.fix.window import unit_drift
from tickloom.lake.codes import BUY
from tickloom.models.fix.execution import Conditions
from tickloom.settings import ExecutionSettings


def drift_of(shift: float, seconds_left: float, side: int, half: int) -> float:
    """Read a forecast's distance in pips from the naive estimate as a steady drift, in the favour of waiting."""
    return -side * shift / max(float(unit_drift(np.array(seconds_left), half)), 1)


def replanned(conditions: Conditions, shifts: Floats, side: int, settings: ExecutionSettings) -> Floats:
    """Plan again at intervals. ``shifts`` has the forecast of each second, which serves from the next one on."""
    count = len(conditions.twap)
    trades = conditions.plan(settings.risk_aversion)
    if not shifts.any():  # the rest of the best plan is the best plan for the rest
        return trades
    for at in range(0, count - 1, settings.replan_seconds):
        drift = drift_of(shifts[at], count - 1 - at, side, conditions.half)
        trades = conditions.plan(settings.risk_aversion, trades[: at + 1], drift)
    return trades


def slippage(conditions: Conditions, trades: Floats, side: int, bids: Floats, asks: Floats) -> float:
    """Return how much worse than the mids' fix the trades were. Prices are in pips, one for each second."""
    fix = conditions.twap @ (bids + asks) / 2
    prices = asks if side == BUY else bids
    return float(side * (trades @ (prices - fix)) + conditions.impact_cost(trades))


def by_second(rows: pl.DataFrame, value: pl.Expr, count: int) -> Floats:
    """Take a value at each of the last seconds of the window, and 0 before the first row."""
    known = rows.select("seconds_left", value=value)
    wanted = pl.DataFrame({"seconds_left": np.arange(count - 1, -1, -1.0)})
    return wanted.join(known, on="seconds_left", how="left", maintain_order="left")["value"].fill_null(0).to_numpy()
