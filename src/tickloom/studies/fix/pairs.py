"""A currency pair's days that have a fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.features.fix.window import WATCHED
from tickloom.lake.files import read_footer
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.deep import has_torch
from tickloom.models.fix.columns import PREDICTION_TABLE
from tickloom.models.fix.forecast import LEAST_DAYS, needs_torch
from tickloom.models.fix.record import FixTuning
from tickloom.models.search import Parameters
from tickloom.models.splits import Fold, by_days
from tickloom.settings import FixSettings, split_instrument
from tickloom.studies.fix import PREDICTIONS
from tickloom.studies.fix.tables import Features, Fixes, fix_of
from tickloom.studies.group import model_name
from tickloom.tables.instruments import Instruments
from tickloom.tables.results import Results
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND, origin
from tickloom.workspace import Workspace

FOREVER = 2**63


@dataclass(frozen=True)
class FixDay:
    stored: StoredPartition
    fix: float | None
    fingerprint: str

    @cached_property
    def period(self) -> tuple[int, int]:
        fix = fix_of(self.stored)
        return fix - WATCHED * SECOND, fix + self.stored.settings.fix.half * SECOND + 1

    @property
    def predictions(self) -> Results:
        return Results(self.stored.lake, PREDICTIONS, self.stored.partition, PREDICTION_TABLE, self.fingerprint)

    def rows(self) -> pl.DataFrame:
        return self.stored.read("features_fix").with_columns(fix=pl.lit(self.fix, pl.Float64))


@dataclass(frozen=True)
class CurrencyPair:
    """``built`` has all its days, and ``days`` those with a fix."""

    instrument: str
    built: list[FixDay]
    settings: FixSettings
    tunings: list[FixTuning]

    def __str__(self) -> str:
        return f"{self.instrument}, {origin(self.instrument)} data"

    @property
    def about(self) -> dict[str, str]:
        venue = split_instrument(self.instrument)[0]
        return {"instrument": self.instrument, "venue": venue, "data": origin(self.instrument)}

    @property
    def model_name(self) -> str:
        return model_name("fix", *split_instrument(self.instrument))

    @cached_property
    def days(self) -> list[FixDay]:
        return [day for day in self.built if day.fix]

    @property
    def models(self) -> list[str]:
        return usable_models(self.settings.models)

    @property
    def folds(self) -> list[Fold]:
        if len(self.days) < 2 * LEAST_DAYS:
            return []
        periods = [day.period for day in self.days]
        return by_days(periods, self.settings.train_days, self.settings.retrain_days, self.settings.window)

    def require_folds(self) -> list[Fold]:
        if not self.folds:
            raise NotEnoughDataError(f"a forecast needs {2 * LEAST_DAYS} days with a fix, and it has {len(self.days)}")
        return self.folds

    def between(self, start: int, end: int) -> list[FixDay]:
        return [day for day in self.days if start <= day.period[0] < end]

    def parameters(self, model: str, fitted_at: int) -> Parameters:
        """Return what tuning found, if it saw nothing after that time."""
        earlier = (tuning for tuning in self.tunings if tuning.model == model and tuning.until < fitted_at)
        return next((tuning.parameters for tuning in earlier), {})

    def digest(self, days: Sequence[FixDay], *more: object) -> str:
        """Digest some days with the settings."""
        settings = self.settings.model_dump(exclude={"execution"})
        tunings = [vars(tuning) for tuning in self.tunings]
        return fingerprint([day.fingerprint for day in days], settings, self.models, tunings, more)


def usable_models(names: Sequence[str]) -> list[str]:
    """Leave out the networks if there is no torch."""
    return [name for name in names if has_torch() or not needs_torch(name)]


def find_pairs(workspace: Workspace) -> list[CurrencyPair]:
    features = Features()
    settings = workspace.settings.fix
    tunings = FixTuning.load_all(workspace) if settings.profile == "tuned" else []
    pairs = []
    for name, partitions in Instruments(workspace).days.items():
        built = [stored for stored in partitions.values() if features.applies_to(stored) and features.is_fresh(stored)]
        days = [_day(stored, features) for stored in built]
        if days:
            pairs.append(
                CurrencyPair(name, days, settings, [tuning for tuning in tunings if tuning.instrument == name])
            )
    return pairs


def _day(stored: StoredPartition, features: Features) -> FixDay:
    fix = (read_footer(stored.path(Fixes.tables[0])) or {}).get("fix")
    return FixDay(stored, fix, fingerprint(features.fingerprint(stored), fix))


def find_pair(workspace: Workspace, text: str) -> CurrencyPair:
    """Find a pair by its ``VENUE:SYMBOL``, or by its symbol alone."""
    pairs = {pair.instrument: pair for pair in find_pairs(workspace)}
    found = [pair for name, pair in pairs.items() if text in (name, name.partition(":")[2])]
    if len(found) != 1:
        hint = suggest(text, pairs) if pairs else "the lake has none with fresh tables, which tickloom build makes"
        raise UsageError(f"{text!r} is not one currency pair; {hint}")
    return found[0]
