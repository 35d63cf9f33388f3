"""The contents of ``tickloom.toml``, validated."""

import codecs
import dataclasses
import re
import tomllib
from collections.abc import Sequence
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tickloom.errors import UsageError, suggest
from tickloom.venues import HOUR, KNOWN_VENUES, MINUTE, SECOND, Venue, prefix_of

MAX_BOOK_DEPTH = 10_000
_UNITS = {"us": 1000, "ms": SECOND // 1000, "s": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR}


def parse_duration(text: str) -> int:
    """Convert a duration such as ``500ms``, ``10s`` or ``1min`` to nanoseconds."""
    match = re.fullmatch(r"(\d{1,9})(us|ms|s|min|m|h)", text)
    if not match or not int(match[1]):
        raise ValueError(f"{text!r} is not a duration such as 500ms, 10s, 1min or 1h")
    return int(match[1]) * _UNITS[match[2]]


def check_zone(name: str) -> str:
    """Return a time zone's name, or say why it is not one."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, available_timezones())
        hint = hint if hint.startswith("did") else "use a name such as America/New_York or UTC"
        raise ValueError(f"unknown time zone {name!r}; {hint}") from None
    return name


def check_every(text: str) -> str:
    """Return ``event`` or a duration unchanged, or say why it is neither."""
    if text != "event":
        parse_duration(text)
    return text


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Zone = Annotated[str, AfterValidator(check_zone)]


class Section(BaseModel):
    """A table of a TOML file, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return values


class RunSettings(Section):
    workers: Annotated[int, Field(ge=1)] | None = None


class BookSettings(Section):
    depth: Annotated[int, Field(ge=1, le=MAX_BOOK_DEPTH)] = 10
    every: Annotated[str, AfterValidator(check_every)] = "10s"


class VenueSettings(Section):
    tz: Zone | None = None
    open: time | None = None
    close: time | None = None
    day_starts: time | None = None
    tick_table: tuple[tuple[NotNegative, Positive], ...] | None = None
    symbol_ticks: dict[str, Positive] | None = None


class RuleSettings(Section):
    size_multiple: Positive = 2.0
    max_ticks: Annotated[int, Field(ge=0)] = 5
    max_lifetime_seconds: Positive = 2.0


class FlagSettings(Section):
    tolerance_ms: NotNegative = 1.0
    delay_seconds: NotNegative = 30.0


MODEL_NAMES = (
    "logit lasso ridge svm knn naive_bayes sgd tree forest balanced_forest gradient_boosting xgboost lightgbm "
    "perceptron mlp lstm gru markov"
).split()


DETECTOR_NAMES = (
    "rules combined transformer lstm mlp svm reconstruction order_svm isolation_forest bursts fast_cancels "
    "order_to_trade price_spikes layers buying_rush random"
).split()


def check_model(name: str, known: Sequence[str] = MODEL_NAMES) -> str:
    """Return a model's name, or say why it is not one."""
    if name not in known:
        raise ValueError(f"unknown model {name!r}; {suggest(name, known)}")
    return name


Model = Annotated[str, AfterValidator(check_model)]


class SpoofingSettings(Section):
    labels: Literal["auto", "flags", "rule", "simulator"] = "auto"
    retrain_minutes: Literal[10, 30, 60] = 30
    window: Literal["expanding", "rolling"] = "expanding"
    history_days: Annotated[int, Field(ge=0)] = 5
    trim_minutes: Annotated[int, Field(ge=0)] = 30
    threshold: Annotated[float, Field(gt=0, lt=1)] = 0.4
    alerts_per_day: Positive | None = None
    members: Annotated[tuple[Model, ...], Field(min_length=1)] = ("forest", "xgboost")
    profile: Literal["default", "paper", "tuned"] = "default"
    parameters: dict[Model, dict[str, bool | int | float | str]] = Field(default_factory=dict)
    selection: Literal["all", "lasso", "elastic_net", "stepwise", "paper"] = "all"
    negatives_per_positive: Annotated[int, Field(ge=1, le=100)] = 1
    positive_weight: Positive = 1.0
    sides: Literal["together", "apart"] = "together"
    calibration: Literal["platt", "rate"] = "platt"
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    band_ticks: Annotated[int, Field(ge=0, le=49)] = 5
    rule: RuleSettings = RuleSettings()
    flags: FlagSettings = FlagSettings()

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.alerts_per_day is not None and "threshold" in self.model_fields_set:
            raise ValueError("give threshold or alerts_per_day, not both")
        if len(set(self.members)) < len(self.members):
            raise ValueError("members names a model twice")
        return self


class AnomalySettings(Section):
    detector: Annotated[str, AfterValidator(lambda name: check_model(name, DETECTOR_NAMES))] = "rules"
    alerts_per_hour: Positive = 1.5
    trade_alerts_per_week: Positive = 0.5
    history_days: Annotated[int, Field(ge=0)] = 10
    profile: Literal["default", "paper"] = "default"
    max_windows: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0


class CostSettings(Section):
    """A venue as seen from the trader's site. What is not given comes from ``preset``."""

    preset: str | None = None
    feed_latency_ms: NotNegative | None = None
    order_latency_ms: NotNegative | None = None
    extreme_feed_latency_ms: NotNegative | None = None
    extreme_order_latency_ms: NotNegative | None = None
    extreme_messages_per_ms: Annotated[int, Field(ge=1, le=100_000)] | None = None
    maker_fee: Finite | None = None
    taker_fee: Finite | None = None
    fee_unit: Literal["share", "contract", "bps"] | None = None
    currency: str | None = None
    multiplier: Positive | None = None
    lot: Positive | None = None
    tick_table: tuple[tuple[NotNegative, Positive], ...] | None = None


FillModel = Literal["conservative", "paper", "queue"]


class BacktestSettings(Section):
    fill_models: Annotated[tuple[FillModel, ...], Field(min_length=1)] = ("conservative", "paper")
    latency_multipliers: Annotated[tuple[Annotated[NotNegative, Field(le=1e6)], ...], Field(min_length=1)] = (0, 1, 3)
    round_times_to_ms: bool = False
    venues: dict[str, CostSettings] = Field(default_factory=dict)


def split_instrument(text: str) -> tuple[str, str]:
    """Return the venue and the symbol of ``VENUE:SYMBOL``."""
    venue, _, symbol = text.partition(":")
    if not (venue and symbol):
        raise ValueError(f"{text!r} is not an instrument such as NASDAQ:AAPL")
    return venue, symbol


InstrumentName = Annotated[str, AfterValidator(lambda text: ":".join(split_instrument(text)))]


class LeadLagSettings(Section):
    pairs: tuple[tuple[InstrumentName, InstrumentName], ...] = ()
    lags: Annotated[int, Field(ge=1, le=100)] = 10
    train_days: Annotated[int, Field(ge=1)] = 10
    retrain_days: Annotated[int, Field(ge=1)] = 5
    min_signals: Annotated[int, Field(ge=1)] = 100
    min_signal_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    @model_validator(mode="after")
    def _refuse_shared_laggers(self) -> Self:
        if len({lagger for _, lagger in self.pairs}) < len(self.pairs) or any(len({*own}) < 2 for own in self.pairs):
            raise ValueError("pairs gives each lagger one leader, which is another instrument")
        return self


Instruments = Annotated[
    tuple[InstrumentName, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


class PairSettings(Section):
    """One ``away`` share stands for ``ratio`` at ``home``. ``rate`` prices the home currency in the other."""

    home: Annotated[Instruments, Field(min_length=1)]
    away: Annotated[Instruments, Field(min_length=1)]
    ratio: Positive = 1.0
    rate: Instruments = ()

    @property
    def listings(self) -> tuple[str, ...]:
        return *self.home, *self.away


class CrossListedSettings(Section):
    pairs: tuple[PairSettings, ...] = ()
    every: Annotated[str, AfterValidator(check_every)] = "1s"
    warm_up_seconds: Positive = 120
    max_quote_age_seconds: Positive = 60
    select_every_days: Annotated[int, Field(ge=1)] = 3
    monthly_costs: NotNegative = 9250
    setup_cost: NotNegative = 5250
    stock_margin: NotNegative = 0.3
    futures_margin: NotNegative = 0.03

    @model_validator(mode="after")
    def _refuse_shared_listings(self) -> Self:
        names = [name for pair in self.pairs for name in pair.listings]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"pairs names {name} twice; list all venues of a stock in one pair")
        return self


FIX_NETWORKS = ("lstm", "lstm3", "cnn_lstm")
FIX_INPUTS = ("book", "book_naive", "book_naive_time", "book_naive_time_trade", "flow", "flow_naive")
FIX_MODELS = ("ridge", "lightgbm", *(f"{network}:{inputs}" for network in FIX_NETWORKS for inputs in FIX_INPUTS))
FixModel = Annotated[str, AfterValidator(lambda name: check_model(name, FIX_MODELS))]


class ExecutionSettings(Section):
    """Amounts are in the pair's first currency. The impacts are assumptions, for an average second."""

    amount: Positive = 50_000_000
    risk_aversion: NotNegative = 1.0
    lead_seconds: Annotated[int, Field(ge=0, le=450)] = 150
    temporary_impact_pips: NotNegative = 0.5  # for a million a second
    permanent_impact_pips: NotNegative = 0.002  # for a million
    replan_seconds: Annotated[int, Field(ge=1)] = 30


class FixSettings(Section):
    at: time = time(16)
    tz: Zone = "Europe/London"
    max_gap_seconds: Positive = 60
    pips: dict[str, Positive] = Field(default_factory=dict)  # by symbol, which this also makes a currency pair
    models: Annotated[tuple[FixModel, ...], Field(min_length=1)] = ("ridge", "lightgbm", "lstm:flow_naive")
    profile: Literal["default", "paper", "tuned"] = "default"
    window: Literal["expanding", "rolling"] = "expanding"
    train_days: Annotated[int, Field(ge=3)] = 60
    retrain_days: Annotated[int, Field(ge=1)] = 20
    trial_days: Annotated[int, Field(ge=3)] = 20
    significance: Annotated[float, Field(gt=0, lt=1)] = 0.01
    class_pips: Positive = 2.5
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    execution: ExecutionSettings = ExecutionSettings()


class Settings(Section):
    run: RunSettings = RunSettings()
    books: BookSettings = BookSettings()
    venues: dict[str, VenueSettings] = Field(default_factory=dict)
    spoofing: SpoofingSettings = SpoofingSettings()
    anomaly: AnomalySettings = AnomalySettings()
    leadlag: LeadLagSettings = LeadLagSettings()
    crosslisted: CrossListedSettings = CrossListedSettings()
    fix: FixSettings = FixSettings()
    backtest: BacktestSettings = BacktestSettings()
    strategies: dict[str, dict[str, Finite]] = Field(default_factory=dict)

    def venue(self, name: str, like: str | None = None, tz: str | None = None) -> Venue:
        """Return a venue's rules. One that is not built in starts from the venue ``like``, else from ``tz``."""
        real_name = name.removeprefix(prefix_of(name))
        rules = KNOWN_VENUES.get(real_name) or KNOWN_VENUES.get(like or "") or Venue(tz or "UTC")
        changes = self.venues.get(name, VenueSettings()).model_dump(exclude_none=True)
        return dataclasses.replace(rules, **changes)


AnySection = TypeVar("AnySection", bound=Section)


def validate(kind: type[AnySection], values: dict[str, Any], source: str) -> AnySection:
    """Build a section, naming the source, key and cause of each wrong value."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            cause = problem["msg"].removeprefix("Value error, ")
            if problem["type"] != "value_error" and not isinstance(problem["input"], dict):
                cause += f", not {problem['input']!r}"
            problems.append(": ".join(filter(None, (source, ".".join(map(str, problem["loc"])), cause))))
        raise UsageError("\n".join(problems)) from None


def load_toml(kind: type[AnySection], path: Path) -> AnySection:
    """Read a TOML file as a section."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return validate(kind, tomllib.loads(raw.decode(encoding)), str(path))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line}: not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}") from None
