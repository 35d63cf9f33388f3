"""The partitions that share a model: those of one venue, so real and simulated data never mix."""

import datetime
from dataclasses import dataclass
from itertools import groupby, pairwise

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import FEATURES
from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.lake.files import read_footer
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.lake.frames import schema_of
from tickloom.models.drift import drift
from tickloom.models.spoofing.columns import DRIFT_TABLE, PREDICTION_TABLE
from tickloom.models.spoofing.dataset import study_hours
from tickloom.models.spoofing.episodes import with_episodes
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.tuned import Tuning, tuned_at
from tickloom.settings import SpoofingSettings
from tickloom.tasks.backfill import Period, backfilled
from tickloom.tasks.build import find_targets, stale_products
from tickloom.tasks.cohorts import LONGEST_BREAK, Registered, history_of, model_name
from tickloom.tasks.faults import attempt
from tickloom.tasks.products import Target
from tickloom.tasks.results import Results
from tickloom.tasks.spoofing.products import Features, Labels
from tickloom.venues import origin
from tickloom.workspace import Workspace

PREDICTIONS = "predictions_spoofing"
DRIFT = "drift_spoofing"


@dataclass(frozen=True)
class Unit:
    """A partition, whether the label source speaks for it, and the fingerprint of its rows."""

    target: Target
    is_labelled: bool
    hours: tuple[int, int]
    fingerprint: str

    @property
    def date(self) -> datetime.date:
        return self.target.partition.date

    @property
    def symbol(self) -> str:
        return self.target.partition.symbol

    @property
    def predictions(self) -> Results:
        return Results(self.target.path(PREDICTIONS), PREDICTION_TABLE, self.fingerprint)

    @property
    def drift(self) -> Results:
        return Results(self.target.path(DRIFT), DRIFT_TABLE, self.fingerprint)

    def write_predictions(self, predictions: pl.DataFrame, record: SpoofingRecord, fold: str | None = None) -> None:
        own = with_episodes(predictions.filter(symbol=self.symbol))
        self.predictions.write(own.with_columns(label_source=pl.lit(record.label_source)), record, fold)

    def write_drift(self, trained: pl.DataFrame, scored: pl.DataFrame, record: SpoofingRecord) -> None:
        """Compare the symbol's scored rows with its training rows; with all of those if it has none of its own."""
        own = trained.filter(symbol=self.symbol)
        ticks = (
            rows.filter(side="buy")[FEATURES]
            for rows in (own if own.height else trained, scored.filter(symbol=self.symbol))
        )
        self.drift.write(pl.DataFrame(list(drift(*ticks)), schema_of(DRIFT_TABLE)), record)

    def remove_results(self) -> None:
        self.predictions.remove()
        self.drift.remove()


@dataclass(frozen=True)
class Cohort:
    venue: str
    label_source: str
    settings: SpoofingSettings
    units: list[Unit]
    tunings: list[Tuning]  # none unless the profile is "tuned"
    backfills: list[Period]

    def __str__(self) -> str:
        return f"{self.venue}, {origin(self.venue)} data, {LABEL_SOURCES[self.label_source].title}"

    @property
    def model_name(self) -> str:
        return model_name("spoofing", self.venue, self.label_source)

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "data": origin(self.venue), "labels": self.label_source}

    def labelled_days(self) -> list[datetime.date]:
        """List the days with labels and with events in the study's hours, or say why there are none."""
        labelled = [unit for unit in self.units if unit.is_labelled]
        if not labelled:
            raise NotEnoughDataError(f"no {LABEL_SOURCES[self.label_source].title} covers its symbols and dates")
        days = {
            unit.date
            for unit in labelled
            if max(unit.hours[0], unit.target.info.first_ts) < min(unit.hours[1], unit.target.info.last_ts)
        }
        if not days:
            raise NotEnoughDataError(
                f"it has no events in the venue's hours, less {self.settings.trim_minutes} minutes at each end"
            )
        return sorted(days)

    def test_days(self) -> list[datetime.date]:
        """Test the last day of each stretch, every day with a full history, any day scored before, and backfills."""
        days = self.labelled_days()
        always = {day for day, later in pairwise([*days, datetime.date.max]) if later - day > LONGEST_BREAK}
        always |= {unit.date for unit in self.units if unit.predictions.path.exists()}
        always |= {day for day in days for first, last in self.backfills if first <= day <= last}
        return [day for day in days if day in always or len(self._history(day, days)) == self.settings.history_days]

    def _history(self, day: datetime.date, days: list[datetime.date]) -> list[datetime.date]:
        return history_of(day, days, self.settings.history_days)

    def overall_fingerprint(self) -> str:
        return fingerprint([self.fingerprint(day) for day in self.test_days()])

    def on(self, day: datetime.date) -> list[Unit]:
        return [unit for unit in self.units if unit.date == day]

    def window(self, day: datetime.date) -> list[Unit]:
        """Return a day's units and the labelled ones of its history."""
        earlier = self._history(day, self.labelled_days())
        return [unit for unit in self.units if unit.date == day or (unit.date in earlier and unit.is_labelled)]

    def fingerprint(self, day: datetime.date) -> str:
        """Digest all that a day's predictions depend on."""
        code = code_version("models/*.py", "models/classifiers/*.py", "models/spoofing/*.py", "tasks/spoofing/*.py")
        units = [(unit.symbol, unit.date, unit.fingerprint) for unit in self.window(day)]
        tunings = [tuning.until for tuning in self.tunings if tuning.until < self.on(day)[0].hours[1]]
        return fingerprint(
            units, self.label_source, self.settings_at(self.on(day)[0].hours[1]).model_dump(), tunings, code
        )

    def untuned_members(self) -> str:
        return ", ".join(name for name in self.settings.members if all(own.model != name for own in self.tunings))

    def settings_at(self, time: int) -> SpoofingSettings:
        """Return the settings for a model that is fitted at a time."""
        return tuned_at(time, self.settings, self.tunings)


def find_cohorts(workspace: Workspace) -> tuple[list[Cohort], list[str]]:
    """Return a cohort for each venue with orders, and notes on the partitions that cannot be used in full."""
    features, labels, settings = Features(), Labels.of(workspace), workspace.settings.spoofing
    with_orders = [target for target in find_targets(workspace)[0] if features.applies_to(target)]
    stale = {target.partition for target in with_orders if stale_products(target, [features, labels])}
    notes = [f"{partition} is left out of the spoofing study: its tables are stale" for partition in sorted(stale)]
    cohorts, built = [], (target for target in with_orders if target.partition not in stale)
    backfills = backfilled(workspace)
    for venue, targets in groupby(built, key=lambda target: target.partition.venue):
        matches = [(target, _lists_match(target)) for target in targets]
        available = {"rule", *(source for _, lists in matches for source, do_match in lists.items() if do_match)}
        best = next(source for source in ("simulator", "flags", "rule") if source in available)
        source = best if settings.labels == "auto" else settings.labels
        units = []
        for target, lists in matches:
            if not all(lists.values()):
                notes.append(f"{target.partition}: most of its flags match no order, so they are not used as labels")
            is_labelled = source == "rule" or (lists.get(source, True) and source in labels.sources_covering(target))
            hours = study_hours(target.venue.session(target.partition.date), settings)
            inputs = fingerprint(features.fingerprint(target), labels.fingerprint(target), source, is_labelled, hours)
            units.append(Unit(target, is_labelled, hours, inputs))
        tunings = Tuning.load_all(workspace, venue) if settings.profile == "tuned" else []
        tunings = [own for own in tunings if own.label_source == source]
        cohorts.append(Cohort(venue, source, settings, units, tunings, backfills))
    return cohorts, notes


def _lists_match(target: Target) -> dict[str, bool]:
    """A list that mostly misses is about other data or another clock, and would label its day all negative."""
    counts = (read_footer(target.path("labels_spoofing")) or {}).get("lists", {})
    return {source: 2 * own["matched"] >= own["flags"] for source, own in counts.items()}


def registered(workspace: Workspace) -> list[Registered]:
    records = SpoofingRecord.load_all(workspace)
    now = {own.venue: attempt(own.overall_fingerprint) for own in (find_cohorts(workspace)[0] if records else ())}
    return [
        Registered(own.venue, own.label_source, own.model_uri, now.get(own.venue) != own.fingerprint, own.trained_until)
        for own in records
    ]
