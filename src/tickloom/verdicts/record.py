"""A verdict, with the alert as the reviewer saw it. This module imports nothing heavy."""

import dataclasses
import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from tickloom.lake.partition import Partition

CONFIRMED = "confirmed"
DISMISSED = "dismissed"
ESCALATED = "escalated"
DECISIONS = (CONFIRMED, DISMISSED, ESCALATED)
FORECAST_KIND = "spoofing_risk"  # an episode of the spoofing forecast
SPOOFING_KINDS = ("spoofing", "layering", "flipping", FORECAST_KIND)  # whose verdicts are labels of the forecast


@dataclass(frozen=True)
class RaisedAlert:
    """A row of ``alerts`` or of ``episodes_spoofing``. Times are UTC nanoseconds, and only an episode has a side."""

    alert_id: str
    venue: str
    symbol: str
    date: datetime.date
    start_ts: int
    end_ts: int
    alarm_ts: int
    kind: str
    detector: str
    model_name: str
    model_version: int
    score: float
    rarity: float  # an alert's score, or an episode's risk on that scale
    side: str | None
    reason: str
    participants: list[str]
    order_ids: list[int]

    @property
    def partition(self) -> Partition:
        return Partition(self.venue, self.symbol, self.date)

    @property
    def facts(self) -> tuple[object, ...]:
        """What happened, apart from what a model made of it."""
        return self.alert_id, self.start_ts, self.end_ts, self.kind, self.participants, self.order_ids


ALERT_FIELDS = tuple(field.name for field in dataclasses.fields(RaisedAlert))


class JudgedOrder(NamedTuple):
    """An order that a verdict speaks of. Its id and the time of its placement outlast a new ingest."""

    order_id: int
    ts: int
    side: str
    is_confirmed: bool


@dataclass(frozen=True)
class Verdict:
    """``recorded_ts`` is when it was stored, which is later than ``decided_ts`` only for one entered afterwards.

    ``evidence`` names the folder with its copy of the market.
    """

    verdict_id: str
    verdict: str
    note: str
    reviewer: str
    decided_ts: int
    recorded_ts: int
    alert: RaisedAlert
    orders: list[JudgedOrder]
    evidence: str

    @property
    def confirmed_order_ids(self) -> list[int]:
        return [order.order_id for order in self.orders if order.is_confirmed]


def in_order(verdicts: Iterable[Verdict]) -> list[Verdict]:
    return sorted(verdicts, key=lambda verdict: (verdict.decided_ts, verdict.verdict_id))


def made_before(verdicts: Iterable[Verdict], time: int | None) -> list[Verdict]:
    return [verdict for verdict in verdicts if time is None or verdict.decided_ts < time]


def standing(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """Return each alert's latest verdict."""
    return list({verdict.alert.alert_id: verdict for verdict in in_order(verdicts)}.values())
