"""Models of the naive estimate's error. They are scaled by what is still unknown, so they end on the fix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.fix.columns import LEVELS
from tickloom.features.fix.window import HALF, unit_drift, unit_variance
from tickloom.models.fix.networks import SIGNALS, Network

_SPANS = (10, 60, 240, 1500)  # rows
_PENALTIES = 10.0 ** np.arange(-3, 3.5, 0.5)
_EVERY = 5  # neighbouring rows say much the same
Days = Sequence[pl.DataFrame]


def _signals(day: pl.DataFrame) -> Floats:
    """Return what leans up or down: the mid's rate of change, the order flow, the trades' side and the sizes."""

    def total(pattern: str) -> pl.Expr:
        return pl.sum_horizontal(pl.col(pattern.format(level)) for level in range(1, LEVELS + 1))

    change = (pl.col("mid").diff() / pl.col("pip")).fill_null(0)
    flow = total("bid_flow_{}") - total("ask_flow_{}")
    scale = (flow.abs().cum_sum() / pl.int_range(1, pl.len() + 1)).replace(0, None)
    trends = (change, (flow / scale).fill_null(0), pl.col("last_side").fill_null(0))
    bid_size = total("bid_sz_{}")
    ask_size = total("ask_sz_{}")
    columns = [trend.rolling_sum(span, min_samples=1) / (span**0.5) for trend in trends for span in _SPANS]
    columns += [(bid_size - ask_size) / (bid_size + ask_size), (pl.col("mid") - pl.col("naive")) / pl.col("pip")]
    return day.select(column.alias(str(at)) for at, column in enumerate(columns)).fill_nan(0).to_numpy()


def _left(day: pl.DataFrame) -> Floats:
    return day["seconds_left"].to_numpy()


def _error(day: pl.DataFrame) -> Floats:
    return ((day["fix"] - day["naive"]) / day["pip"]).to_numpy()


@dataclass(frozen=True)
class Ridge:
    """Each signal acts as a passing push, as a drift, and as a drift seen over the time so far."""

    weights: list[float]
    half: int = HALF

    @staticmethod
    def _design(day: pl.DataFrame, half: int) -> Floats:
        signals = _signals(day)
        drift = unit_drift(_left(day), half)
        shapes = np.sqrt(unit_variance(_left(day), half)), drift, drift / (60 + np.arange(day.height))
        return np.hstack([signals * shape[:, None] for shape in shapes])

    @classmethod
    def _examples(cls, days: Days, half: int) -> tuple[Floats, Floats]:
        x = np.vstack([cls._design(day, half)[::_EVERY] for day in days])
        y = np.hstack([_error(day)[::_EVERY] for day in days])
        return x, y

    @classmethod
    def fit(cls, days: Days, held: Days, parameters: Mapping[str, Any], half: int) -> "Ridge":
        """Choose the penalty on the ``held`` days, which come after the others."""
        x, y = cls._examples(days, half)
        held_x, held_y = cls._examples(held, half)
        scales = np.sqrt((x**2).mean(axis=0)) + 1e-12
        gram = (x / scales).T @ (x / scales) / len(x)
        moments = (x / scales).T @ y / len(x)
        penalties = [parameters["penalty"]] if "penalty" in parameters else _PENALTIES
        fits = (np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) / scales for penalty in penalties)
        return cls(min(fits, key=lambda weights: float(((held_x @ weights - held_y) ** 2).sum())).tolist(), half)

    def shift(self, day: pl.DataFrame) -> Floats:
        """Return the forecast less the naive estimate, in pips."""
        return np.asarray(self._design(day, self.half) @ np.array(self.weights))


@dataclass(frozen=True)
class Boosted:
    """LightGBM on the error in its own standard deviations. Each day is also shown upside down, so it has no bias."""

    text: str
    half: int = HALF

    @staticmethod
    def _design(day: pl.DataFrame, sign: int = 1) -> Floats:
        return np.column_stack([sign * _signals(day), _left(day)])

    @classmethod
    def fit(cls, days: Days, held: Days, parameters: Mapping[str, Any], half: int) -> "Boosted":
        """Add trees until they stop helping on the ``held`` days, which come after the others."""
        import lightgbm

        def dataset(period: Days) -> lightgbm.Dataset:
            parts = [(day, sign) for day in period for sign in (1, -1)]
            x = np.vstack([cls._design(day, sign)[::_EVERY] for day, sign in parts])
            y = np.hstack([sign * _error(day)[::_EVERY] for day, sign in parts])
            variance = unit_variance(x[:, -1], half)
            return lightgbm.Dataset(x, y / np.sqrt(variance + 1e-12), weight=variance)

        # A leaf must hold more than a few days' rows, or it would remember their fixes.
        shape = {"learning_rate": 0.05, "num_leaves": 7, "min_data_in_leaf": 600, "max_bin": 63, **parameters}
        fixed = {"objective": "l2", "num_threads": 1, "verbose": -1, "force_col_wise": True, "deterministic": True}
        stopping = lightgbm.early_stopping(20, verbose=False)
        booster = lightgbm.train(shape | fixed, dataset(days), 300, [dataset(held)], callbacks=[stopping])
        return cls(booster.model_to_string(), half)

    def shift(self, day: pl.DataFrame) -> Floats:
        """Return the forecast less the naive estimate, in pips."""
        import lightgbm

        standard = lightgbm.Booster(model_str=self.text).predict(self._design(day), num_threads=1)
        return np.asarray(np.sqrt(unit_variance(_left(day), self.half)) * np.asarray(standard))


@dataclass(frozen=True)
class SignalNetwork:
    """A network on the same target and signals. Each signal has one scale for all rows, so a drift stays visible."""

    network: Network
    scales: list[float]
    half: int

    @staticmethod
    def _inputs(day: pl.DataFrame, scales: Sequence[float], sign: int) -> pl.DataFrame:
        return pl.DataFrame(sign * _signals(day) / scales, SIGNALS, orient="row").with_columns(day["seconds_left"])

    @classmethod
    def fit(cls, name: str, days: Days, held: Days, values: Mapping[str, Any], half: int) -> "SignalNetwork":
        """Train until it stops helping on the ``held`` days, which come after the others."""
        squares = np.mean([(_signals(day) ** 2).mean(axis=0) for day in days], axis=0)
        scales = np.where(squares > 0, np.sqrt(squares), 1).tolist()

        def examples(period: Days) -> list[pl.DataFrame]:
            return [
                cls._inputs(day, scales, sign).with_columns(
                    target=sign * _error(day) / np.sqrt(unit_variance(_left(day), half) + 1e-6)
                )
                for day in period
                for sign in (1, -1)
            ]

        return cls(Network.fit(name, examples(days), examples(held), pl.col("target"), values), scales, half)

    def shift(self, day: pl.DataFrame) -> Floats:
        """Return the forecast less the naive estimate, in pips."""
        upright, mirrored = (self.network.predict(self._inputs(day, self.scales, sign))[:, 0] for sign in (1, -1))
        return np.asarray(np.sqrt(unit_variance(_left(day), self.half)) * (upright - mirrored) / 2)
