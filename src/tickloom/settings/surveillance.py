"""The settings of the spoofing and the anomaly study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tickloom.settings.base import NotNegative, Positive, Section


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
    "combined scenarios lightgbm rules transformer lstm mlp svm reconstruction order_svm isolation_forest bursts "
    "fast_cancels order_to_trade price_spikes layers buying_rush random"
).split()


class SpoofingSettings(Section):
    """The study checks the names of models, since a user may add some."""

    labels: Literal["auto", "flags", "rule", "simulator", "verdicts"] = "auto"
    retrain_minutes: Literal[10, 30, 60] = 30
    window: Literal["expanding", "rolling"] = "expanding"
    history_days: Annotated[int, Field(ge=0)] = 5
    evaluated_days: Annotated[int, Field(ge=1, exclude=True)] = 60  # left out of dumps, since no fit depends on it
    max_symbols: Annotated[int, Field(ge=1, exclude=True)] = 200  # a fit's digest has the symbols themselves
    trim_minutes: Annotated[int, Field(ge=0)] = 30
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None  # of rtsp, in place of a budget
    alerts_per_day: Positive | None = None
    book_features: bool = True
    members: Annotated[tuple[str, ...], Field(min_length=1)] = ("forest", "xgboost")
    profile: Literal["default", "paper", "tuned"] = "default"
    parameters: dict[str, dict[str, bool | int | float | str]] = Field(default_factory=dict)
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
        if self.alerts_per_day is not None and self.threshold is not None:
            raise ValueError("give threshold or alerts_per_day, not both")
        if len(set(self.members)) < len(self.members):
            raise ValueError("members names a model twice")
        return self


class AnomalySettings(Section):
    detector: str = "combined"
    alerts_per_hour: Positive = 1.5
    trade_alerts_per_week: Positive = 0.5
    alerts_per_day: Annotated[int, Field(ge=1)] | None = None  # for all symbols of a venue
    history_days: Annotated[int, Field(ge=0)] = 10
    profile: Literal["default", "paper"] = "default"
    max_windows: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
