"""Scores of a binary forecast, with intervals that allow for neighbouring rows being alike."""

import numpy as np
from sklearn.metrics import (
    average_precision_score,
    balanced_accuracy_score,
    brier_score_loss,
    precision_recall_fscore_support,
    roc_auc_score,
)

from tickloom.compiled import Array, Bools, Floats

_RESAMPLES = 1000
_MIN_BLOCKS = 5
_RANK_BINS = 2048


def classification_scores(labels: Array, scores: Floats, alarms: Bools) -> dict[str, float | None]:
    """Return ROC AUC, PR AUC, balanced accuracy and Brier score. With one class only the last exists."""
    both = len(np.unique(labels)) == 2
    return {
        "roc_auc": float(roc_auc_score(labels, scores)) if both else None,
        "pr_auc": float(average_precision_score(labels, scores)) if both else None,
        "balanced_accuracy": float(balanced_accuracy_score(labels, alarms)) if both else None,
        "brier": float(brier_score_loss(labels, scores, labels=[0, 1])) if len(labels) else None,
    }


def class_scores(labels: Array, alarms: Bools) -> dict[str, float]:
    """Return accuracy, and precision, recall and F1 of each class. A share of nothing is 0."""
    by_class = precision_recall_fscore_support(labels, alarms.astype(int), labels=[0, 1], zero_division=0)[:3]
    return {"accuracy": float(np.mean(labels == alarms))} | {
        f"{score}_{name}": float(values[label])
        for label, name in ((1, "positive"), (0, "negative"))
        for score, values in zip(("precision", "recall", "f1"), by_class, strict=True)
    }


def resampled_aucs(labels: Array, scores: Floats, blocks: Array, seed: int, weights: Floats | None = None) -> Floats:
    """Draw whole blocks with replacement and return each draw's ROC AUC, NaN where it has one class.

    The same blocks and seed give the same draws, so two forecasts' results can be subtracted.
    """
    _, block = np.unique(blocks, return_inverse=True)
    count = int(block.max(initial=-1)) + 1
    if count < _MIN_BLOCKS:
        return np.full(_RESAMPLES, np.nan)
    # Counting by rank bin makes a draw cost the same for any number of rows.
    edges = np.unique(np.quantile(scores, np.linspace(0, 1, _RANK_BINS), method="lower"))
    cell = block * len(edges) + np.searchsorted(edges, scores)
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES).astype(np.float64)
    negatives, positives = (
        draws
        @ np.bincount(cell, (labels == label) * (1 if weights is None else weights), count * len(edges)).reshape(
            count, -1
        )
        for label in (0, 1)
    )
    wins = (positives * (negatives.cumsum(axis=1) - negatives / 2)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        aucs: Floats = wins / (positives.sum(axis=1) * negatives.sum(axis=1))
    return aucs


def interval(draws: Floats) -> tuple[float, float] | None:
    """Return the central 95% of the draws, if there are any."""
    if np.isnan(draws).all():
        return None
    low, high = np.nanquantile(draws, [0.025, 0.975])
    return float(low), float(high)
