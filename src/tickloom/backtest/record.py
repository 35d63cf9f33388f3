"""What the latest backtest of a name was and found. This module imports nothing heavy."""

from dataclasses import dataclass
from typing import Any

from tickloom.lake.records import StoredRecord


@dataclass(frozen=True)
class BacktestRecord(StoredRecord):
    """``groups`` has the figures of each run for each origin of data and currency, which are never added together.

    ``jobs`` has the fingerprint of each, and ``trials`` the distinct set-ups of its strategy, by any name.
    """

    folder, named_by = "backtests", ("name",)

    name: str
    about: str
    parameters: dict[str, float]
    costs: dict[str, dict[str, Any]]
    jobs: list[str]
    trials: list[str]
    groups: list[dict[str, Any]]
    made: str
    is_by_hand: bool
    run_id: str = ""
