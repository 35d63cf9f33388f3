"""Choose columns from a training sample alone. Rows are standardised, complete and in time order."""

import warnings

import numpy as np
from sklearn.linear_model import ElasticNetCV, LogisticRegression, enet_path
from sklearn.model_selection import TimeSeriesSplit

from tickloom.compiled import Floats, Ints

_FOLDS = 3
_PENALTIES = 25
_MAX_STEPS = 60


def penalised(rows: Floats, labels: Ints, l1_ratio: float) -> list[int]:
    """Keep what the lasso or elastic net keeps at the least squared error over time-ordered folds.

    If that is nothing, keep what enters first as the penalty eases.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the weakest penalties converge slowly and never win
        model = ElasticNetCV(l1_ratio=l1_ratio, alphas=_PENALTIES, eps=0.01, cv=TimeSeriesSplit(_FOLDS))
        kept = np.abs(model.fit(rows, labels).coef_) > 1e-12
        if not kept.any():
            centred_rows = rows - rows.mean(axis=0)
            centred_labels = labels - labels.mean()
            _, path, _ = enet_path(centred_rows, centred_labels, l1_ratio=l1_ratio, alphas=model.alphas_[1:2])
            kept = path[:, 0] != 0
    return np.flatnonzero(kept).tolist() or [0]


def stepwise(rows: Floats, labels: Ints) -> list[int]:
    """Add a logit's best column by its score test and drop its worst by its Wald test, at BIC's bar.

    The first column is taken whatever its test says.
    """
    chosen: list[int] = []
    bar = np.log(len(labels))
    tried = set()
    for _ in range(_MAX_STEPS):
        walds, scores = _tests(rows, labels, chosen)
        if len(chosen) > 1 and walds.min() < bar:
            chosen.pop(int(walds.argmin()))
        elif scores.max() > bar or not chosen:
            chosen.append(int(scores.argmax()))
        if frozenset(chosen) in tried:
            break
        tried.add(frozenset(chosen))
    return sorted(chosen)


def _tests(rows: Floats, labels: Ints, chosen: list[int]) -> tuple[Floats, Floats]:
    """Return chi-squared statistics for dropping each chosen column, and for adding each column."""
    coefficients = np.empty(0)
    chances = np.full(len(labels), labels.mean())
    if chosen:
        # A faint penalty keeps the fit finite when a column separates the classes.
        model = LogisticRegression(C=1e4, max_iter=300).fit(rows[:, chosen], labels)
        coefficients = model.coef_[0]
        chances = model.predict_proba(rows[:, chosen])[:, 1]
    design = np.column_stack([np.ones(len(rows)), rows[:, chosen]])
    variances = chances * (1 - chances)
    covariance = np.linalg.pinv(design.T * variances @ design)
    unexplained = rows - design @ (covariance @ (design.T * variances @ rows))
    information = variances @ unexplained**2
    scores = np.where(information > 1e-6, ((labels - chances) @ unexplained) ** 2 / np.maximum(information, 1e-6), 0)
    return coefficients**2 / np.maximum(np.diag(covariance)[1:], 1e-12), scores
