"""The detectors, each with the signals that it listens to."""

from typing import NamedTuple

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1, FeatureSet
from tickloom.models.anomaly.learners import NETWORK_OF


class DetectorSpec(NamedTuple):
    """``families`` are of rules; None is all of them."""

    title: str
    learned: tuple[str, ...] = ()
    families: tuple[str, ...] | None = ()

    @property
    def needs_torch(self) -> bool:
        return any(name in NETWORK_OF for name in self.learned)

    def signals(self, feature_set: FeatureSet) -> list[str]:
        """Name the learned signals and the rules that it listens to, and refuse features that it cannot work on."""
        rules = feature_set.rules.items()
        names = [
            *self.learned,
            *(name for name, rule in rules if self.families is None or rule.family in self.families),
        ]
        if not names or ("order_svm" in names and feature_set != LEVEL_1):
            raise NotEnoughDataError(f"{self.title} cannot work on {feature_set.name} features")
        return names


DETECTORS = {
    "rules": DetectorSpec("All rules", families=None),
    "combined": DetectorSpec("All rules with the Transformer", ("transformer",), None),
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
