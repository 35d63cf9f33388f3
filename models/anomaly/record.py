"""What the latest training and comparison on a venue found."""

from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired, TypedDict

from tickloom.lake.records import ModelRecord, StoredRecord


class WatchedDay(TypedDict):
    """A day's figures, or only the reason why it was ``skipped``."""

    fingerprint: str
    skipped: NotRequired[str]
    alerts: NotRequired[int]
    symbol_hours: NotRequired[float]
    over_budget: NotRequired[int]  # alerts that the venue's daily budget left out
    unscored: NotRequired[dict[str, str]]  # by symbol, the reason


class OrderingTest(TypedDict):
    """A one-sided Kolmogorov-Smirnov test that windows of the kind ``higher`` score above those of ``lower``."""

    higher: str
    lower: str
    statistic: float
    p: float


class Picture(TypedDict):
    """What the figure of one detector's scores needs, by kind of window."""

    threshold: float
    quantiles: dict[str, list[float]]
    tests: list[OrderingTest]
    map: NotRequired[dict[str, list[list[float]]]]  # the Transformer's representations in the plane


class ComparisonSetup(TypedDict):
    """What the detectors were compared on."""

    settings: dict[str, Any]
    # With injected frauds: the day, the frauds of each kind in a symbol, and the number of seeds.
    date: NotRequired[str]
    frauds: NotRequired[int]
    seeds: NotRequired[int]
    swapped: NotRequired[bool]
    # With known cases: the list's file name, and each case's symbol and time.
    file: NotRequired[str]
    cases: NotRequired[list[tuple[str, int]]]


@dataclass(frozen=True)
class AnomalyRecord(ModelRecord):
    """``days`` holds the watched days by ISO date. ``blind_spots`` say which kinds the feed cannot show, and why."""

    folder = "anomaly"
    named_by = ("venue", "feature_set")

    venue: str
    feature_set: str
    settings: dict[str, Any]
    days: dict[str, WatchedDay]
    blind_spots: list[str] = field(default_factory=list)

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue}

    def total(self, figure: Literal["alerts", "symbol_hours", "over_budget"]) -> float:
        """Sum a figure over the days that were not skipped."""
        return float(sum(day.get(figure, 0) for day in self.days.values()))


@dataclass(frozen=True)
class DetectorComparison(StoredRecord):
    """``basis`` is ``injected``, with a row for each detector, seed and symbol; or ``known``, with one a detector."""

    folder = "anomaly/comparisons"
    named_by = ("venue", "feature_set", "basis")

    venue: str
    feature_set: str
    basis: str
    about: ComparisonSetup
    rows: list[dict[str, Any]]  # the keys depend on the basis and on the kinds of fraud
    pictures: dict[str, Picture]
    skipped: list[str]
    made: str
    run_id: str = ""
