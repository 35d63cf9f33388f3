"""A forecast of the fix with its band. A day is a frame of ``features_fix``, which for learning has its ``fix``."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.window import HALF
from tickloom.models.fix.band import GAUSSIAN, Band, fit_band
from tickloom.models.fix.errors import Boosted, Ridge, SignalNetwork
from tickloom.models.fix.networks import PROFILES, Network
from tickloom.models.fix.trust import is_borne_out
from tickloom.settings import FixSettings

Day = TypeVar("Day")
NAIVE = "naive"
LEAST_DAYS = 3
_SMOOTHING_STEPS = 60
_HELD_SHARE = 0.3
Learner = Ridge | Boosted | SignalNetwork | Network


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


def _learner(name: str, days: Sequence[pl.DataFrame], settings: FixSettings, parameters: Mapping[str, Any]) -> Learner:
    earlier, held = hold_back(days)
    if not needs_torch(name):
        return (Ridge if name == "ridge" else Boosted).fit(earlier, held, parameters, settings.half)
    values = network_values(settings, parameters)
    if name.endswith(":signals"):
        return SignalNetwork.fit(name, earlier, held, values, settings.half)
    return Network.fit(name, earlier, held, (pl.col("fix") - pl.col("naive_mean")) / pl.col("pip"), values)


@dataclass(frozen=True)
class Forecast:
    """The band is in the naive estimate's standard deviations: ``band`` by time left, or without it ``tails``.

    A learner that is not trusted gives way to the naive estimate. The thesis's networks are always trusted.
    """

    name: str = NAIVE
    learner: Learner | None = None
    tails: tuple[float, ...] = (-GAUSSIAN, GAUSSIAN)
    trained_until: int = 0
    held_mse: float = 0.0
    band: Band | None = None
    is_trusted: bool = True
    half: int = HALF

    @classmethod
    def fit(
        cls, name: str, days: Sequence[pl.DataFrame], settings: FixSettings, parameters: Mapping[str, Any]
    ) -> "Forecast":
        """Fit the named model on the earlier days. The latest say whether to trust it, and size its band."""
        forecast = cls(name, half=settings.half)
        if name == NAIVE and len(days) < LEAST_DAYS:
            return forecast
        forecast = replace(forecast, trained_until=int(days[-1]["ts"].cast(pl.Int64)[-1]))
        if name == NAIVE:
            return replace(forecast, band=fit_band(days, [], settings.half))
        learner = _learner(name, days, settings, parameters)
        forecast = replace(forecast, learner=learner)
        held = [day.with_columns(forecast.predict(day)["estimate"]) for day in hold_back(days)[1]]
        shifts = [((day["estimate"] - day["naive"]) / day["pip"]).to_numpy() for day in held]
        is_trusted = isinstance(learner, Network) or is_borne_out(shifts, held)
        error = (pl.col("fix") - pl.col("estimate" if is_trusted else "naive")) / pl.col("pip")
        mse = pl.concat(held).select((error**2).mean()).item()
        band = fit_band(days, held if is_trusted else [], settings.half)
        return replace(forecast, held_mse=mse, band=band, is_trusted=is_trusted)

    def predict(self, day: pl.DataFrame) -> pl.DataFrame:
        """Return ``estimate``, ``low`` and ``high`` for each row, with the learner's ``raw`` output.

        The thesis's networks also have a ``smoothed`` one.
        """
        naive = pl.col("naive")
        raw = pl.lit(None, pl.Float64)
        smoothed = raw
        estimate = naive
        if isinstance(self.learner, Network):
            raw = pl.col("naive_mean") + pl.col("pip") * self.learner.predict(day)[:, 0]
            smoothed = raw.rolling_mean(_SMOOTHING_STEPS, min_samples=1)
            estimate = naive + (smoothed - naive) * (pl.col("seconds_left") / (2 * self.half)).clip(0, 1)
        elif self.learner:
            raw = naive + pl.col("pip") * self.learner.shift(day)
            estimate = raw if self.is_trusted else naive
        below, above = map(pl.lit, self.tails)
        if self.band:
            above = pl.lit(np.interp(day["seconds_left"].to_numpy(), self.band[0], self.band[1]))
            below = -above
        low = estimate + below * pl.col("naive_sd")
        high = estimate + above * pl.col("naive_sd")
        return day.select(estimate=estimate, low=low, high=high, raw=raw, smoothed=smoothed)

    def stored(self) -> dict[str, Any]:
        """Return the forecast as values that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> "Forecast":
        """Rebuild a forecast from what ``stored`` gave."""
        name = values["name"]
        stored = values["learner"]
        learner: Learner | None
        if not stored:
            learner = None
        elif name.endswith(":signals"):
            learner = SignalNetwork(Network(**stored["network"]), stored["scales"], stored["half"])
        elif needs_torch(name):
            learner = Network(**stored)
        elif name == "ridge":
            learner = Ridge(**stored)
        else:
            learner = Boosted(**stored)
        return replace(cls(**values), learner=learner)
