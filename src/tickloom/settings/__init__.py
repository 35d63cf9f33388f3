"""The contents of ``tickloom.toml``, validated."""

from typing import Annotated

from pydantic import AfterValidator, Field

from tickloom.settings.base import (
    Finite,
    Positive,
    Section,
    Zone,
    check_every,
    check_model,
    check_zone,
    load_toml,
    parse_duration,
    split_instrument,
    validate,
)
from tickloom.settings.fix import FIX_MODELS, ExecutionSettings, FixSettings
from tickloom.settings.operations import (
    MonitoringSettings,
    RetentionSettings,
    RunSettings,
    ScheduleSettings,
    ServiceSettings,
)
from tickloom.settings.surveillance import (
    DETECTOR_NAMES,
    MODEL_NAMES,
    AnomalySettings,
    FlagSettings,
    RuleSettings,
    SpoofingSettings,
)
from tickloom.settings.trading import BacktestSettings, CostSettings, CrossListedSettings, LeadLagSettings, PairSettings
from tickloom.settings.venues import VenueSettings, rules_of
from tickloom.venues import Venue

__all__ = [
    "DETECTOR_NAMES",
    "FIX_MODELS",
    "MAX_BOOK_DEPTH",
    "MODEL_NAMES",
    "AnomalySettings",
    "BacktestSettings",
    "BookSettings",
    "CostSettings",
    "CrossListedSettings",
    "ExecutionSettings",
    "FixSettings",
    "FlagSettings",
    "LeadLagSettings",
    "PairSettings",
    "Positive",
    "RuleSettings",
    "Section",
    "Settings",
    "SpoofingSettings",
    "VenueSettings",
    "Zone",
    "check_model",
    "check_zone",
    "load_toml",
    "parse_duration",
    "split_instrument",
    "validate",
]

MAX_BOOK_DEPTH = 10_000


class BookSettings(Section):
    depth: Annotated[int, Field(ge=1, le=MAX_BOOK_DEPTH)] = 10
    every: Annotated[str, AfterValidator(check_every)] = "10s"


class Settings(Section):
    run: RunSettings = RunSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    retention: RetentionSettings = RetentionSettings()
    services: ServiceSettings = ServiceSettings()
    books: BookSettings = BookSettings()
    venues: dict[str, VenueSettings] = Field(default_factory=dict)
    spoofing: SpoofingSettings = SpoofingSettings()
    anomaly: AnomalySettings = AnomalySettings()
    leadlag: LeadLagSettings = LeadLagSettings()
    crosslisted: CrossListedSettings = CrossListedSettings()
    fix: FixSettings = FixSettings()
    backtest: BacktestSettings = BacktestSettings()
    strategies: dict[str, dict[str, Finite]] = Field(default_factory=dict)

    def venue(self, name: str, like: str | None = None, tz: str | None = None, symbol: str = "") -> Venue:
        """Return a venue's rules: by its name, else those of the venue ``like``, else a whole day in ``tz``."""
        return rules_of(name, self.venues.get(name, VenueSettings()), like, tz, symbol)
