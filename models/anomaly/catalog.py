"""The detectors, each with the signals that it listens to."""

from typing import NamedTuple

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1, FeatureSet
from tickloom.models.anomaly.learners import NETWORK_OF
from tickloom.models.anomaly.scenarios.members import LEARNER, RULES
from tickloom.models.deep import has_torch


class DetectorSpec(NamedTuple):
    """``learned`` and ``families`` of rules, None being all, read the top of the book. ``members`` read patterns.

    With ``members``, a network is left out if it cannot be used.
    """

    title: str
    learned: tuple[str, ...] = ()
    families: tuple[str, ...] | None = ()
    members: tuple[str, ...] = ()

    @property
    def needs_torch(self) -> bool:
        return not self.members and any(name in NETWORK_OF for name in self.learned)

    def learners(self, feature_set: FeatureSet) -> tuple[str, ...]:
        """Name the learned signals to fit. On trades alone, the rules do better without a network."""
        return self.learned if not self.members or (has_torch() and feature_set == LEVEL_1) else ()

    def rules(self, feature_set: FeatureSet) -> list[str]:
        return [
            name for name, rule in feature_set.rules.items() if self.families is None or rule.family in self.families
        ]

    def check(self, feature_set: FeatureSet) -> None:
        """Refuse features that it cannot work on."""
        needs_a_book = "order_svm" in self.learned or not (self.learned or self.rules(feature_set))
        if needs_a_book and not (feature_set == LEVEL_1 and (self.learned or self.members)):
            raise NotEnoughDataError(f"{self.title} cannot work on {feature_set.name} features")


DETECTORS = {
    "combined": DetectorSpec("Combined", ("transformer",), None, (RULES, LEARNER)),
    RULES: DetectorSpec("Scenario rules", members=(RULES,)),
    LEARNER: DetectorSpec("LightGBM against injected frauds", members=(LEARNER,)),
    "rules": DetectorSpec("All level-1 rules", families=None),
    "transformer": DetectorSpec("Transformer with SVM", ("transformer",)),
    "lstm": DetectorSpec("LSTM with SVM", ("lstm",)),
    "mlp": DetectorSpec("MLP with SVM", ("mlp",)),
    "svm": DetectorSpec("SVM alone", ("svm",)),
    "reconstruction": DetectorSpec("Transformer's reconstruction error", ("reconstruction",)),
    "order_svm": DetectorSpec("Order-level SVM", ("order_svm",)),
    "isolation_forest": DetectorSpec("Isolation forest", ("isolation_forest",)),
    "bursts": DetectorSpec("Rule: bursts", families=("bursts",)),
    "fast_cancels": DetectorSpec("Rule: fast cancels", families=("fast_cancels",)),
    "order_to_trade": DetectorSpec("Rule: order-to-trade ratio", families=("order_to_trade",)),
    "price_spikes": DetectorSpec("Rule: price spikes", families=("price_spikes",)),
    "layers": DetectorSpec("Rule: layers", families=("layers",)),
    "buying_rush": DetectorSpec("Rule: buying rush", families=("buying_rush",)),
    "random": DetectorSpec("Baseline: random", ("random",)),
}


def spec_of(name: str) -> DetectorSpec:
    """A detector that a user has added has one learned signal, of its own name."""
    return DETECTORS.get(name) or DetectorSpec(name, (name,))
