"""A currency pair's days that have a fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.window import HALF, WATCHED
from tickloom.lake.files import read_footer, read_frame
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.models.deep import has_torch
from tickloom.models.fix.columns import PREDICTION_TABLE
from tickloom.models.fix.forecast import LEAST_DAYS, needs_torch
from tickloom.models.fix.record import FixRecord, FixTuning
from tickloom.models.splits import Fold, by_days
from tickloom.settings import FixSettings, split_instrument
from tickloom.tasks.cohorts import Registered, model_name
from tickloom.tasks.fix.products import Features, fix_of
from tickloom.tasks.instruments import Instruments
from tickloom.tasks.products import Target
from tickloom.tasks.results import Results
from tickloom.venues import SECOND, origin
from tickloom.workspace import Workspace

PREDICTIONS = "predictions_fix"
NO_PAIRS = "skipped: the lake has no quotes of a currency pair"


@dataclass(frozen=True)
class FixDay:
    target: Target
    fix: float | None
    fingerprint: str

    @property
    def period(self) -> tuple[int, int]:
        return fix_of(self.target) - WATCHED * SECOND, fix_of(self.target) + HALF * SECOND + 1

    @property
    def predictions(self) -> Results:
        return Results(self.target.path(PREDICTIONS), PREDICTION_TABLE, self.fingerprint)

    def rows(self) -> pl.DataFrame:
        return read_frame(self.target.path("features_fix")).with_columns(fix=pl.lit(self.fix, pl.Float64))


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
        return {
            "instrument": self.instrument,
            "venue": split_instrument(self.instrument)[0],
            "data": origin(self.instrument),
        }

    @property
    def model_name(self) -> str:
        return model_name("fix", *split_instrument(self.instrument))

    @cached_property
    def days(self) -> list[FixDay]:
        return [day for day in self.built if day.fix]

    @property
    def models(self) -> list[str]:
        return [name for name in self.settings.models if has_torch() or not needs_torch(name)]

    @property
    def folds(self) -> list[Fold]:
        periods, own = [day.period for day in self.days], self.settings
        return by_days(periods, own.train_days, own.retrain_days, own.window) if len(periods) >= 2 * LEAST_DAYS else []

    def require_folds(self) -> list[Fold]:
        if not self.folds:
            raise NotEnoughDataError(f"a forecast needs {2 * LEAST_DAYS} days with a fix, and it has {len(self.days)}")
        return self.folds

    def between(self, start: int, end: int) -> list[FixDay]:
        return [day for day in self.days if start <= day.period[0] < end]

    def parameters(self, model: str, fitted_at: int) -> dict[str, Any]:
        """Return what tuning found, if it saw nothing after that time."""
        return next((own.parameters for own in self.tunings if own.model == model and own.until < fitted_at), {})

    def digest(self, days: Sequence[FixDay], *more: object) -> str:
        code, tunings = code_version("models/fix/*.py", "tasks/fix/*.py"), [vars(own) for own in self.tunings]
        settings = self.settings.model_dump(exclude={"execution"})
        return fingerprint([day.fingerprint for day in days], settings, self.models, tunings, code, more)


def find_pairs(workspace: Workspace) -> list[CurrencyPair]:
    pairs, features, settings = [], Features(), workspace.settings.fix
    tunings = FixTuning.load_all(workspace) if settings.profile == "tuned" else []
    for name, targets in Instruments(workspace).days.items():
        days = [
            FixDay(own, (read_footer(own.path("fixes")) or {}).get("fix"), features.fingerprint(own))
            for own in targets.values()
            if features.applies_to(own) and features.is_fresh(own)
        ]
        pairs += [CurrencyPair(name, days, settings, [own for own in tunings if own.instrument == name])] * bool(days)
    return pairs


def registered(workspace: Workspace) -> list[Registered]:
    records = FixRecord.load_all(workspace)
    now = {pair.instrument: pair.digest(pair.days) for pair in (find_pairs(workspace) if records else ())}
    return [
        Registered(own.venue, None, own.model_uri, now.get(own.instrument) != own.fingerprint, own.trained_until)
        for own in records
    ]
