"""ADLMLR: a multinomial logit of the lagger's next cluster on the last clusters of both series."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.clusters import sums_of
from tickloom.settings import LeadLagSettings

THRESHOLDS = np.arange(14, 41) / 40
LABELS = (-1, 0, 1)
_CLIPPED_SHARE = 0.005
_NEVER_SEEN = -50.0


def hits_by_threshold(directions: Array, strengths: Floats, labels: Array, thresholds: Floats) -> tuple[Array, Array]:
    """Count the signals at or above each threshold, and those of them that were right."""
    is_signal = directions != 0
    signals = np.sort(strengths[is_signal])
    right = np.sort(strengths[is_signal & (directions == labels)])
    return len(signals) - signals.searchsorted(thresholds), len(right) - right.searchsorted(thresholds)


def peak(directions: Array, strengths: Floats, labels: Array, thresholds: Floats, settings: LeadLagSettings) -> float:
    """Choose the most accurate threshold among those that leave enough signals, or else the lowest."""
    signals, right = hits_by_threshold(directions, strengths, labels, thresholds)
    is_enough = signals >= max(settings.min_signals, settings.min_signal_share * len(labels))
    accuracies = np.where(is_enough, right / np.maximum(signals, 1), 0)
    return float(thresholds[np.argmax(accuracies)])


def call(chances: Floats) -> tuple[Array, Floats]:
    """Return the likeliest direction of each row and its probability."""
    return chances.argmax(axis=1) - 1, chances.max(axis=1)


@dataclass(frozen=True)
class Adlmlr:
    """``weights`` has a row for down, flat and up: the leader's sums, the lagger's, then the intercept.

    Sums are clipped to ``limit``. A signal needs a probability of ``threshold``, the paper's K.
    """

    weights: list[list[float]]
    limit: float
    threshold: float
    trained_until: int

    @classmethod
    def fit(cls, rows: pl.DataFrame, settings: LeadLagSettings, *, with_leader: bool = True) -> "Adlmlr":
        """Fit on labelled clusters, and choose the threshold on them. Without the leader, its sums count as 0."""
        from sklearn.linear_model import LogisticRegression

        labels = rows["label"].to_numpy()
        needed = max(settings.min_signals, 10 * settings.lags)
        if len(labels) < needed or not {-1, 1} <= set(labels):
            raise NotEnoughDataError(f"training needs {needed} clusters with rises and falls, and has {len(labels)}")
        sums = rows.select(_columns(settings.lags)).to_numpy()
        limit = float(np.quantile(np.abs(sums[sums != 0]), 1 - _CLIPPED_SHARE))
        sums = np.clip(sums, -limit, limit)
        if not with_leader:
            sums[:, : settings.lags] = 0
        scale = float(sums.std())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # classes that are nearly separable converge slowly
            # A faint penalty keeps such a fit finite.
            fitted = LogisticRegression(C=1e4, max_iter=500).fit(sums / scale, labels)
        found = np.column_stack([fitted.coef_ / scale, fitted.intercept_])
        weights = np.zeros((len(LABELS), found.shape[1]))
        weights[:, -1] = _NEVER_SEEN
        # With two classes, scikit-learn gives one row: the second class against the first.
        weights[fitted.classes_ + 1] = found if len(found) > 1 else [found[0] * 0, found[0]]
        trained_until = int(rows["known_ts"].cast(pl.Int64).to_numpy().max())
        model = cls(weights.tolist(), limit, 0.0, trained_until)
        return replace(model, threshold=peak(*call(model.chances(rows)), labels, THRESHOLDS, settings))

    @property
    def lags(self) -> int:
        return len(self.weights[0]) // 2

    @property
    def columns(self) -> list[str]:
        return _columns(self.lags)

    def chances(self, rows: pl.DataFrame) -> Floats:
        """Return the probabilities of down, flat and up."""
        weights = np.array(self.weights)
        sums = np.clip(rows.select(self.columns).to_numpy(), -self.limit, self.limit)
        margins = sums @ weights[:, :-1].T + weights[:, -1]
        odds = np.exp(margins - margins.max(axis=1, keepdims=True))
        chances: Floats = odds / odds.sum(axis=1, keepdims=True)
        return chances

    def predict(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return each row's ``signal``, which is 0 below the threshold, and its ``p_down`` and ``p_up``."""
        chances = self.chances(rows)
        directions, strengths = call(chances)
        signals = np.where(strengths >= self.threshold, directions, 0).astype(np.int8)
        return pl.DataFrame({"signal": signals, "p_down": chances[:, 0], "p_up": chances[:, 2]})


def _columns(lags: int) -> list[str]:
    return [*sums_of("leader", lags), *sums_of("lagger", lags)]
