"""An alert, as the members of a detector raise it."""

from dataclasses import dataclass, field
from typing import Any

MAX_ORDER_IDS = 1000
Pattern = dict[str, Any]  # a row of the table of patterns, with its times as integers


@dataclass(frozen=True)
class Alert:
    """An episode of alarms, and what happened in it. Times are UTC nanoseconds."""

    start_ts: int  # of the first event involved
    end_ts: int  # of the last
    alarm_ts: int  # of the first alarm
    score: float  # the highest of its alarms
    kind: str
    anchor: str  # names the episode within its day by what happened, and by nothing that was fitted
    features: list[str]  # those that stand out most
    feature_values: list[float | None]
    usual_values: list[float | None]  # what a rule reaches about once an hour; None for other features
    events: int = 0
    order_ids: list[int] = field(default_factory=list)
    participants: list[str] = field(default_factory=list)
    reason: str = ""
    patterns: list[Pattern] = field(default_factory=list)  # the one that shows it best, then those like it
