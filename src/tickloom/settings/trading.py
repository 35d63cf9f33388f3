"""The settings of backtests and of the two arbitrage studies."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tickloom.settings.base import Finite, InstrumentName, Instruments, NotNegative, Positive, Section, check_every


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
        laggers = {lagger for _, lagger in self.pairs}
        if len(laggers) < len(self.pairs) or any(leader == lagger for leader, lagger in self.pairs):
            raise ValueError("pairs gives each lagger one leader, which is another instrument")
        return self


class PairSettings(Section):
    """One ``away`` share stands for ``ratio`` at ``home``. ``rate`` prices one currency in the other.

    It is inverted if it prices the away currency. Unless ``rate_is_inverted`` says, the listings' prices do.
    """

    home: Annotated[Instruments, Field(min_length=1)]
    away: Annotated[Instruments, Field(min_length=1)]
    ratio: Positive = 1.0
    rate: Instruments = ()
    rate_is_inverted: bool | None = None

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
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"pairs names {repeated[0]} twice; list all venues of a stock in one pair")
        return self
