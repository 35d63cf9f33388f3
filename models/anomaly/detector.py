"""A detector: signals, the ones that it listens to, and its threshold. This is what is registered."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.anomaly.columns import FEATURE_SETS, LEVEL_1, FeatureSet
from tickloom.models.anomaly.additions import detectors_of
from tickloom.models.anomaly.autoencoder import PROFILES, Profile
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.episodes import threshold_for
from tickloom.models.anomaly.learners import Learner
from tickloom.models.anomaly.rarity import Rarity
from tickloom.models.anomaly.signals import Norm, Signals, split
from tickloom.models.anomaly.windows import Scaling, Stretch
from tickloom.models.stored import read_model, write_model
from tickloom.settings import AnomalySettings

MODEL_FORMAT = 1
HOURS_A_WEEK = 168
_RARER_TOGETHER = 0.6  # than the mean of the rarities; set on six thin coins so that the budget holds


def profile_of(settings: AnomalySettings) -> Profile:
    """Return the training profile, with the user's limit on windows."""
    profile = PROFILES[settings.profile]
    return replace(profile, max_windows=settings.max_windows or profile.max_windows)


def budget_per_hour(settings: AnomalySettings, feature_set: FeatureSet) -> float:
    """Return how many alerts an hour one symbol may raise."""
    return settings.alerts_per_hour if feature_set == LEVEL_1 else settings.trade_alerts_per_week / HOURS_A_WEEK


@dataclass(frozen=True)
class Detector:
    """``trained_until`` is the time of the last event that it saw."""

    name: str
    signals: Signals
    threshold: float
    trained_until: int

    @classmethod
    def fit(cls, history: Sequence[Stretch], feature_set: FeatureSet, settings: AnomalySettings) -> "Detector":
        """Learn what is usual from a history of features."""
        spec = spec_of(settings.detector)
        spec.signals(feature_set)  # refuses before anything is trained
        added = detectors_of(settings)
        signals = Signals.fit(history, feature_set, spec.learned, profile_of(settings), settings.seed, added)
        return cls.listening(settings.detector, signals, history, settings)

    @classmethod
    def listening(
        cls, name: str, signals: Signals, history: Sequence[Stretch], settings: AnomalySettings
    ) -> "Detector":
        """Set the threshold on the history's validation part, or with rules alone on all of it."""
        spec = spec_of(name)
        feature_set = signals.feature_set
        names = spec.signals(feature_set)
        history = [stretch for stretch in history if stretch.rows.height]
        detector = cls(name, signals, np.nan, max(int(stretch.ts[-1]) for stretch in history))
        known = [stretch for stretch in history if stretch.symbol in signals.norms]
        judged = split(known)[1] if spec.learned else known
        scored = [(stretch.ts, detector.score(signals.norms[stretch.symbol], stretch.rows)) for stretch in judged]
        count = 1 + len(spec.learned) if detector._pools_its_rules else len(names)
        threshold = threshold_for(scored, budget_per_hour(settings, feature_set), count, feature_set.pause)
        return replace(detector, threshold=threshold)

    @property
    def feature_set(self) -> FeatureSet:
        return self.signals.feature_set

    @property
    def _pools_its_rules(self) -> bool:
        """With trades alone all rules describe one thing, a rush, and one of them alone is mostly a large order."""
        return self.feature_set != LEVEL_1 and spec_of(self.name).families is None

    def score(self, norm: Norm, rows: pl.DataFrame) -> Floats:
        """Score consecutive rows of one symbol."""
        rarities = self.signals.rarities(norm, rows, spec_of(self.name).signals(self.feature_set))
        if self._pools_its_rules:
            rules = [rarities.pop(name) for name in self.feature_set.rules]
            rarities["rules"] = np.mean(rules, axis=0) + _RARER_TOGETHER
        scores: Floats = np.max(list(rarities.values()), axis=0)
        return scores

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, learner in self.signals.learners.items():
            learner.save(folder / f"{name}.npz")
        description = {
            "detector": self.name,
            "feature_set": self.feature_set.name,
            "threshold": self.threshold,
            "trained_until": self.trained_until,
            "compress": self.signals.compress,
            "learners": list(self.signals.learners),
            "norms": {symbol: dataclasses.asdict(norm) for symbol, norm in self.signals.norms.items()},
        }
        write_model(folder / "detector.json", MODEL_FORMAT, description)

    @classmethod
    def load(cls, folder: Path) -> "Detector":
        stored = read_model(folder / "detector.json", MODEL_FORMAT)
        features = FEATURE_SETS[stored["feature_set"]]
        learners = {name: Learner.load(folder / f"{name}.npz", len(features.features)) for name in stored["learners"]}
        norms = {symbol: _load_norm(norm) for symbol, norm in stored["norms"].items()}
        signals = Signals(features, learners, norms, stored["compress"])
        return cls(stored["detector"], signals, stored["threshold"], stored["trained_until"])


def _load_norm(stored: dict[str, Any]) -> Norm:
    order_scaling = Scaling(**stored["order_scaling"]) if stored["order_scaling"] else None
    rarities = {name: Rarity(*values) for name, values in stored["rarities"].items()}
    return Norm(Scaling(**stored["scaling"]), order_scaling, rarities)
