"""All that a detector can listen to, fitted on a history: the rules' statistics and the learned scores."""

from collections.abc import Collection, Mapping, Sequence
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
from tickloom.models.estimators import UserEstimator

MIN_EVENTS = 4 * WINDOW  # for a symbol to have a norm
_TRAINED_SHARE = 0.7


@dataclass(frozen=True)
class Norm:
    """What is usual for one symbol."""

    scaling: Scaling
    order_scaling: Scaling | None
    rarities: dict[str, Rarity]

    def orders(self, rows: pl.DataFrame) -> Array | None:
        """Scale each event's ``order_points``, which are NaN where it ends no order."""
        if self.order_scaling is None:
            return None
        points = order_points(rows)
        return np.where((points["order_size"] > 0).to_numpy()[:, None], self.order_scaling.matrix(points), np.nan)


def validation_start(history: Sequence[Stretch]) -> int:
    """The latest 30% of a history's events are for validation."""
    return int(np.quantile(np.concatenate([stretch.ts for stretch in history]), _TRAINED_SHARE, method="lower"))


def split(history: Sequence[Stretch]) -> tuple[list[Stretch], list[Stretch]]:
    """Cut a history into its training and validation parts."""
    cut = validation_start(history)
    training = [stretch.between(-(2**63), cut) for stretch in history]
    validation = [stretch.between(cut, 2**63 - 1) for stretch in history]
    return _with_rows(training), _with_rows(validation)


def _with_rows(stretches: Sequence[Stretch]) -> list[Stretch]:
    return [stretch for stretch in stretches if stretch.rows.height]


def by_symbol(stretches: Sequence[Stretch]) -> dict[str, list[Stretch]]:
    """Group stretches by symbol, in the order of the symbols."""
    ordered = sorted(stretches, key=lambda stretch: stretch.symbol)
    return {symbol: list(group) for symbol, group in groupby(ordered, key=lambda stretch: stretch.symbol)}


@dataclass(frozen=True)
class Signals:
    """One set of learners serves all symbols, and each symbol has a norm."""

    feature_set: FeatureSet
    learners: dict[str, Learner]
    norms: dict[str, Norm]
    compress: bool

    @classmethod
    def fit(
        cls,
        history: Sequence[Stretch],
        feature_set: FeatureSet,
        learned: Collection[str],
        profile: Profile,
        seed: int,
        added: Mapping[str, UserEstimator] | None = None,
    ) -> "Signals":
        """Fit the rules and the ``learned`` signals, the ``added`` too. Symbols with few events are left out."""
        groups = by_symbol(history)
        events = {symbol: sum(stretch.rows.height for stretch in stretches) for symbol, stretches in groups.items()}
        kept = {symbol: stretches for symbol, stretches in groups.items() if events[symbol] >= MIN_EVENTS}
        if not kept:
            most = max(events.values(), default=0)
            raise NotEnoughDataError(f"a symbol needs {MIN_EVENTS} events to learn from, and the most are {most}")
        signals = cls(feature_set, {}, {}, profile.compress)
        norms = {symbol: signals._scaled(stretches, "order_svm" in learned) for symbol, stretches in kept.items()}
        training, validation = split([stretch for stretches in kept.values() for stretch in stretches])

        def pool_of(stretches: Sequence[Stretch]) -> Pool:
            return Pool([(symbol, norms[symbol].scaling.matrix(rows)) for symbol, rows in stretches])

        if learned:
            training_pool = pool_of(training)
            validation_pool = pool_of(validation)
            if not training_pool or not validation_pool:
                raise NotEnoughDataError(f"training and validation each need a window of {WINDOW} events")
            orders = [points for symbol, rows in training if (points := norms[symbol].orders(rows)) is not None]
            learners = fit_learners(learned, training_pool, validation_pool, orders, profile, seed, added or {})
            signals = replace(signals, learners=learners)
        # A screen lets too few of the validation windows through to rate a learner on them alone.
        unseen = by_symbol(
            [stretch for stretch in validation if stretch.rows.height >= MIN_EVENTS and not profile.screened]
        )
        rated = {
            symbol: signals._rated(norms[symbol], stretches, unseen.get(symbol, stretches))
            for symbol, stretches in kept.items()
        }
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
        if not names:
            return {}
        matrix = norm.scaling.matrix(rows)
        orders = norm.orders(rows)
        keys = Stretch("", rows).ts + rows["seq"].to_numpy()
        return {name: self.learners[name].score(matrix, orders, keys) for name in names}

    def _scaled(self, stretches: Sequence[Stretch], with_orders: bool) -> Norm:
        rows = pl.concat(stretch.rows for stretch in stretches)
        order_scaling = None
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
        by_stretch = [self._learned(norm, stretch.rows, self.learners) for stretch in unseen]
        for name in self.learners:
            rarities[name] = fit_rarities(times, [scores[name] for scores in by_stretch], is_rule=False)
        return replace(norm, rarities=rarities)
