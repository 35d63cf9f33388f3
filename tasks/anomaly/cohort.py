"""The partitions that share a detector: those of one venue that have the same kind of features."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tickloom.features.anomaly.columns import FeatureSet, feature_set_for
from tickloom.lake.files import scan_frame
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.frames import schema_of
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.models.anomaly.windows import Stretch
from tickloom.settings import AnomalySettings
from tickloom.simulate.plan import is_for_trading
from tickloom.tasks.anomaly.products import Features
from tickloom.tasks.build import find_targets
from tickloom.tasks.cohorts import Registered, history_of, model_name
from tickloom.tasks.products import Target
from tickloom.tasks.results import Results
from tickloom.venues import origin
from tickloom.workspace import Workspace

ALERTS = "alerts"
_LEAST_STRETCH = 500
_MOST_STRETCHES = 16


@dataclass(frozen=True)
class Unit:
    """A partition. ``period`` is the part of the venue's hours that it covers, with its end left out."""

    target: Target
    table: str
    period: tuple[int, int]
    fingerprint: str

    @property
    def date(self) -> datetime.date:
        return self.target.partition.date

    @property
    def symbol(self) -> str:
        return self.target.partition.symbol

    def scan(self) -> pl.LazyFrame:
        return scan_frame(self.target.path(self.table))

    def stretches(self, start: int, end: int, max_rows: int) -> list[Stretch]:
        """Load the rows of a period, or if they are too many, evenly spaced stretches of them."""
        ts = self.scan().select(pl.col("ts").cast(pl.Int64)).collect()["ts"].to_numpy()
        first, stop = ts.searchsorted([max(start, self.period[0]), min(end, self.period[1])]).tolist()
        count = 1 if stop - first <= max_rows else int(np.clip(max_rows // _LEAST_STRETCH, 1, _MOST_STRETCHES))
        length = min(stop - first, max(max_rows // count, _LEAST_STRETCH))
        starts = np.linspace(stop - length, first, count).astype(int)[::-1].tolist() if length > 0 else []
        return [Stretch(self.symbol, self.scan()[at : at + length].collect()) for at in starts]

    @property
    def alerts(self) -> Results:
        return Results(self.target.path(ALERTS), ALERT_TABLE, self.fingerprint)

    def write_alerts(self, alerts: list[dict[str, Any]], record: AnomalyRecord, fold: str | None = None) -> None:
        self.alerts.write(pl.DataFrame(alerts, schema_of(ALERT_TABLE)), record, fold)


@dataclass(frozen=True)
class Day:
    """A day to score, with all that its detector may learn from."""

    feature_set: FeatureSet
    settings: AnomalySettings
    units: list[Unit]
    history: list[Unit]

    @cached_property
    def fingerprint(self) -> str:
        units = [(unit.symbol, unit.date, unit.fingerprint) for unit in (*self.history, *self.units)]
        code = code_version("models/anomaly/*.py", "models/classifiers/trees.py", "tasks/anomaly/*.py")
        return fingerprint(units, self.settings.model_dump(), code)


@dataclass(frozen=True)
class Cohort:
    venue: str
    feature_set: FeatureSet
    settings: AnomalySettings
    units: list[Unit]

    def __str__(self) -> str:
        return f"{self.venue}, {origin(self.venue)} data, {self.feature_set.name} features"

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue), "features": self.feature_set.name}

    @property
    def model_name(self) -> str:
        return model_name("anomaly", self.venue, self.feature_set.name)

    @cached_property
    def days(self) -> dict[datetime.date, Day]:
        """The days that have events in the venue's hours, in order."""
        by_date: dict[datetime.date, list[Unit]] = {}
        for unit in sorted((unit for unit in self.units if unit.period[0] < unit.period[1]), key=lambda own: own.date):
            by_date.setdefault(unit.date, []).append(unit)
        days = {}
        for date, units in by_date.items():
            earlier = reversed(history_of(date, list(by_date), self.settings.history_days))
            days[date] = Day(self.feature_set, self.settings, units, [own for day in earlier for own in by_date[day]])
        return days

    @property
    def fingerprint(self) -> str:
        return fingerprint([day.fingerprint for day in self.days.values()])


def find_cohorts(workspace: Workspace) -> tuple[list[Cohort], list[str]]:
    """Return the cohorts, and notes on the partitions that cannot be used."""
    cohorts: dict[tuple[str, str], Cohort] = {}
    notes = []
    for target in (own for own in find_targets(workspace)[0] if not is_for_trading(own.partition.venue)):
        feature_set, venue = feature_set_for(target.info.content), target.partition.venue
        if not Features(feature_set).is_fresh(target):
            notes.append(f"{target.partition} is left out of the anomaly study: its tables are stale")
            continue
        period = target.period
        unit = Unit(target, feature_set.table, period, fingerprint(Features(feature_set).fingerprint(target), period))
        empty = Cohort(venue, feature_set, workspace.settings.anomaly, [])
        cohorts.setdefault((venue, feature_set.name), empty).units.append(unit)
    return list(cohorts.values()), notes


def registered(workspace: Workspace) -> list[Registered]:
    records = AnomalyRecord.load_all(workspace)
    now = {cohort.model_name: cohort.fingerprint for cohort in (find_cohorts(workspace)[0] if records else ())}
    return [
        Registered(own.venue, None, own.model_uri, now.get(own.model_name) != own.fingerprint, own.trained_until)
        for own in records
    ]
