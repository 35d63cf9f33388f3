"""The partitions that share a detector: those of one venue that have the same kind of features."""

import datetime
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.features.anomaly.columns import LEVEL_1, TRADES, FeatureSet, feature_set_for
from tickloom.features.anomaly.patterns.columns import LOOP, PATTERNS
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.lake.files import scan_frame, scan_parts
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.alerts import Observed
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.anomaly.scenarios.tails import Past, block_of
from tickloom.models.anomaly.windows import Stretch
from tickloom.settings import AnomalySettings
from tickloom.simulate.plan import is_for_trading
from tickloom.studies.anomaly import ALERTS
from tickloom.studies.anomaly.tables import Features, Patterns, hours_of
from tickloom.studies.history import history_of
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.venues import HOUR, origin
from tickloom.workspace import Workspace

_LEAST_STRETCH = 500
_MOST_STRETCHES = 16
_PATTERNS_A_BLOCK = 4
_LEAST_PATTERNS = 120  # of each signal
_SIGNALS = 30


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

    @cached_property
    def hours(self) -> Hours:
        return hours_of(self.stored)

    def within(self, period: Span) -> Span:
        """Cut a period down to the day's. It may be empty then."""
        return max(period[0], self.period[0]), min(period[1], self.period[1])

    def hours_in(self, period: Span) -> float:
        return sum(end - start for start, end in self.hours.trading_in(period)) / HOUR

    def count_events(self, period: Span) -> int:
        """Count the rows of its features in a period."""
        is_in_period = pl.col("ts").cast(pl.Int64).is_between(*self.within(period), closed="left")
        return int(self.scan().select(is_in_period.sum()).collect().item())

    def observed(self) -> Observed:
        return Observed(self.symbol, self.scan(), scan_parts(self.stored.path(PATTERNS)), self.hours)

    def past(self, period: Span, max_rows: int) -> Past:
        """Load a period's loops and strongest patterns, since only the tails are learned from."""
        period = self.within(period)
        signal = "scenario", "span_ns"
        is_loop = pl.col("scenario") == LOOP
        rank = pl.col("strength").rank("ordinal", descending=True)
        most = max(_LEAST_PATTERNS, max_rows // _SIGNALS)
        rows = pl.concat(
            part.filter(pl.col("ts").cast(pl.Int64).is_between(*period, closed="left"))
            .filter(is_loop | (rank.over(*signal, block_of()) <= _PATTERNS_A_BLOCK))
            .collect()
            for part in scan_parts(self.stored.path(PATTERNS))
        )
        return Past(self.symbol, rows.filter(is_loop | (rank.over(*signal) <= most)), self.hours.by_time_of_day(period))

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
    """The partitions of a date, with all that their detector may learn from, and their part of the daily budget."""

    feature_set: FeatureSet
    settings: AnomalySettings
    days: list[SymbolDay]
    history: list[SymbolDay]
    budget: int | None

    @property
    def middle(self) -> int:
        return (min(day.period[0] for day in self.days) + max(day.period[1] for day in self.days)) // 2


@dataclass(frozen=True)
class VenueDays:
    """``symbols`` counts the venue's partitions by date and by the name of their features."""

    venue: str
    feature_set: FeatureSet
    settings: AnomalySettings
    days: list[SymbolDay]
    symbols: Counter[tuple[datetime.date, str]]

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
            dates[date] = DateToWatch(self.feature_set, self.settings, days, history, self._budget(date))
        return dates

    def _budget(self, date: datetime.date) -> int | None:
        """A venue that has both kinds of features shares its budget out by their symbols, leaving neither without."""
        budget = self.settings.alerts_per_day
        of_books = self.symbols[date, LEVEL_1.name]
        of_trades = self.symbols[date, TRADES.name]
        if budget is None or not of_books or not of_trades:
            return budget
        for_books = max(1, min(round(budget * of_books / (of_books + of_trades)), budget - 1))
        return for_books if self.feature_set == LEVEL_1 else budget - for_books


def find_venues(workspace: Workspace, settings: AnomalySettings) -> tuple[list[VenueDays], list[str]]:
    """Return the days that share a detector, and notes on the partitions that cannot be used."""
    venues: dict[tuple[str, str], VenueDays] = {}
    symbols: dict[str, Counter[tuple[datetime.date, str]]] = {}
    notes = []
    for stored in stored_partitions(workspace):
        venue = stored.partition.venue
        if is_for_trading(venue):
            continue
        feature_set = feature_set_for(stored.info.content)
        builders = Features(feature_set), Patterns()
        if not all(builder.is_fresh(stored) for builder in builders):
            notes.append(f"{stored.partition} is left out of the anomaly study: its tables are stale")
            continue
        inputs = fingerprint([builder.fingerprint(stored) for builder in builders], stored.period)
        counts = symbols.setdefault(venue, Counter())
        counts[stored.partition.date, feature_set.name] += 1
        found = venues.setdefault((venue, feature_set.name), VenueDays(venue, feature_set, settings, [], counts))
        found.days.append(SymbolDay(stored, feature_set.table, stored.period, inputs))
    return list(venues.values()), notes
