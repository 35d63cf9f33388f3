"""Forecasts of a label from its own past, which a model has to do better than."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Floats

_RECENT_LABELS = 30
HISTORY = ("last_label", "recent_labels")


def with_history(rows: pl.DataFrame) -> pl.DataFrame:
    """Give one partition's rows the last label that was known at each, and the mean of the latest."""
    known = rows.drop_nulls("label").select(
        ts="known_ts",
        last_label="label",
        recent_labels=pl.col("label").rolling_mean(_RECENT_LABELS, min_samples=1),
    )
    return rows.join_asof(known, on="ts")


@dataclass(frozen=True)
class Baselines:
    """``constant`` is the mean target, and ``line`` gives the target from 1 and HISTORY."""

    constant: float
    mean_label: float
    line: list[float]

    @classmethod
    def fit(cls, rows: pl.DataFrame, targets: Floats) -> "Baselines":
        mean_label = float(rows["label"].to_numpy().mean())
        line = np.linalg.lstsq(_design(rows, mean_label), targets)[0]
        return cls(float(targets.mean()), mean_label, line.tolist())

    def from_past_labels(self, rows: pl.DataFrame) -> Floats:
        # Not a matrix product, whose last bits depend on the number of rows.
        forecasts: Floats = (_design(rows, self.mean_label) * self.line).sum(axis=1)
        return forecasts


def _design(rows: pl.DataFrame, mean_label: float) -> Floats:
    history = rows.select(pl.col(HISTORY).fill_null(mean_label) - mean_label).to_numpy()
    return np.column_stack([np.ones(rows.height), history])
