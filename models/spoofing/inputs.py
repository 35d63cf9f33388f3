"""From features to a model's inputs: a view from the scored side, selection, scaling and outlier limits."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tickloom.compiled import Array, Bools, Ints, compiled
from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import FLAG_HISTORY, HISTORY, ORDER_FEATURES, PAPER_FEATURES
from tickloom.models.classifiers.base import present
from tickloom.models.spoofing.observed import COLUMNS, Observed

_CLIP_DEVIATIONS = 3
_L1_RATIOS = {"lasso": 1.0, "elastic_net": 0.5}
_OTHER_SIDE = {
    f"fr{side}{suffix}": f"fr{other}{suffix}" for side, other in ("ab", "ba") for suffix in ("", "_delta", "_delta_t2")
}
_BUY_COUNTS = [name for name in (*HISTORY, *FLAG_HISTORY) if "_buy_" in name]
_OTHER_SIDE |= {name: name.replace("_buy_", "_sell_") for name in _BUY_COUNTS}
_OTHER_SIDE |= {name.replace("_buy_", "_sell_"): name for name in _BUY_COUNTS}


def column_behind(feature: str, is_sell: bool) -> str:
    """Name the column that an input reads. ``frb`` and the counts of buys always mean the scored side."""
    return _OTHER_SIDE.get(feature, feature) if is_sell else feature


@lru_cache(256)
def _mirror(features: tuple[str, ...], added: tuple[str, ...]) -> tuple[Ints, Ints, Array]:
    """Return each feature's column for a buy and for a sell, and its sign for a sell. A user's is left as it is."""
    columns = COLUMNS + added
    buys = [columns.index(column_behind(name, is_sell=False)) for name in features]
    sells = [columns.index(column_behind(name, is_sell=True)) for name in features]
    is_signed = [(name.startswith("imb") or name == "es") and name not in added for name in features]
    return np.array(buys, np.int64), np.array(sells, np.int64), np.where(is_signed, -1, 1).astype(np.float32)


@dataclass(frozen=True)
class Inputs:
    """The features that a model uses, with their means and standard deviations in its training sample."""

    features: tuple[str, ...]
    means: tuple[float, ...]
    deviations: tuple[float, ...]

    @classmethod
    def varying(cls, sample: Observed, offered: tuple[str, ...]) -> "Inputs":
        """Take the offered features that are not null or constant throughout the sample."""
        raw = cls(offered, (), ())._seen_from_side(sample)[:, -1].astype(np.float64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of columns that are all null
            means = np.nanmean(raw, axis=0)
            deviations = np.nanstd(raw, axis=0)
            varying = np.flatnonzero(np.nanmax(raw, axis=0) > np.nanmin(raw, axis=0)).tolist()
        if not varying:
            raise NotEnoughDataError("every feature is null or constant in the training rows")
        return cls(offered, tuple(means.tolist()), tuple(deviations.tolist()))._only(varying)

    @classmethod
    def fit(cls, sample: Observed, labels: Ints, selection: str) -> "Inputs":
        """Select among the features that vary."""
        offered = (*PAPER_FEATURES, *ORDER_FEATURES, *sample.added) if selection == "paper" else sample.columns
        inputs = cls.varying(sample, offered)
        if selection in ("all", "paper"):
            return inputs
        from tickloom.models.selection import penalised, stepwise  # scoring does without scikit-learn

        rows = present(inputs.matrix(sample))[:, :-1]
        if selection == "stepwise":
            return inputs._only(stepwise(rows, labels))
        return inputs._only(penalised(rows, labels, _L1_RATIOS[selection]))

    @property
    def columns(self) -> set[str]:
        """The columns that scoring reads."""
        return {column_behind(name, is_sell) for name in self.features for is_sell in (False, True)}

    def matrix(self, observed: Observed, limits: Array | int = _CLIP_DEVIATIONS) -> Array:
        """Standardise and clip, keeping NaN. A last column tells the side."""
        seen = self._seen_from_side(observed)
        matrix = np.empty((*seen.shape[:2], len(self.features) + 1), np.float32)
        _standardise(seen, *self._scale, np.full(len(self.features), limits, np.float32), matrix)
        matrix[:, :, -1] = np.where(observed.is_sell, 1, -1)[:, None]
        return matrix

    def _only(self, kept: list[int]) -> "Inputs":
        return Inputs(
            tuple(self.features[at] for at in kept),
            tuple(self.means[at] for at in kept),
            tuple(self.deviations[at] for at in kept),
        )

    def _seen_from_side(self, observed: Observed) -> Array:
        """Mirror sell rows, so that a positive imbalance always means more volume on the scored side."""
        values = np.ascontiguousarray(observed.values)
        return _mirrored(values, np.array(observed.is_sell), *_mirror(self.features, observed.added))

    @cached_property
    def _scale(self) -> tuple[Array, Array]:
        return np.array(self.means, np.float32), np.array(self.deviations, np.float32)


@compiled
def _mirrored(values: Array, is_sell: Bools, for_buys: Ints, for_sells: Ints, signs: Array) -> Array:
    seen = np.empty((len(values), values.shape[1], len(signs)), np.float32)
    for row in range(len(values)):
        for step in range(values.shape[1]):
            for at in range(len(signs)):
                if is_sell[row]:
                    seen[row, step, at] = values[row, step, for_sells[at]] * signs[at]
                else:
                    seen[row, step, at] = values[row, step, for_buys[at]]
    return seen


@compiled
def _standardise(seen: Array, means: Array, deviations: Array, limits: Array, matrix: Array) -> None:
    for row in range(len(seen)):
        for step in range(seen.shape[1]):
            for at in range(len(means)):
                scaled = (seen[row, step, at] - means[at]) / deviations[at]
                scaled = limits[at] if scaled > limits[at] else scaled
                matrix[row, step, at] = -limits[at] if scaled < -limits[at] else scaled
