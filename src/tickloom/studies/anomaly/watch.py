"""Fit a date's detector on what came before, and let it watch the date."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.frames import schema_of
from tickloom.models.anomaly.alerts import Alert, find_alerts
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.signals import MIN_EVENTS, by_symbol
from tickloom.models.anomaly.windows import Stretch
from tickloom.studies.anomaly.days import DateToWatch, SymbolDay

MAX_HISTORY_ROWS = 800_000


@dataclass
class Watch:
    """By symbol: the period that was scored and its alerts, or the reason why there is none."""

    detector_name: str
    threshold: float
    trained_until: int
    periods: dict[str, tuple[int, int]] = field(default_factory=dict)
    alerts: dict[str, list[Alert]] = field(default_factory=dict)
    unscored: dict[str, str] = field(default_factory=dict)
    detector: Detector | None = None

    def rows_of(self, symbol: str) -> pl.DataFrame:
        about = {"detector": self.detector_name, "threshold": self.threshold, "trained_until": self.trained_until}
        return pl.DataFrame([{**alert, **about} for alert in self.alerts.get(symbol, [])], schema_of(ALERT_TABLE))


def count_events(stretches: Sequence[Stretch]) -> int:
    return sum(stretch.rows.height for stretch in stretches)


def history_before(date: DateToWatch) -> tuple[list[Stretch], int]:
    """Load the earlier days, or with none the first half of this one. Also return when the scoring starts."""
    start = min(day.period[0] for day in date.days)
    history = _load(date.history, start)
    if any(count_events(stretches) >= MIN_EVENTS for stretches in by_symbol(history).values()):
        return history, start
    middle = (start + max(day.period[1] for day in date.days)) // 2
    return _load([*date.history, *date.days], middle), middle


def _load(days: Sequence[SymbolDay], until: int) -> list[Stretch]:
    return [stretch for day in days for stretch in day.stretches(day.period[0], until, MAX_HISTORY_ROWS // len(days))]


def fit_and_watch(date: DateToWatch, keep_detector: bool) -> Watch | str:
    """Return what was seen, or why the date has too little to learn from."""
    history, start = history_before(date)
    try:
        detector = Detector.fit(history, date.feature_set, date.settings)
    except NotEnoughDataError as error:
        return str(error)
    del history
    seen = watch(detector, date.days, start)
    seen.detector = detector if keep_detector else None
    return seen


def watch(detector: Detector, days: Sequence[SymbolDay], start: int) -> Watch:
    """Score one date's partitions from a time on. A symbol with no history spends its first half on getting one."""
    seen = Watch(detector.name, detector.threshold, detector.trained_until)
    for day in days:
        norm = detector.signals.norms.get(day.symbol)
        begins = max(start, day.period[0])
        end = day.period[1]
        if norm is None:
            begins = max(begins, sum(day.period) // 2)
            first_half = day.stretches(day.period[0], begins, MAX_HISTORY_ROWS)
            if count_events(first_half) < MIN_EVENTS:
                seen.unscored[day.symbol] = f"it has no history, and under {MIN_EVENTS} events in its first half"
                continue
            norm = detector.signals.norm_of(first_half)
        if begins >= end:
            seen.unscored[day.symbol] = "it ends within the training period"
            continue
        seen.periods[day.symbol] = begins, end
        seen.alerts[day.symbol] = list(find_alerts(detector, norm, day.scan(), (begins, end)))
    return seen
