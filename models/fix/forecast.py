"""A forecast of the fix with its band. A day is a frame of ``features_fix``, which for learning has its ``fix``."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, TypeVar

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.window import HALF
from tickloom.models.fix.errors import Boosted, Ridge
from tickloom.models.fix.networks import PROFILES, Network
from tickloom.settings import FixSettings

Day = TypeVar("Day")
NAIVE = "naive"
COVERAGE = 0.9
LEAST_DAYS = 3
_SMOOTHING_STEPS = 60
_HELD_SHARE = 0.3
_DAYS_TO_NARROW = 10  # the band below a random walk's
_TAILS = ((1 - COVERAGE) / 2, (1 + COVERAGE) / 2)


def needs_torch(name: str) -> bool:
    """Say whether a model is a network, whose name is ``architecture:inputs``."""
    return ":" in name


def hold_back(days: Sequence[Day]) -> tuple[Sequence[Day], Sequence[Day]]:
    """Keep the latest whole days for validation."""
    if len(days) < LEAST_DAYS:
        raise NotEnoughDataError(f"learning needs {LEAST_DAYS} days with a fix, and has {len(days)}")
    count = round(_HELD_SHARE * len(days))
    return days[:-count], days[-count:]


def network_values(settings: FixSettings, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return a network's hyperparameters: the profile's, overridden by ``parameters``."""
    profile = PROFILES["paper" if settings.profile == "paper" else "default"]
    return {**profile, "seed": settings.seed, **parameters}


@dataclass(frozen=True)
class Forecast:
    """``tails`` are the quantiles of its error on validation days, in the naive estimate's standard deviations."""

    name: str = NAIVE
    learner: Ridge | Boosted | Network | None = None
    tails: tuple[float, ...] = tuple(map(NormalDist().inv_cdf, _TAILS))
    trained_until: int = 0
    held_mse: float = 0.0

    @classmethod
    def fit(
        cls, name: str, days: Sequence[pl.DataFrame], settings: FixSettings, parameters: Mapping[str, Any]
    ) -> "Forecast":
        """Fit the named model on the earlier days, and size its band on the latest."""
        if name == NAIVE:
            return cls()
        earlier, held = hold_back(days)
        if needs_torch(name):
            target = (pl.col("fix") - pl.col("naive_mean")) / pl.col("pip")
            forecast = cls(name, Network.fit(name, earlier, held, target, network_values(settings, parameters)))
        else:
            kind = Ridge if name == "ridge" else Boosted
            forecast = cls(name, kind.fit(earlier, held, parameters))
        rows = pl.concat(forecast.predict(day).with_columns(day["fix"], day["naive_sd"], day["pip"]) for day in held)
        error = pl.col("fix") - pl.col("estimate")
        known = rows.filter(pl.col("naive_sd") > 0)
        # Mirrored, since a few days would otherwise give the band their own lean.
        tail = known.select((error / pl.col("naive_sd")).abs().quantile(COVERAGE)).item() or 0
        if len(held) < _DAYS_TO_NARROW:
            tail = max(tail, cls.tails[1])
        mse = rows.select(((error / pl.col("pip")) ** 2).mean()).item()
        trained_until = int(days[-1]["ts"].cast(pl.Int64)[-1])
        return cls(name, forecast.learner, (-tail, tail), trained_until, mse)

    def predict(self, day: pl.DataFrame) -> pl.DataFrame:
        """Return ``estimate``, ``low`` and ``high`` for each row, and a network's ``raw`` and ``smoothed`` output."""
        naive = pl.col("naive")
        raw = pl.lit(None, pl.Float64)
        smoothed = raw
        estimate = naive
        if isinstance(self.learner, Network):
            raw = pl.col("naive_mean") + pl.col("pip") * self.learner.predict(day)[:, 0]
            smoothed = raw.rolling_mean(_SMOOTHING_STEPS, min_samples=1)
            estimate = naive + (smoothed - naive) * (pl.col("seconds_left") / (2 * HALF)).clip(0, 1)
        elif self.learner:
            estimate = naive + pl.col("pip") * self.learner.shift(day)
        low = estimate + self.tails[0] * pl.col("naive_sd")
        high = estimate + self.tails[1] * pl.col("naive_sd")
        return day.select(estimate=estimate, low=low, high=high, raw=raw, smoothed=smoothed)

    def stored(self) -> dict[str, Any]:
        """Return the forecast as values that JSON can hold."""
        return dataclasses.asdict(self)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> "Forecast":
        """Rebuild a forecast from what ``stored`` gave."""
        learner: Ridge | Boosted | Network | None
        if not values["learner"]:
            learner = None
        elif needs_torch(values["name"]):
            learner = Network(**values["learner"])
        elif values["name"] == "ridge":
            learner = Ridge(**values["learner"])
        else:
            learner = Boosted(**values["learner"])
        return dataclasses.replace(cls(**values), learner=learner)
