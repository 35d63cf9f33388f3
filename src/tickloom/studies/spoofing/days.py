"""The partitions that share a model: those of one venue, so real and simulated data never mix."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.labels import LABEL_SOURCES, VERDICTS
from tickloom.lake.backfills import Period, backfilled
from tickloom.lake.files import read_footer
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.spoofing.additions import with_additions
from tickloom.models.spoofing.columns import DRIFT_TABLE, PREDICTION_TABLE
from tickloom.models.spoofing.dataset import study_hours
from tickloom.models.spoofing.tuned import Tuning, tuned_at
from tickloom.settings import SpoofingSettings
from tickloom.studies.history import LONGEST_BREAK, history_of
from tickloom.studies.spoofing import DRIFT, PREDICTIONS
from tickloom.studies.spoofing.tables import FLAG_SOURCES, Features, Labels, do_match, has_orders
from tickloom.studies.user.tables import FeatureTable
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.venues import origin
from tickloom.verdicts.record import Verdict, made_before
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class SymbolDay:
    """A partition, whether the label source speaks for it, and the fingerprint of its rows."""

    stored: StoredPartition
    is_labelled: bool
    hours: tuple[int, int]
    fingerprint: str
    verdicts: Sequence[Verdict] = ()  # if they are the labels

    @property
    def date(self) -> datetime.date:
        return self.stored.partition.date

    @property
    def symbol(self) -> str:
        return self.stored.partition.symbol

    @property
    def has_events_in_hours(self) -> bool:
        return max(self.hours[0], self.stored.info.first_ts) < min(self.hours[1], self.stored.info.last_ts)

    @property
    def predictions(self) -> Results:
        return Results(self.stored.lake, PREDICTIONS, self.stored.partition, PREDICTION_TABLE, self.fingerprint)

    @property
    def drift(self) -> Results:
        return Results(self.stored.lake, DRIFT, self.stored.partition, DRIFT_TABLE, self.fingerprint)


@dataclass(frozen=True)
class VenueDays:
    """``added`` has a digest of each column that the user has added to the features."""

    venue: str
    label_source: str
    settings: SpoofingSettings
    days: list[SymbolDay]
    tunings: list[Tuning]  # none unless the profile is "tuned"
    backfills: list[Period]
    added: dict[str, str]

    def __str__(self) -> str:
        return f"{self.venue}, {origin(self.venue)} data, {LABEL_SOURCES[self.label_source].title}"

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue), "labels": self.label_source}

    @property
    def tags(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue), "label_source": self.label_source}

    def labelled_dates(self) -> list[datetime.date]:
        """List the dates with labels and with events in the study's hours, or say why there are none."""
        return list(self._labelled_dates)

    @cached_property
    def _labelled_dates(self) -> list[datetime.date]:
        labelled = [day for day in self.days if day.is_labelled]
        if not labelled:
            raise NotEnoughDataError(f"no {LABEL_SOURCES[self.label_source].title} covers its symbols and dates")
        dates = {day.date for day in labelled if day.has_events_in_hours}
        if not dates:
            raise NotEnoughDataError(
                f"it has no events in the venue's hours, less {self.settings.trim_minutes} minutes at each end"
            )
        return sorted(dates)

    def test_dates(self) -> list[datetime.date]:
        """Test the last day of each stretch, every day with a full history, any day scored before, and backfills."""
        dates = self.labelled_dates()
        always = {date for date, later in pairwise([*dates, datetime.date.max]) if later - date > LONGEST_BREAK}
        always |= {day.date for day in self.days if day.predictions.path.exists()}
        always |= {date for date in dates for first, last in self.backfills if first <= date <= last}
        wanted = self.settings.history_days
        return [date for date in dates if date in always or len(history_of(date, dates, wanted)) == wanted]

    def on(self, date: datetime.date) -> list[SymbolDay]:
        return list(self._by_date.get(date, ()))

    @cached_property
    def _by_date(self) -> dict[datetime.date, list[SymbolDay]]:
        by_date: dict[datetime.date, list[SymbolDay]] = {}
        for day in self.days:
            by_date.setdefault(day.date, []).append(day)
        return by_date

    def hours_on(self, date: datetime.date) -> tuple[int, int]:
        return self.on(date)[0].hours

    def window(self, date: datetime.date) -> list[SymbolDay]:
        """Return what a date's models learn from and are judged on: at most ``max_symbols`` of its ``whole_window``."""
        days = self.whole_window(date)
        if len(days) <= self.settings.max_symbols:
            return days
        trading = {day.symbol for day in self.on(date)}
        opens = self.hours_on(date)[0]

        def place_in_draw(day: SymbolDay) -> tuple[bool, bool, bool, str]:
            """A later verdict must change no past fit. The lot goes by the name, so each night draws the same."""
            has_verdicts = bool(made_before(day.verdicts, opens))
            return day.symbol not in trading, not has_verdicts, not day.is_labelled, fingerprint(day.symbol)

        symbols = list(dict.fromkeys(day.symbol for day in sorted(days, key=place_in_draw)))
        drawn = set(symbols[: self.settings.max_symbols])
        return [day for day in days if day.symbol in drawn]

    def whole_window(self, date: datetime.date) -> list[SymbolDay]:
        """Return a date's partitions and the labelled ones of its history."""
        earlier = history_of(date, self.labelled_dates(), self.settings.history_days)
        history = [day for before in earlier for day in self.on(before) if day.is_labelled]
        return sorted([*history, *self.on(date)], key=lambda day: day.stored.partition)

    def judged_on(self, date: datetime.date) -> list[SymbolDay]:
        """Return those of a date's partitions that are in its ``window``."""
        return [day for day in self.window(date) if day.date == date]

    def settings_at(self, time: int, date: datetime.date) -> SpoofingSettings:
        """Return the settings for a model that is fitted at a time on a date's window, with its share of the alerts."""
        settings = tuned_at(time, self.settings, self.tunings)
        if settings.alerts_per_day is None:
            return settings
        share = len(self.judged_on(date)) / len(self.on(date))
        return settings.model_copy(update={"alerts_per_day": settings.alerts_per_day * share})


def find_venues(
    workspace: Workspace, settings: SpoofingSettings, added: FeatureTable | None
) -> tuple[list[VenueDays], list[str]]:
    """Return the days of each venue with orders, and notes on the partitions that cannot be used in full."""
    labels = Labels.of(workspace)
    builders = [Features(), labels, *([added] if added else [])]
    built = []
    notes = []
    for stored in filter(has_orders, stored_partitions(workspace)):
        if all(builder.is_fresh(stored) for builder in builders):
            built.append(stored)
        else:
            notes.append(f"{stored.partition} is left out of the spoofing study: its tables are stale")
    added_columns = added.definitions(built) if added else {}
    settings = with_additions(settings, features=tuple(added_columns))
    venues = []
    for venue, partitions in groupby(built, key=lambda stored: stored.partition.venue):
        matches = [(stored, _lists_match(stored)) for stored in partitions]
        source = _label_source(settings, [lists for _, lists in matches])
        days = []
        for stored, lists in matches:
            if not all(lists.values()):
                notes.append(f"{stored.partition}: most of its flags match no order, so they are not used as labels")
            is_listed = lists.get(source, True) and source in labels.sources_covering(stored)
            is_labelled = source in ("rule", VERDICTS) or is_listed
            hours = study_hours(stored.venue.session(stored.partition.date), settings)
            tables = [builder.fingerprint(stored) for builder in builders]
            digest = fingerprint(tables, source, is_labelled, hours)
            days.append(SymbolDay(stored, is_labelled, hours, digest, labels.verdicts_on(stored)))
        tunings = Tuning.load_all(workspace, venue) if settings.profile == "tuned" else []
        tunings = [tuning for tuning in tunings if tuning.label_source == source]
        venues.append(VenueDays(venue, source, settings, days, tunings, backfilled(workspace), added_columns))
    return venues, notes


def _label_source(settings: SpoofingSettings, matches: list[dict[str, bool]]) -> str:
    if settings.labels != "auto":
        return settings.labels
    available = {source for lists in matches for source, is_usable in lists.items() if is_usable}
    return next((source for source in FLAG_SOURCES if source in available), "rule")


def _lists_match(stored: StoredPartition) -> dict[str, bool]:
    lists = (read_footer(stored.path("labels_spoofing")) or {}).get("lists", {})
    return {source: do_match(counts) for source, counts in lists.items()}
