"""What the latest backtest of a name was and found. This module imports nothing heavy."""

from dataclasses import dataclass
from typing import Any, TypedDict

from tickloom.lake.records import StoredRecord


class Performance(TypedDict):
    """What a run earned. A trade is a round trip, and a mean or a share of no trades is None."""

    trades: int
    gross: float
    fees: float
    rebates: float
    net: float
    orders: int
    rejected: int
    gross_profit: float  # of the trades that gained before fees
    loss: float  # of those that lost before fees, and negative
    winners: int
    share_won: float | None
    mean_size: float | None
    mean_net: float | None
    mean_win: float | None
    mean_loss: float | None
    mean_seconds: float | None
    share_taking: float | None  # of trades that took liquidity
    left_open: int
    # The counts of faulty quotes are None for a strategy that keeps none.
    missing_quotes: int | None
    crossed_quotes: int | None
    stale_quotes: int | None
    long_inventory: float  # the value of what was open at the days' ends
    short_inventory: float
    days: int
    mean_day: float
    median_day: float
    best_day: float
    best_date: str
    worst_day: float
    worst_date: str
    drawdown: float
    sharpe: float | None  # annualised; it needs three days whose profits vary
    deflated_sharpe: float | None


class RunFigures(Performance):
    """A run's scenario and its performance."""

    fill_model: str
    latency_multiplier: float
    ks_p: float | None  # the p-value that the next lower latency earns more


class RunGroup(TypedDict):
    """The runs on the instruments that share an origin of data and a currency."""

    data: str  # the origin
    currency: str
    instruments: list[str]
    dates: list[str]  # the first and the last
    runs: list[RunFigures]


@dataclass(frozen=True)
class BacktestRecord(StoredRecord):
    """``groups`` has the figures of each run for each origin of data and currency, which are never added together.

    ``jobs`` has the fingerprint of each, and ``trials`` the distinct set-ups of its strategy, by any name.
    """

    folder = "backtests"
    named_by = ("name",)

    name: str
    about: str
    parameters: dict[str, float]
    costs: dict[str, dict[str, Any]]
    jobs: list[str]
    trials: list[str]
    groups: list[RunGroup]
    made: str
    is_by_hand: bool
    run_id: str = ""
