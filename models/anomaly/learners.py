"""The learned signals: each scores the window that ends at an event, and a higher score is more unusual."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints
from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.features.anomaly.columns import WINDOW
from tickloom.models.anomaly.additions import Outliers
from tickloom.models.anomaly.autoencoder import Autoencoder, Profile, train_autoencoder
from tickloom.models.anomaly.one_class import IsolationForest, OneClassSvm
from tickloom.models.anomaly.windows import Pool, in_batches, windows_of
from tickloom.models.estimators import UserEstimator

# The autoencoder that each signal needs.
NETWORK_OF = {"transformer": "transformer", "reconstruction": "transformer", "lstm": "lstm", "mlp": "mlp"}
SHARPNESS = 10.0  # the paper's, for representations; raw inputs get the library's usual 1
_PARTS = {"network": Autoencoder, "svm": OneClassSvm, "forest": IsolationForest, "outliers": Outliers}
ORDER_COLUMNS = ("order_size", "price_effect", "lifetime")


def order_points(rows: pl.DataFrame) -> pl.DataFrame:
    """Describe the order that each event ends by its size, its effect on the price and its lifetime."""
    return rows.select(
        order_size=pl.sum_horizontal("^(trade|cancel)_size_(bid|ask)$"),
        price_effect=pl.col("return_bid").abs() + pl.col("return_ask").abs(),
        lifetime=(pl.col("age_ns") + 1000).log(),
    )


@dataclass(frozen=True)
class Learner:
    """Has the parts that its signal needs. With a ``screen``, it scores only windows whose mean square is above it."""

    name: str
    seed: int
    network: Autoencoder | None = None
    svm: OneClassSvm | None = None
    forest: IsolationForest | None = None
    outliers: Outliers | None = None
    screen: float = 0.0

    def score(self, matrix: Array, orders: Array | None, keys: Array) -> Floats:
        """Score the window that ends at each row from the 25th on. An event that ends no order has no order score."""
        if self.name == "random":
            return _noise(keys[WINDOW - 1 :], self.seed)
        if self.name == "order_svm" and self.svm and orders is not None:
            has_order = ~np.isnan(orders[WINDOW - 1 :, 0])
            scores = np.full(len(has_order), -np.inf)
            scores[has_order] = self.svm.score(orders[WINDOW - 1 :][has_order])
            return _tamed(scores)
        windows = windows_of(matrix)
        scores = np.full(len(windows), -np.inf)
        chosen = _standing_out(matrix, self.screen) if self.screen and len(windows) else np.arange(len(windows))
        scores[chosen] = np.concatenate([np.empty(0), *map(self._score_windows, in_batches(windows, chosen))])
        return scores

    def _score_windows(self, windows: Array) -> Floats:
        if self.outliers:
            return _tamed(self.outliers.score(_summary(windows)))
        if self.forest:
            return self.forest.score(_summary(windows))
        if self.svm:
            points = self.network.encode(windows) if self.network else _flat(windows)
            return _tamed(self.svm.score(points))
        assert self.network
        return np.log(self.network.errors(windows) + 1e-12)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {}
        for name in _PARTS:
            if part := getattr(self, name):
                arrays |= {f"{name}.{key}": getattr(part, key) for key in _fields(type(part))}
        np.savez_compressed(path, name=self.name, seed=self.seed, screen=self.screen, **arrays)

    @classmethod
    def load(cls, path: Path, features: int) -> "Learner":
        """Read a learner of windows with so many features."""
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: stored[name][()] for name in stored.files}
        parts: dict[str, Any] = {
            name: kind(**{key: arrays[f"{name}.{key}"] for key in _fields(kind)})
            for name, kind in _PARTS.items()
            if f"{name}.{_fields(kind)[0]}" in arrays
        }
        if "forest" in parts and not parts["forest"].trees.is_sound(2 * features):
            raise TickloomError(f"{path}: the model is damaged")
        return cls(str(arrays["name"]), int(arrays["seed"]), screen=float(arrays.get("screen", 0)), **parts)


def fit_learners(
    names: Iterable[str],
    training: Pool,
    validation: Pool,
    orders: Sequence[Array],
    profile: Profile,
    seed: int,
    added: Mapping[str, UserEstimator],
) -> dict[str, Learner]:
    """Fit on the training windows. Validation only stops the networks, so that it can also set a threshold."""
    networks: dict[str, Autoencoder] = {}

    def sample(describe: Callable[[Array], Array]) -> Array:
        windows = training.draw(min(profile.svm_windows, len(training)), np.random.default_rng(seed))
        return np.concatenate([describe(batch) for batch in in_batches(windows)])

    def fit(name: str) -> dict[str, Any]:
        if name in added:
            return {"outliers": Outliers.fit(name, added[name], sample(_summary), seed)}
        if architecture := NETWORK_OF.get(name):
            if architecture not in networks:
                networks[architecture] = train_autoencoder(architecture, training, validation, profile, seed)
            network = networks[architecture]
            svm = None if name == "reconstruction" else OneClassSvm.fit(sample(network.encode), SHARPNESS)
            return {"network": network, "svm": svm}
        if name == "order_svm":
            points = np.concatenate(orders)
            points = points[~np.isnan(points[:, 0])]
            if not len(points):
                raise NotEnoughDataError("order_svm needs cancels or trades, and the training data has none")
            drawn = np.random.default_rng(seed).permutation(points)[: profile.svm_windows]
            return {"svm": OneClassSvm.fit(drawn, 1)}
        if name == "svm":
            return {"svm": OneClassSvm.fit(sample(_flat), 1)}
        if name == "isolation_forest":
            return {"forest": IsolationForest.fit(sample(_summary), seed)}
        return {}

    screen = 0.0
    if profile.screened:
        screen = float(np.quantile(sample(lambda windows: np.square(windows).mean((1, 2))), profile.screened))
    return {name: Learner(name, seed, screen=screen, **fit(name)) for name in names}


def _standing_out(matrix: Array, screen: float) -> Ints:
    """List the windows that pass the screen, and whose last event is no nearer to the mean than the window is."""
    squares = np.square(matrix).mean(axis=1, keepdims=True)
    means = windows_of(squares).mean((1, 2))
    return np.flatnonzero((means > screen) & (squares[WINDOW - 1 :, 0] >= means))


def _fields(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _flat(windows: Array) -> Array:
    return windows.reshape(len(windows), -1)


def _summary(windows: Array) -> Array:
    return np.concatenate([windows.mean(axis=1), np.abs(windows).max(axis=1)], axis=1)


def _tamed(scores: Floats) -> Floats:
    """Far out an SVM's score is a squared distance, and its logarithm has the tail that ``rarity`` expects."""
    return np.arcsinh(scores)


def _noise(keys: Array, seed: int) -> Floats:
    """Draw from each event's key, so that a score does not depend on how the rows are cut."""
    mixed = keys.astype(np.uint64) ^ np.uint64(seed << 32)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(factor)
    return -np.log((mixed + 0.5) / 2.0**64)
