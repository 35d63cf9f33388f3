"""All that a detector can listen to, fitted on a history: the rules' statistics and the learned scores."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import WINDOW, FeatureSet
from tickloom.models.anomaly.autoencoder import Profile
from tickloom.models.anomaly.learners import ORDER_COLUMNS, Learner, fit_learners, order_points
from tickloom.models.anomaly.rarity import COMMON, Rarity, fit_rarities
from tickloom.models.anomaly.windows import Pool, Scaling, Stretch

MIN_EVENTS = 4 * WINDOW  # for a symbol to have a norm
_TRAINED_SHARE = 0.7


@dataclass(frozen=True)
class Norm:
    """What is usual for one symbol."""

    scaling: Scaling
    order_scaling: Scaling | None
    rarities: dict[str, Rarity]

    def orders(self, rows: pl.DataFrame) -> Array | None:
        if self.order_scaling is None:
            return None
        points = order_points(rows)
        return np.where((points["order_size"] > 0).to_numpy()[:, None], self.order_scaling.matrix(points), np.nan)


def validation_start(history: Sequence[Stretch]) -> int:
    """The latest 30% of a history's events are for validation."""
    return int(np.quantile(np.concatenate([stretch.ts for stretch in history]), _TRAINED_SHARE, method="lower"))


def split(history: Sequence[Stretch]) -> tuple[list[Stretch], list[Stretch]]:
    cut = validation_start(history)
    training, validation = ([own.between(*span) for own in history] for span in ((-(2**63), cut), (cut, 2**63 - 1)))
    return [own for own in training if own.rows.height], [own for own in validation if own.rows.height]


def by_symbol(stretches: Sequence[Stretch]) -> dict[str, list[Stretch]]:
    ordered = sorted(stretches, key=lambda stretch: stretch.symbol)
    return {symbol: list(own) for symbol, own in groupby(ordered, key=lambda stretch: stretch.symbol)}


@dataclass(frozen=True)
class Signals:
    """One set of learners serves all symbols, and each symbol has a norm."""

    feature_set: FeatureSet
    learners: dict[str, Learner]
    norms: dict[str, Norm]
    compress: bool

    @classmethod
    def fit(
        cls, history: Sequence[Stretch], feature_set: FeatureSet, learned: Collection[str], profile: Profile, seed: int
    ) -> "Signals":
        """Fit the rules and the ``learned`` signals. Symbols with too few events are left out."""
        groups = by_symbol(history)
        symbols = {name: own for name, own in groups.items() if sum(each.rows.height for each in own) >= MIN_EVENTS}
        if not symbols:
            most = max((sum(each.rows.height for each in own) for own in groups.values()), default=0)
            raise NotEnoughDataError(f"a symbol needs {MIN_EVENTS} events to learn from, and the most are {most}")
        signals = cls(feature_set, {}, {}, profile.compress)
        norms = {name: signals._scaled(own, "order_svm" in learned) for name, own in symbols.items()}
        training, validation = split([stretch for own in symbols.values() for stretch in own])
        if learned:
            pools = [
                Pool([(own.symbol, norms[own.symbol].scaling.matrix(own.rows)) for own in part])
                for part in (training, validation)
            ]
            if not all(pools):
                raise NotEnoughDataError(f"training and validation each need a window of {WINDOW} events")
            orders = [points for own in training if (points := norms[own.symbol].orders(own.rows)) is not None]
            signals = replace(signals, learners=fit_learners(learned, pools[0], pools[1], orders, profile, seed))
        unseen = by_symbol([own for own in validation if own.rows.height >= MIN_EVENTS])
        rated = {name: signals._rated(norms[name], own, unseen.get(name, own)) for name, own in symbols.items()}
        return replace(signals, norms=rated)

    def norm_of(self, stretches: Sequence[Stretch]) -> Norm:
        """Fit the norm of a symbol that the history lacked, from its own earlier events."""
        return self._rated(self._scaled(stretches, "order_svm" in self.learners), stretches, stretches)

    def rarities(self, norm: Norm, rows: pl.DataFrame, names: Collection[str]) -> dict[str, Floats]:
        """Rate every row by each signal. The first 24 end no window, and count as common."""
        raw = self._learned(norm, rows, [name for name in names if name in self.learners])
        raw |= {name: rows[name].to_numpy()[WINDOW - 1 :] for name in names if name in self.feature_set.rules}
        padding = np.full(min(WINDOW - 1, rows.height), COMMON)
        return {name: np.concatenate([padding, norm.rarities[name](raw[name])]) for name in names}

    def _learned(self, norm: Norm, rows: pl.DataFrame, names: Collection[str]) -> dict[str, Floats]:
        inputs = (
            (norm.scaling.matrix(rows), norm.orders(rows), Stretch("", rows).ts + rows["seq"].to_numpy())
            if names
            else None
        )
        return {name: self.learners[name].score(*inputs) for name in names if inputs}

    def _scaled(self, stretches: Sequence[Stretch], with_orders: bool) -> Norm:
        rows, order_scaling = pl.concat(stretch.rows for stretch in stretches), None
        if with_orders:
            points = order_points(rows)
            ending = points.filter(pl.col("order_size") > 0)
            order_scaling = Scaling.fit(ending if ending.height else points, ORDER_COLUMNS, compress=self.compress)
        return Norm(Scaling.fit(rows, self.feature_set.features, compress=self.compress), order_scaling, {})

    def _rated(self, norm: Norm, stretches: Sequence[Stretch], unseen: Sequence[Stretch]) -> Norm:
        """A learner is rated on rows that it was not trained on, where the symbol has any."""
        times = [stretch.ts for stretch in stretches]
        rarities = {
            name: fit_rarities(times, [stretch.rows[name].to_numpy() for stretch in stretches], is_rule=True)
            for name in self.feature_set.rules
        }
        times = [stretch.ts[WINDOW - 1 :] for stretch in unseen]
        scores = [self._learned(norm, stretch.rows, self.learners) for stretch in unseen]
        rarities |= {name: fit_rarities(times, [own[name] for own in scores], is_rule=False) for name in self.learners}
        return replace(norm, rarities=rarities)
