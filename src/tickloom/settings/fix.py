"""The settings of the fix study."""

from datetime import time
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from tickloom.settings.base import NotNegative, Positive, Section, Zone, check_model

FIX_NETWORKS = ("lstm", "lstm3", "cnn_lstm")
FIX_INPUTS = ("signals", "book", "book_naive", "book_naive_time", "book_naive_time_trade", "flow", "flow_naive")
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
    replay_days: Annotated[int, Field(ge=1)] = 20


class FixSettings(Section):
    at: time = time(16)
    tz: Zone = "Europe/London"
    averaging_seconds: Annotated[int, Field(ge=2, le=600, multiple_of=2)] = 300  # centred on the fix
    max_gap_seconds: Positive = 60
    pips: dict[str, Positive] = Field(default_factory=dict)  # by symbol, which this also makes a currency pair
    models: Annotated[tuple[FixModel, ...], Field(min_length=1)] = ("ridge", "lightgbm", "lstm:signals")
    profile: Literal["default", "paper", "tuned"] = "default"
    window: Literal["expanding", "rolling"] = "expanding"
    train_days: Annotated[int, Field(ge=3)] = 60
    retrain_days: Annotated[int, Field(ge=1)] = 20
    trial_days: Annotated[int, Field(ge=3)] = 20
    significance: Annotated[float, Field(gt=0, lt=1)] = 0.01
    class_pips: Positive = 2.5
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    execution: ExecutionSettings = ExecutionSettings()

    @property
    def half(self) -> int:
        """The window's seconds on each side of the fix."""
        return self.averaging_seconds // 2
