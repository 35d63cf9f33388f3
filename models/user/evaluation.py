"""Score a study's predictions beside its baselines, with intervals that allow for neighbouring rows being alike."""

from typing import TypedDict

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.models.metrics import block_draws, interval, resampled_aucs
from tickloom.models.user.predictor import Task
from tickloom.venues import MINUTE

MODEL = "prediction"
TITLES = {MODEL: "The model", "past_labels": "past labels", "constant": "the training mean", "zero": "zero"}
_RESAMPLES = 1000
_LEAST_BLOCKS = 5
_USUAL_BLOCKS = 20
_MOST_BLOCKS = 500
_CURVE_POINTS = 101
_BINS = 10


class ForecastScores(TypedDict):
    """``score`` is ROC AUC for a binary label, and otherwise the MSE. ``mse`` of a binary one is the Brier score."""

    score: float | None
    interval: tuple[float, float] | None
    mse: float | None
    correlation: float | None


class Evaluation(TypedDict):
    """``gain`` is the interval of how much better the model is than the strongest ``baseline``.

    ``p`` is the share of draws in which it is no better than chance: an AUC of one half, or the better constant.
    ``bins`` has the mean prediction, the mean target and its standard error for each tenth of the predictions.
    """

    metric: str
    rows: int
    mean_target: float | None
    forecasts: dict[str, ForecastScores]
    baseline: str
    gain: tuple[float, float] | None
    p: float | None
    bins: list[list[float]]
    roc: dict[str, list[float]]


def metric_of(task: Task) -> str:
    return "roc_auc" if task.is_binary else "mse"


def score_of(task: Task, targets: Floats, forecasts: Floats) -> float | None:
    from sklearn.metrics import roc_auc_score

    if not task.is_binary:
        return float(np.mean((forecasts - targets) ** 2)) if len(targets) else None
    return float(roc_auc_score(targets, forecasts)) if len(np.unique(targets)) == 2 else None


def forecasts_of(task: Task, predictions: pl.DataFrame) -> dict[str, Floats]:
    """Zero is the usual forecast of a return, and often better than any mean."""
    forecasts = {name: predictions[name].to_numpy() for name in (MODEL, "past_labels", "constant")}
    return forecasts if task.is_binary else forecasts | {"zero": np.zeros(predictions.height)}


def evaluate(predictions: pl.DataFrame, task: Task, horizon: int, seed: int) -> Evaluation:
    """Score the rows that have a label."""
    rows = predictions.drop_nulls("label").sort("ts", "symbol")
    targets = task.targets(rows)
    forecasts = forecasts_of(task, rows)
    blocks = _blocks(rows["ts"].cast(pl.Int64).to_numpy(), horizon)
    draws = {name: _resampled(task, targets, values, blocks, seed) for name, values in forecasts.items()}
    scores = {
        name: ForecastScores(
            score=score_of(task, targets, values),
            interval=interval(draws[name]),
            mse=score_of(Task("number"), targets, values),
            correlation=_correlation(targets, values),
        )
        for name, values in forecasts.items()
    }
    sign = 1 if task.is_binary else -1
    baseline = max(list(forecasts)[1:], key=lambda name: sign * (scores[name]["score"] or 0))
    chance = 0.5 if task.is_binary else np.minimum(draws["constant"], draws["zero"])
    leads = sign * (draws[MODEL] - chance)
    leads = leads[~np.isnan(leads)]
    return Evaluation(
        metric=metric_of(task),
        rows=rows.height,
        mean_target=float(targets.mean()) if rows.height else None,
        forecasts=scores,
        baseline=baseline,
        gain=interval(sign * (draws[MODEL] - draws[baseline])),
        p=float((1 + (leads <= 0).sum()) / (1 + len(leads))) if len(leads) else None,
        bins=_bins(targets, forecasts[MODEL]),
        roc={name: _roc(targets, forecasts[name]) for name in (MODEL, baseline) if task.is_binary and len(leads)},
    )


def _blocks(ts: Ints, horizon: int) -> Ints:
    """Blocks of time are shared by all symbols, and several horizons long, since labels overlap."""
    if not len(ts):
        return ts
    length = max(5 * horizon, min(5 * MINUTE, int(ts[-1] - ts[0]) // _USUAL_BLOCKS))
    numbers = np.unique((ts - ts[0]) // length, return_inverse=True)[1]
    merged: Ints = numbers // (numbers[-1] // _MOST_BLOCKS + 1)
    return merged


def _resampled(task: Task, targets: Floats, forecasts: Floats, blocks: Ints, seed: int) -> Floats:
    """Draw whole blocks with replacement, the same ones for every forecast."""
    count = int(blocks.max(initial=-1)) + 1
    if count < _LEAST_BLOCKS:
        return np.full(_RESAMPLES, np.nan)
    if task.is_binary:
        return resampled_aucs(targets, forecasts, blocks, seed)
    draws = block_draws(count, seed)
    errors: Floats = draws @ np.bincount(blocks, (forecasts - targets) ** 2) / (draws @ np.bincount(blocks))
    return errors


def _correlation(targets: Floats, forecasts: Floats) -> float | None:
    if not len(targets) or np.ptp(targets) == 0 or np.ptp(forecasts) == 0:
        return None
    return float(np.corrcoef(targets, forecasts)[0, 1])


def _bins(targets: Floats, forecasts: Floats) -> list[list[float]]:
    """Equal predictions share a bin."""
    if not len(targets):
        return []
    bins = np.searchsorted(np.quantile(forecasts, np.arange(1, _BINS) / _BINS), forecasts)
    members = [bins == number for number in np.unique(bins)]
    return [
        [float(forecasts[rows].mean()), float(targets[rows].mean()), float(targets[rows].std() / rows.sum() ** 0.5)]
        for rows in members
    ]


def _roc(targets: Floats, forecasts: Floats) -> list[float]:
    """Return the true positive rate at evenly spaced false positive rates."""
    from sklearn.metrics import roc_curve

    false_rates, true_rates, _ = roc_curve(targets, forecasts)
    return list(np.interp(np.linspace(0, 1, _CURVE_POINTS), false_rates, true_rates).round(4).tolist())
