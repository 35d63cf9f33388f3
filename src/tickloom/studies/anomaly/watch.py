"""Fit a date's detector on what came before, and let it watch the date."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from tickloom.calendars import Span
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.features.anomaly.patterns.compute import tapes_of
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.frames import schema_of
from tickloom.models.anomaly.alert import Alert
from tickloom.models.anomaly.alerts import Usual, find_alerts, ring_alerts
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.anomaly.detector import Detector, History
from tickloom.models.anomaly.reasons.explaining import explained
from tickloom.models.anomaly.reasons.speech import Speech
from tickloom.models.anomaly.scenarios.members import LEARNER
from tickloom.models.anomaly.signals import MIN_EVENTS
from tickloom.models.anomaly.windows import Stretch
from tickloom.studies.anomaly.days import DateToWatch, SymbolDay
from tickloom.studies.anomaly.injection import examples_in

MAX_HISTORY_ROWS = 800_000
_ID_LENGTH = 16
_STOCK_MARKETS = ("XNYS", "XSHG")


@dataclass
class Watch:
    """By symbol: the period that was scored and its alerts, or the reason why there is none.

    ``over_budget`` counts the alerts that the venue's daily budget left out.
    """

    detector_name: str
    threshold: float
    trained_until: int
    periods: dict[str, Span] = field(default_factory=dict)
    alerts: dict[str, list[Alert]] = field(default_factory=dict)
    unscored: dict[str, str] = field(default_factory=dict)
    hours: float = 0.0
    over_budget: int = 0
    detector: Detector | None = None

    def rows_of(self, day: SymbolDay) -> pl.DataFrame:
        about = {"detector": self.detector_name, "threshold": self.threshold, "trained_until": self.trained_until}
        rows = [
            vars(alert) | about | {"alert_id": fingerprint(str(day.stored.partition), alert.anchor)[:_ID_LENGTH]}
            for alert in self.alerts.get(day.symbol, [])
        ]
        return pl.DataFrame([{name: row.get(name) for name in ALERT_TABLE} for row in rows], schema_of(ALERT_TABLE))


def count_events(stretches: Sequence[Stretch]) -> int:
    return sum(stretch.rows.height for stretch in stretches)


def history_before(date: DateToWatch) -> tuple[list[SymbolDay], Span]:
    """Choose the earlier days, or with none the first half of this one. Scoring starts at their period's end."""
    events = Counter[str]()
    for day in date.history:
        events[day.symbol] += day.count_events(day.period)
        if events[day.symbol] >= MIN_EVENTS:
            return date.history, (0, min(day.period[0] for day in date.days))
    return [*date.history, *date.days], (0, date.middle)


def load_history(days: Sequence[SymbolDay], period: Span, members: Sequence[str], seed: int) -> History:
    """Load a period of some days, with what the ``members`` that read patterns need."""
    days = [day for day in days if day.within(period)[0] < day.within(period)[1]]
    rows_a_day = MAX_HISTORY_ROWS // max(1, len(days))
    stretches = [stretch for day in days for stretch in day.stretches(*period, rows_a_day)]
    if not members:
        return History(stretches)
    pasts = [day.past(period, rows_a_day) for day in days]
    learns = LEARNER in members and any(day.table == LEVEL_1.table for day in days)
    return History(stretches, pasts, examples_in(days, period, seed) if learns else {})


def fit_and_watch(date: DateToWatch, keep_detector: bool) -> Watch | str:
    """Return what was seen, or why the date has too little to learn from."""
    days, period = history_before(date)
    history = load_history(days, period, spec_of(date.settings.detector).members, date.settings.seed)
    try:
        detector = Detector.fit(history, date.feature_set, date.settings)
    except NotEnoughDataError as error:
        return str(error)
    del history
    seen = watch(detector, date.days, period[1], date.budget)
    seen.detector = detector if keep_detector else None
    return seen


def watch(detector: Detector, days: Sequence[SymbolDay], start: int, budget: int | None) -> Watch:
    """Score one date's partitions from a time on, and keep as many of their highest alerts as the budget allows."""
    seen = Watch(detector.name, detector.threshold, detector.trained_until)
    raised = []
    for day in days:
        period = day.within((start, day.period[1]))
        alerts = ring_alerts(detector, day.observed(), period) + _alerts_in(detector, day, period, seen)
        raised += [(day.symbol, alert) for alert in alerts]
    kept = sorted(raised, key=lambda pair: -pair[1].score)[:budget]
    seen.over_budget = len(raised) - len(kept)
    for symbol, alert in kept:
        seen.alerts.setdefault(symbol, []).append(alert)
    for day in days:
        if day.symbol in seen.alerts:
            seen.alerts[day.symbol] = _explained(day, seen.alerts[day.symbol])
    return seen


def _alerts_in(detector: Detector, day: SymbolDay, period: Span, seen: Watch) -> list[Alert]:
    """A symbol with no history spends its first half on getting one."""
    usual = Usual.known(detector, day.symbol)
    begins, end = period
    if usual.norm is None:
        begins = max(begins, sum(day.period) // 2)
        first_half = day.stretches(day.period[0], begins, MAX_HISTORY_ROWS)
        if count_events(first_half) < MIN_EVENTS:
            seen.unscored[day.symbol] = f"it has no history, and under {MIN_EVENTS} events in its first half"
            return []
        tails = detector.scenarios.tails_of([day.past((0, begins), MAX_HISTORY_ROWS)]) if detector.scenarios else None
        usual = Usual(detector.signals.norm_of(first_half), tails)
    if begins >= end:
        seen.unscored[day.symbol] = "it ends within the training period"
        return []
    seen.periods[day.symbol] = begins, end
    seen.hours += day.hours_in((begins, end))
    return find_alerts(detector, usual, day.observed(), (begins, end))


def _explained(day: SymbolDay, alerts: list[Alert]) -> list[Alert]:
    flow = day.stored.flow()
    is_stock = day.stored.info.feed in ("lobster", "itch") or day.stored.venue.calendar in _STOCK_MARKETS
    speech = Speech(flow.instrument, day.hours, "share" if is_stock else "unit")
    return sorted(explained(alerts, tapes_of(flow, day.hours), speech), key=lambda alert: alert.alarm_ts)
