"""Features of the last ten minutes of quotes, trades and cancels, and the history of orders."""

import numpy as np

from tickloom.book.queue import Queue
from tickloom.book.records import Outcome
from tickloom.book.replay import Instrument, Step
from tickloom.compiled import Array, Floats, Ints
from tickloom.features.spoofing.columns import (
    CLOCK_INTERVAL,
    FAST_MILLISECONDS,
    FAST_MINUTES,
    HISTORY,
    VOLATILITY_MINUTES,
)
from tickloom.features.spoofing.history import OrderHistory
from tickloom.lake.codes import Action
from tickloom.lake.scaling import NO_VALUE, to_natural
from tickloom.settings import RuleSettings
from tickloom.venues import MINUTE

_MINUTES_BACK = max(*FAST_MINUTES, *VOLATILITY_MINUTES)
_SAMPLES_A_MINUTE = MINUTE // CLOCK_INTERVAL
_FAST_LIFETIMES = np.array(FAST_MILLISECONDS) * 1_000_000
_FAST_NAMES = [f"uf_{ms}ms_{minute}" for ms in FAST_MILLISECONDS for minute in FAST_MINUTES]


class _Trail:
    """Rows of values over time, of which only the recent ones are kept."""

    def __init__(self, *initial: float) -> None:
        self._rows = Queue(np.array([NO_VALUE]), np.array([initial], np.float64))

    @property
    def last(self) -> Floats:
        row: Floats = self._rows.columns[1][-1]
        return row

    def append(self, ts: Ints, values: Floats) -> None:
        self._rows.append(ts, values)

    def accumulate(self, ts: Ints, increments: Array) -> None:
        """Append running totals. They are summed in one order, so batch boundaries change no digit."""
        self.append(ts, np.cumsum(np.concatenate([self.last[None], increments]), axis=0)[1:])

    def before(self, times: Ints) -> Floats:
        """Return the last row strictly before each time."""
        ts, values = self._rows.columns
        rows: Floats = values[ts.searchsorted(times) - 1]
        return rows

    def forget_before(self, time: int) -> None:
        self._rows.drop(int(self._rows.columns[0].searchsorted(time)) - 1)


class Tape:
    """Follows a replay and answers for rising times that it has passed."""

    def __init__(self, rule: RuleSettings) -> None:
        self._history = OrderHistory(rule)
        self._mids = _Trail(np.nan)
        self._trades = _Trail(np.nan, np.nan)  # price, effective spread
        self._returns = _Trail(0, 0, 0)  # count, sum, sum of squares
        self._cancels = _Trail(0, *[0] * len(_FAST_LIFETIMES))  # all, then the fast ones

    def follow(self, step: Step, instrument: Instrument) -> None:
        """Take in a step's quotes, trades and orders."""
        self._history.follow(step)
        if len(step.quotes):
            self._mids.append(step.quotes["ts"], _mid(step.quotes, instrument)[:, None])
        if len(step.trades):
            self._follow_trades(step.trades, instrument)
        if len(step.orders):
            self._follow_cancels(step.orders)

    @np.errstate(divide="ignore", invalid="ignore")
    def _follow_trades(self, trades: Array, instrument: Instrument) -> None:
        trades = trades[(trades["action"] != Action.CROSS) & (trades["price"] > 0)]
        prices = to_natural(trades["price"], instrument.price_decimals)
        mids = _mid(trades, instrument)
        returns = np.diff(np.log(np.concatenate([self._trades.last[:1], prices])))
        moments = np.stack([~np.isnan(returns), returns, returns**2], axis=1)
        self._returns.accumulate(trades["ts"], np.nan_to_num(moments))
        self._trades.append(trades["ts"], np.stack([prices, (prices - mids) / mids], axis=1))

    def _follow_cancels(self, orders: Array) -> None:
        placement_known = orders["ts"] != NO_VALUE
        is_market_order = placement_known & (orders["price"] == NO_VALUE)
        cancelled = (orders["outcome"] == Outcome.CANCELLED) & ~is_market_order
        ended = orders["end_ts"][cancelled]
        lifetime = np.where(placement_known[cancelled], ended - orders["ts"][cancelled], np.inf)
        self._cancels.accumulate(ended, lifetime[:, None] <= np.array([np.inf, *_FAST_LIFETIMES]))

    def forget_before(self, next_time: int) -> None:
        """Drop what no feature at ``next_time`` or later needs."""
        self._history.at(np.array([next_time]))
        for trail in (self._mids, self._trades, self._returns, self._cancels):
            trail.forget_before(next_time - _MINUTES_BACK * MINUTE)

    def features(self, times: Ints) -> dict[str, Floats]:
        """Compute the effective spread, volatilities, shares of fast cancels and history at rising times."""
        minutes_ago = times[:, None] - np.arange(_MINUTES_BACK + 1) * MINUTE
        samples = times[:, None] - np.arange(_MINUTES_BACK * _SAMPLES_A_MINUTE + 1) * CLOCK_INTERVAL
        mids = self._mids.before(samples)[:, :, 0]
        returns = self._returns.before(minutes_ago)
        moves = np.abs(np.diff(np.log(mids[:, ::_SAMPLES_A_MINUTE]), axis=1))
        features = {"es": self._trades.before(times)[:, 1]}
        for minutes in VOLATILITY_MINUTES:
            window = mids[:, : minutes * _SAMPLES_A_MINUTE + 1] - mids[:, :1]
            count, total, squares = (returns[:, 0] - returns[:, minutes]).T
            variance = np.where(count > 1, np.maximum(squares - total**2 / count, 0) / (count - 1), np.nan)
            features[f"vol_1_{minutes}min"] = window.std(axis=1, ddof=1) / mids[:, 0]
            features[f"vol_2_{minutes}min"] = np.sqrt(variance)
            features[f"vol_3_{minutes}min"] = moves[:, :minutes].mean(axis=1)
        totals = self._cancels.before(minutes_ago)
        cancels = totals[:, :-1] - totals[:, 1:]
        shares = (cancels[:, :, 1:] / cancels[:, :, :1]).T.reshape(len(_FAST_NAMES), -1)
        features |= dict(zip(_FAST_NAMES, shares, strict=True))
        return features | dict(zip(HISTORY, self._history.at(times).T, strict=True))


def _mid(rows: Array, instrument: Instrument) -> Floats:
    bid = to_natural(rows["bid"], instrument.price_decimals)
    ask = to_natural(rows["ask"], instrument.price_decimals)
    return np.where(bid <= ask, (bid + ask) / 2, np.nan)
