"""The partitions that share a detector: those of one venue that have the same kind of features."""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.features.anomaly.columns import FeatureSet, feature_set_for
from tickloom.lake.files import scan_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.anomaly.windows import Stretch
from tickloom.settings import AnomalySettings
from tickloom.simulate.plan import is_for_trading
from tickloom.studies.anomaly import ALERTS
from tickloom.studies.anomaly.tables import Features
from tickloom.studies.history import history_of
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.venues import origin
from tickloom.workspace import Workspace

_LEAST_STRETCH = 500
_MOST_STRETCHES = 16


@dataclass(frozen=True)
class SymbolDay:
    """A partition. ``period`` is the part of the venue's hours that it covers, with its end left out."""

    stored: StoredPartition
    table: str
    period: tuple[int, int]
    fingerprint: str

    @property
    def date(self) -> datetime.date:
        return self.stored.partition.date

    @property
    def symbol(self) -> str:
        return self.stored.partition.symbol

    @property
    def alerts(self) -> Results:
        return Results(self.stored.lake, ALERTS, self.stored.partition, ALERT_TABLE, self.fingerprint)

    def scan(self) -> pl.LazyFrame:
        return scan_frame(self.stored.path(self.table))

    def stretches(self, start: int, end: int, max_rows: int) -> list[Stretch]:
        """Load the rows of a period, or if they are too many, evenly spaced stretches of them."""
        ts = self.scan().select(pl.col("ts").cast(pl.Int64)).collect()["ts"].to_numpy()
        first, stop = ts.searchsorted([max(start, self.period[0]), min(end, self.period[1])]).tolist()
        count = 1 if stop - first <= max_rows else int(np.clip(max_rows // _LEAST_STRETCH, 1, _MOST_STRETCHES))
        length = min(stop - first, max(max_rows // count, _LEAST_STRETCH))
        starts = np.linspace(stop - length, first, count).astype(int)[::-1].tolist() if length > 0 else []
        return [Stretch(self.symbol, self.scan()[at : at + length].collect()) for at in starts]


@dataclass(frozen=True)
class DateToWatch:
    """The partitions of a date, with all that their detector may learn from."""

    feature_set: FeatureSet
    settings: AnomalySettings
    days: list[SymbolDay]
    history: list[SymbolDay]


@dataclass(frozen=True)
class VenueDays:
    venue: str
    feature_set: FeatureSet
    settings: AnomalySettings
    days: list[SymbolDay]

    def __str__(self) -> str:
        return f"{self.venue}, {origin(self.venue)} data, {self.feature_set.name} features"

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue), "features": self.feature_set.name}

    @cached_property
    def dates(self) -> dict[datetime.date, DateToWatch]:
        """The dates that have events in the venue's hours, in order."""
        by_date: dict[datetime.date, list[SymbolDay]] = {}
        for day in sorted(self.days, key=lambda day: day.date):
            if day.period[0] < day.period[1]:
                by_date.setdefault(day.date, []).append(day)
        dates = {}
        for date, days in by_date.items():
            earlier = reversed(history_of(date, list(by_date), self.settings.history_days))
            history = [day for earlier_date in earlier for day in by_date[earlier_date]]
            dates[date] = DateToWatch(self.feature_set, self.settings, days, history)
        return dates


def find_venues(workspace: Workspace, settings: AnomalySettings) -> tuple[list[VenueDays], list[str]]:
    """Return the days that share a detector, and notes on the partitions that cannot be used."""
    venues: dict[tuple[str, str], VenueDays] = {}
    notes = []
    for stored in stored_partitions(workspace):
        venue = stored.partition.venue
        if is_for_trading(venue):
            continue
        feature_set = feature_set_for(stored.info.content)
        builder = Features(feature_set)
        if not builder.is_fresh(stored):
            notes.append(f"{stored.partition} is left out of the anomaly study: its tables are stale")
            continue
        inputs = fingerprint(builder.fingerprint(stored), stored.period)
        found = venues.setdefault((venue, feature_set.name), VenueDays(venue, feature_set, settings, []))
        found.days.append(SymbolDay(stored, feature_set.table, stored.period, inputs))
    return list(venues.values()), notes
