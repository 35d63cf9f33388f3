"""Fit a day's detector on what came before, and let it watch the day."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tickloom.errors import NotEnoughDataError
from tickloom.models.anomaly.alerts import find_alerts
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.signals import MIN_EVENTS, by_symbol
from tickloom.models.anomaly.windows import Stretch
from tickloom.tasks.anomaly.cohort import Day, Unit

MAX_HISTORY_ROWS = 800_000


@dataclass
class Watch:
    """By symbol: the period that was scored and its alerts, or the reason why there is none."""

    periods: dict[str, tuple[int, int]] = field(default_factory=dict)
    alerts: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    unscored: dict[str, str] = field(default_factory=dict)


def history_before(day: Day) -> tuple[list[Stretch], int]:
    """Load the earlier days, or with none the first half of this one. Also return when the scoring starts."""
    start, end = min(unit.period[0] for unit in day.units), max(unit.period[1] for unit in day.units)
    history = _load(day.history, start)
    if any(sum(each.rows.height for each in own) >= MIN_EVENTS for own in by_symbol(history).values()):
        return history, start
    return _load([*day.history, *day.units], (start + end) // 2), (start + end) // 2


def _load(units: Sequence[Unit], until: int) -> list[Stretch]:
    return [own for unit in units for own in unit.stretches(unit.period[0], until, MAX_HISTORY_ROWS // len(units))]


def fit_and_watch(day: Day, keep_detector: bool) -> tuple[Watch, Detector | None] | str:
    """Return what was seen, or why the day has too little to learn from."""
    history, start = history_before(day)
    try:
        detector = Detector.fit(history, day.feature_set, day.settings)
    except NotEnoughDataError as error:
        return str(error)
    del history
    return watch(detector, day.units, start), detector if keep_detector else None


def watch(detector: Detector, units: Sequence[Unit], start: int) -> Watch:
    """Score one day's partitions from a time on. A symbol with no history spends its first half on getting one."""
    seen = Watch()
    of_detector = {"detector": detector.name, "threshold": detector.threshold, "trained_until": detector.trained_until}
    for unit in units:
        norm, begins, end = detector.signals.norms.get(unit.symbol), max(start, unit.period[0]), unit.period[1]
        if norm is None:
            begins = max(begins, sum(unit.period) // 2)
            own = unit.stretches(unit.period[0], begins, MAX_HISTORY_ROWS)
            if sum(stretch.rows.height for stretch in own) < MIN_EVENTS:
                seen.unscored[unit.symbol] = f"it has no history, and under {MIN_EVENTS} events in its first half"
                continue
            norm = detector.signals.norm_of(own)
        if begins >= end:
            seen.unscored[unit.symbol] = "it ends within the training period"
            continue
        seen.periods[unit.symbol] = begins, end
        seen.alerts[unit.symbol] = [
            own | of_detector for own in find_alerts(detector, norm, unit.scan(), (begins, end))
        ]
    return seen
