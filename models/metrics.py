"""Scores of a binary forecast, with intervals that allow for neighbouring rows being alike."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypedDict

import numpy as np

from tickloom.compiled import Array, Bools, Floats

_RESAMPLES = 1000
_MIN_BLOCKS = 5
_RANK_BINS = 2048
_SPARSE_SHARE = 0.05  # of filled cells, below which a sparse product is quicker

Interval = Sequence[float]  # low and high: a tuple when computed, a list when read from JSON


class ClassificationScores(TypedDict):
    """A score is None where the labels do not define it."""

    roc_auc: float | None
    pr_auc: float | None
    balanced_accuracy: float | None
    brier: float | None


class ClassScores(TypedDict):
    """Accuracy, and the precision, recall and F1 of each class."""

    accuracy: float
    precision_positive: float
    recall_positive: float
    f1_positive: float
    precision_negative: float
    recall_negative: float
    f1_negative: float


def classification_scores(labels: Array, scores: Floats, alarms: Bools) -> ClassificationScores:
    """Return ROC AUC, PR AUC, balanced accuracy and Brier score. With one class only the last exists."""
    from sklearn.metrics import average_precision_score, balanced_accuracy_score, brier_score_loss, roc_auc_score

    has_both_classes = len(np.unique(labels)) == 2
    return {
        "roc_auc": float(roc_auc_score(labels, scores)) if has_both_classes else None,
        "pr_auc": float(average_precision_score(labels, scores)) if has_both_classes else None,
        "balanced_accuracy": float(balanced_accuracy_score(labels, alarms)) if has_both_classes else None,
        "brier": float(brier_score_loss(labels, scores, labels=[0, 1])) if len(labels) else None,
    }


def class_scores(labels: Array, alarms: Bools) -> ClassScores:
    """Return accuracy, and precision, recall and F1 of each class. A share of nothing is 0."""
    from sklearn.metrics import precision_recall_fscore_support

    precision, recall, f1, _ = precision_recall_fscore_support(
        labels, alarms.astype(int), labels=[0, 1], zero_division=0
    )
    return {
        "accuracy": float(np.mean(labels == alarms)),
        "precision_positive": float(precision[1]),
        "recall_positive": float(recall[1]),
        "f1_positive": float(f1[1]),
        "precision_negative": float(precision[0]),
        "recall_negative": float(recall[0]),
        "f1_negative": float(f1[0]),
    }


@lru_cache(1)
def block_draws(blocks: int, seed: int) -> Floats:
    """Count how often each draw takes each block. A forecast and its baselines ask for the same."""
    return np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES).astype(np.float64)


def resampled_aucs(labels: Array, scores: Floats, blocks: Array, seed: int, weights: Floats | None = None) -> Floats:
    """Draw whole blocks with replacement and return each draw's ROC AUC, NaN where it has one class.

    The same blocks and seed give the same draws, so two forecasts' results can be subtracted.
    """
    from scipy.sparse import csr_array

    _, block = np.unique(blocks, return_inverse=True)
    count = int(block.max(initial=-1)) + 1
    if count < _MIN_BLOCKS:
        return np.full(_RESAMPLES, np.nan)
    # Counting by rank bin makes a draw cost the same for any number of rows.
    edges = np.unique(np.quantile(scores, np.linspace(0, 1, _RANK_BINS), method="lower"))
    cell = block * len(edges) + np.searchsorted(edges, scores)
    draws = block_draws(count, seed)

    def drawn_by_rank(label: int) -> Floats:
        row_weights = np.where(labels == label, 1 if weights is None else weights, 0)
        by_block = np.bincount(cell, row_weights, count * len(edges)).reshape(count, -1)
        is_sparse = np.count_nonzero(by_block) < _SPARSE_SHARE * by_block.size
        drawn: Floats = draws @ (csr_array(by_block) if is_sparse else by_block)
        return drawn

    negatives = drawn_by_rank(0)
    positives = drawn_by_rank(1)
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
