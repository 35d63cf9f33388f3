"""A detector: the signals and members that it listens to, and its threshold. This is what is registered."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import FEATURE_SETS, LEVEL_1, WINDOW, FeatureSet
from tickloom.features.anomaly.patterns.columns import LOOP
from tickloom.models.anomaly.additions import detectors_of
from tickloom.models.anomaly.autoencoder import AS_A_MEMBER, PROFILES, Profile
from tickloom.models.anomaly.catalog import DetectorSpec, spec_of
from tickloom.models.anomaly.episodes import threshold_for
from tickloom.models.anomaly.learners import Learner
from tickloom.models.anomaly.rarity import COMMON, Rarity
from tickloom.models.anomaly.scenarios.members import LEARNER, RULES, Scenarios, joint_score
from tickloom.models.anomaly.scenarios.rules import Tails
from tickloom.models.anomaly.scenarios.tails import Past
from tickloom.models.anomaly.signals import Norm, Signals, split
from tickloom.models.anomaly.windows import Scaling, Stretch
from tickloom.models.stored import read_model, write_model
from tickloom.settings import AnomalySettings
from tickloom.venues import SECOND

MODEL_FORMAT = 1
HOURS_A_WEEK = 168
_RARER_TOGETHER = 0.6  # than the mean of the rarities; set on six thin coins so that the budget holds
# Of the budget. They add up to more than all of it, since the members often raise the same false alert.
_SHARES = {RULES: 0.45, LEARNER: 0.45, "transformer": 0.1, LOOP: 0.03}
_SHARE_OF_LEVEL_1_RULES = 0.15
_SLOWEST_WINDOW = 10 * SECOND  # that a member at the top of the book rates


def profile_of(settings: AnomalySettings) -> Profile:
    """Return the training profile, with the user's limit on windows."""
    is_a_member = spec_of(settings.detector).members and settings.profile == "default"
    profile = AS_A_MEMBER if is_a_member else PROFILES[settings.profile]
    return replace(profile, max_windows=settings.max_windows or profile.max_windows)


def budget_per_hour(settings: AnomalySettings, feature_set: FeatureSet) -> float:
    """Return how many alerts an hour one symbol may raise."""
    return settings.alerts_per_hour if feature_set == LEVEL_1 else settings.trade_alerts_per_week / HOURS_A_WEEK


class History(NamedTuple):
    """What a detector learns from: the top of the book, the patterns, and by symbol those of frauds injected there."""

    stretches: Sequence[Stretch]
    pasts: Sequence[Past] = ()
    examples: Mapping[str, pl.DataFrame] = {}


@dataclass(frozen=True)
class Detector:
    """``trained_until`` is the time of the last event that it saw. Only one with ``scenarios`` reads patterns.

    Its ``budgets`` are then the false alerts an hour that each member may raise.
    """

    name: str
    signals: Signals
    threshold: float
    trained_until: int
    scenarios: Scenarios | None = None
    budgets: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def fit(cls, history: History, feature_set: FeatureSet, settings: AnomalySettings) -> "Detector":
        """Learn what is usual from a history."""
        spec = spec_of(settings.detector)
        spec.check(feature_set)  # refuses before anything is trained
        learned = spec.learners(feature_set)
        added = detectors_of(settings)
        signals = Signals.fit(history.stretches, feature_set, learned, profile_of(settings), settings.seed, added)
        scenarios = Scenarios.fit(history.pasts, history.examples, settings.seed) if spec.members else None
        detector = cls.listening(settings.detector, signals, history.stretches, settings, scenarios)
        last_patterns = (past.rows["ts"].cast(pl.Int64)[-1] for past in history.pasts if past.rows.height)
        return replace(detector, trained_until=max([detector.trained_until, *last_patterns]))

    @classmethod
    def listening(
        cls,
        name: str,
        signals: Signals,
        history: Sequence[Stretch],
        settings: AnomalySettings,
        scenarios: Scenarios | None = None,
    ) -> "Detector":
        """Set the threshold on the history's validation part, or with rules alone on all of it.

        A detector that reads a book's patterns has its tails give the threshold.
        """
        spec = spec_of(name)
        feature_set = signals.feature_set
        budget = budget_per_hour(settings, feature_set)
        history = [stretch for stretch in history if stretch.rows.height]
        detector = cls(name, signals, float(-np.log10(budget)), max(int(stretch.ts[-1]) for stretch in history))
        if spec.members and scenarios:
            if spec.members == (LEARNER,) and not scenarios.trees:
                raise NotEnoughDataError("the history is too short or thin to inject frauds into")
            detector = replace(detector, scenarios=scenarios, budgets=_budgets(spec, settings, feature_set))
            if detector.reads_a_book:
                return detector
        learned = detector._learned
        known = [stretch for stretch in history if stretch.symbol in signals.norms]
        judged = split(known)[1] if learned else known
        scored = [(stretch.ts, detector.score(signals.norms[stretch.symbol], stretch.rows)) for stretch in judged]
        count = len(learned) + (1 if detector._pools_its_rules else len(spec.rules(feature_set)))
        return replace(detector, threshold=threshold_for(scored, budget, count, feature_set.pause))

    @property
    def feature_set(self) -> FeatureSet:
        return self.signals.feature_set

    @property
    def reads_a_book(self) -> bool:
        return self.feature_set == LEVEL_1

    @property
    def _learned(self) -> list[str]:
        return [name for name in spec_of(self.name).learned if name in self.signals.learners]

    @property
    def _pools_its_rules(self) -> bool:
        """With trades alone all rules describe one thing, a rush, and one of them alone is mostly a large order."""
        return self.feature_set != LEVEL_1 and spec_of(self.name).families is None

    def as_score(self, member: str) -> float:
        """Return what makes a member's rarity a score, which passes the threshold as often as its budget allows."""
        return self.threshold + float(np.log10(self.budgets[member]))

    def score(self, norm: Norm, rows: pl.DataFrame) -> Floats:
        """Score consecutive rows of one symbol's top of the book, or its trades."""
        rules = spec_of(self.name).rules(self.feature_set)
        rarities = self.signals.rarities(norm, rows, [*self._learned, *rules])
        if self._pools_its_rules:
            rarities["rules"] = np.mean([rarities.pop(name) for name in rules], axis=0) + _RARER_TOGETHER
        shifted = (values + (self.as_score(name) if name in self.budgets else 0) for name, values in rarities.items())
        scores: Floats = np.max([np.full(rows.height, COMMON), *shifted], axis=0)
        if not (self.scenarios and self.reads_a_book):
            return scores
        # A thin symbol has too few windows for sound tails. Its slow ones are left to patterns.
        is_brisk = (pl.col("ts").cast(pl.Int64).diff(WINDOW - 1) <= _SLOWEST_WINDOW).fill_null(False)
        return np.where(rows.select(is_brisk).to_series(), scores, COMMON)

    def score_patterns(self, tails: Tails, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the ``score`` of one symbol's patterns. Loops have none; see ``score_loops``."""
        assert self.scenarios
        scores = {name: pl.col(name) + self.as_score(name) for name in spec_of(self.name).members}
        return self.scenarios.rated(tails, rows).with_columns(score=joint_score(scores))

    def score_loops(self, symbol: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the telling loops among all of one symbol's day, with their ``ring`` and ``score``."""
        assert self.scenarios
        return self.scenarios.rings.rated(symbol, rows).with_columns(score=pl.col("rarity") + self.as_score(LOOP))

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
        if self.scenarios:
            description |= {"scenarios": self.scenarios.save(folder), "budgets": self.budgets}
        write_model(folder / "detector.json", MODEL_FORMAT, description)

    @classmethod
    def load(cls, folder: Path) -> "Detector":
        stored = read_model(folder / "detector.json", MODEL_FORMAT)
        features = FEATURE_SETS[stored["feature_set"]]
        learners = {name: Learner.load(folder / f"{name}.npz", len(features.features)) for name in stored["learners"]}
        norms = {symbol: _load_norm(norm) for symbol, norm in stored["norms"].items()}
        signals = Signals(features, learners, norms, stored["compress"])
        scenarios = Scenarios.load(folder, stored["scenarios"]) if "scenarios" in stored else None
        budgets = stored.get("budgets", {})
        return cls(stored["detector"], signals, stored["threshold"], stored["trained_until"], scenarios, budgets)


def _budgets(spec: DetectorSpec, settings: AnomalySettings, feature_set: FeatureSet) -> dict[str, float]:
    """Share the budget out. With trades alone, the marks and the loops each get a budget of their own."""
    budget = budget_per_hour(settings, feature_set)
    if feature_set != LEVEL_1:
        return dict.fromkeys((*spec.members, LOOP), budget)
    rules = spec.rules(feature_set)
    shares = _SHARES | dict.fromkeys(spec.members, 1.0) if len(spec.members) == 1 else _SHARES
    shares = shares | {name: _SHARE_OF_LEVEL_1_RULES / len(rules) for name in rules}
    return {name: share * budget for name, share in shares.items()}


def _load_norm(stored: dict[str, Any]) -> Norm:
    order_scaling = Scaling(**stored["order_scaling"]) if stored["order_scaling"] else None
    rarities = {name: Rarity(*values) for name, values in stored["rarities"].items()}
    return Norm(Scaling(**stored["scaling"]), order_scaling, rarities)
