"""``risk``: a logit that starts from the decayed counts of past labels, and adds what other features earn.

Features come in groups, and each group has a penalty of its own. MacKay's rule sets those from the training rows, so
a group that says nothing is shrunk to nothing, and no rows need be held out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from tickloom.compiled import Array, Bools, Floats, Ints
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import (
    CLOCK_INTERVAL,
    FEATURES,
    FLAG_HISTORY,
    HISTORY,
    HISTORY_SPANS,
    ORDER_FEATURES,
    history_column,
)
from tickloom.models.classifiers.base import sigmoid
from tickloom.models.spoofing.additions import added_features_of
from tickloom.models.spoofing.inputs import Inputs
from tickloom.models.spoofing.observed import Observed
from tickloom.models.spoofing.sampling import weights_of
from tickloom.settings import SpoofingSettings

MIN_POSITIVES = 10
_POSITIVES_FOR_FEATURES = 50  # with fewer, some group always looks useful by chance
COUNTS = (*HISTORY, *FLAG_HISTORY)
_MIXED_SPANS = [name for name, span in HISTORY_SPANS.items() if span >= CLOCK_INTERVAL]
_TO_RATES = -np.expm1(-CLOCK_INTERVAL / np.array([HISTORY_SPANS[name] for name in _MIXED_SPANS]))
_LEAST_RATE = 0.005
_CLIP_DEVIATIONS = 8  # of counts, whose rare high values say most
_MOST_POSITIVES = 5000
_MOST_NEGATIVES = 20_000
# What is believed before any row is seen, as means and precisions.
_SLOPE = 0.8
_SLOPE_PRECISION = 10
_INTERCEPT_PRECISION = 0.01
_FIRST_PENALTY = 100.0
_LEAST_PENALTY = 3
_MOST_PENALTY = 1e6
_DOUBT = 0.5  # degrees of freedom that a group must earn before it counts
_PLAIN_STEPS = 3  # before and after those that move the penalties
_STEPS = 25
_ROWS_A_BLOCK = 2048  # which stay in the processor's cache from step to step


def label_rate(observed: Observed) -> Floats:
    """Return the decayed counts of the scored side's past labels, as a mean rate a tick.

    Labels are flags where a row has their history, and otherwise the rule's fleeting orders.
    """
    rates: Floats = _label_rates(observed, has_flags(observed)).mean(axis=1)
    return rates


def has_flags(observed: Observed) -> Bools:
    known: Bools = ~np.isnan(observed.values[:, -1, observed.columns.index(FLAG_HISTORY[0])])
    return known


def _label_columns(by_flags: bool, side: str) -> list[str]:
    return [history_column("flagged" if by_flags else "fleeting", side, span) for span in _MIXED_SPANS]


def _label_rates(observed: Observed, by_flags: Bools) -> Floats:
    def counts(of_flags: bool) -> Array:
        buys, sells = (
            observed.values[:, -1, [observed.columns.index(name) for name in _label_columns(of_flags, side)]]
            for side in ("buy", "sell")
        )
        return np.where(observed.is_sell[:, None], sells, buys)

    rates: Floats = np.nan_to_num(np.where(by_flags[:, None], counts(True), counts(False))) * _TO_RATES
    return rates


def _compressed(observed: Observed) -> Observed:
    """Counts span orders of magnitude between symbols, so their logarithms are used."""
    values = observed.values[:, -1:].copy()
    first = observed.columns.index(COUNTS[0])
    counts = values[:, :, first : first + len(COUNTS)]
    np.log1p(counts, out=counts)
    return observed._replace(values=values)


def _group_of(feature: str) -> str:
    if feature in COUNTS:
        return "history"
    if feature in ORDER_FEATURES:
        return "order"
    if feature not in FEATURES:
        return f"added {feature}"
    if feature.startswith("imb") or feature == "es":
        return "imbalance"
    return feature.partition("_")[0] if feature.startswith(("uf_", "vol_")) else "depth"


@dataclass(frozen=True)
class Logit:
    """Its log-odds are ``intercept``, ``slope`` times the log of the label rate, and ``weights`` times the inputs."""

    by_flags: bool
    inputs: Inputs
    weights: tuple[float, ...] = ()
    slope: float = 0.0
    intercept: float = 0.0

    @classmethod
    def fit(cls, rows: pl.DataFrame, by_flags: bool, settings: SpoofingSettings) -> "Logit":
        added = added_features_of(settings)
        sample, shift = _subsample(rows, settings.seed)
        observed = Observed.of(sample, 1, (*added, *COUNTS))
        of_books = FEATURES if settings.book_features else ()
        offered = (*of_books, *ORDER_FEATURES, *added, *(COUNTS if by_flags else HISTORY))
        model = cls(by_flags, Inputs.varying(_compressed(observed), offered))
        log_rates = model._log_rates(observed)
        design = np.column_stack([model._matrix(observed), log_rates - log_rates.mean(), np.ones(sample.height)])
        groups = np.unique([_group_of(name) for name in model.inputs.features], return_inverse=True)[1]
        counts = weights_of(sample)
        # The last bits depend on how many threads multiplied the matrices.
        fitted = _fit(design, sample["label"].to_numpy(), counts / counts.mean(), groups).round(7)
        *weights, slope, intercept = fitted.tolist()
        intercept += shift - slope * float(log_rates.mean())
        return replace(model, weights=tuple(weights), slope=slope, intercept=intercept)

    @cached_property
    def _limits(self) -> Array:
        return np.array([_CLIP_DEVIATIONS if name in COUNTS else 3 for name in self.inputs.features], np.float32)

    def _matrix(self, observed: Observed) -> Floats:
        matrix = self.inputs.matrix(_compressed(observed), self._limits)[:, 0, :-1]
        return np.where(np.isnan(matrix), 0, matrix).astype(np.float64)

    def _rates(self, observed: Observed) -> Floats:
        return _label_rates(observed, np.full(len(observed.is_sell), self.by_flags))

    def _log_rates(self, observed: Observed) -> Floats:
        log_rates: Floats = np.log(self._rates(observed).mean(axis=1) + _LEAST_RATE)
        return log_rates

    def _log_odds(self, observed: Observed) -> Floats:
        # Not a matrix product, whose last bits depend on the number of rows.
        earned: Floats = (self._matrix(observed) * self.weights).sum(axis=1)
        return self.intercept + self.slope * self._log_rates(observed) + earned

    def predict(self, observed: Observed) -> Floats:
        starts = range(0, max(len(observed.is_sell), 1), _ROWS_A_BLOCK)
        return sigmoid(np.concatenate([self._log_odds(observed.take(slice(at, at + _ROWS_A_BLOCK))) for at in starts]))

    def effects(self, observed: Observed) -> Floats:
        """Say, by row and feature, how much the risk falls when that feature alone is set to its training mean."""
        shares = self._matrix(observed) * self.weights
        rates = self._rates(observed)
        for span, name in enumerate(_label_columns(self.by_flags, "buy")):
            if name in self.inputs.features:
                feature = self.inputs.features.index(name)
                usual = rates.copy()
                usual[:, span] = np.expm1(self.inputs.means[feature]) * _TO_RATES[span]
                shares[:, feature] += self.slope * (
                    self._log_rates(observed) - np.log(usual.mean(axis=1) + _LEAST_RATE)
                )
        log_odds = self._log_odds(observed)[:, None]
        return sigmoid(log_odds) - sigmoid(log_odds - shares)


def fit_risk(rows: pl.DataFrame, settings: SpoofingSettings) -> list[Logit]:
    """Fit a logit for rows with no history of flags, and one more if these rows have it."""
    positives = int(rows["label"].sum())
    if min(positives, rows.height - positives) < MIN_POSITIVES:
        raise NotEnoughDataError(
            f"{positives:,} of {rows.height:,} training rows are positive; {MIN_POSITIVES} of each class are needed"
        )
    logits = [Logit.fit(rows, False, settings)]
    if FLAG_HISTORY[0] in rows and not rows[FLAG_HISTORY[0]].has_nulls():
        logits.append(Logit.fit(rows, True, settings))
    if positives < _POSITIVES_FOR_FEATURES and _has_the_real_rate(logits[-1], rows):
        # Even a slope and a level would be noise, and move from fit to fit. So risk is the label rate itself.
        logits[-1] = replace(logits[-1], weights=(0.0,) * len(logits[-1].weights), slope=1.0, intercept=0.0)
    return logits


def _has_the_real_rate(logit: Logit, rows: pl.DataFrame) -> bool:
    """Say whether the label rate is within a factor of two of the rows' own. That of single orders is another thing."""
    if ORDER_FEATURES[0] in rows:
        return False
    rates = _label_rates(Observed.of(rows, 1, COUNTS), np.full(rows.height, logit.by_flags))
    return bool(0.5 < (rates.mean() + _LEAST_RATE) / rows["label"].to_numpy().mean() < 2)


def _subsample(rows: pl.DataFrame, seed: int) -> tuple[pl.DataFrame, float]:
    """Thin each class out to its limit. Also return the shift in log-odds that undoes this."""
    rng = np.random.default_rng(seed)
    kept = []
    log_shares = []
    for label, limit in ((0, _MOST_NEGATIVES), (1, _MOST_POSITIVES)):
        of_class = np.flatnonzero(rows["label"].to_numpy() == label)
        kept.append(rng.permutation(of_class)[:limit])
        log_shares.append(np.log(len(kept[-1]) / len(of_class)))
    return rows[np.sort(np.concatenate(kept))], float(log_shares[0] - log_shares[1])


def _fit(design: Floats, labels: Array, counts: Floats, groups: Ints) -> Floats:
    """Take Newton's steps, and move each group's penalty between them. The last columns are the rate and 1."""
    penalties = np.array([*[_FIRST_PENALTY] * len(groups), _SLOPE_PRECISION, _INTERCEPT_PRECISION])
    believed = np.array([*[0.0] * len(groups), _SLOPE, 0.0])
    least_penalty = _LEAST_PENALTY if labels.sum() >= _POSITIVES_FOR_FEATURES else _MOST_PENALTY
    rate = np.average(labels, weights=counts)
    weights = np.append(np.zeros(len(groups) + 1), np.log(rate / (1 - rate)))

    def loss(tried: Floats) -> float:
        margins = design @ tried
        return float(counts @ (np.logaddexp(0, margins) - labels * margins) + penalties @ (tried - believed) ** 2 / 2)

    for step in range(_STEPS):
        chances = sigmoid(design @ weights)
        scaled = design * np.sqrt(counts * chances * (1 - chances))[:, None]
        covariance = np.linalg.inv(scaled.T @ scaled + np.diag(penalties))
        move = covariance @ (design.T @ (counts * (labels - chances)) - penalties * (weights - believed))
        before = loss(weights)
        while loss(weights + move) > before + 1e-6:  # a full step overshoots where classes are nearly separable
            move /= 2
        weights += move
        if _PLAIN_STEPS <= step < _STEPS - _PLAIN_STEPS:
            freedom = np.bincount(groups, (1 - penalties * np.diag(covariance))[:-2])
            squares = np.bincount(groups, weights[:-2] ** 2)
            penalties[:-2] = np.clip((freedom + _DOUBT) / (squares + 1e-12), least_penalty, _MOST_PENALTY)[groups]
    return weights
