"""The detectors, each with the signals that it listens to."""

from typing import NamedTuple

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1, FeatureSet
from tickloom.models.anomaly.learners import NETWORK_OF


class Entry(NamedTuple):
    """``families`` are of rules; None is all of them."""

    title: str
    learned: tuple[str, ...] = ()
    families: tuple[str, ...] | None = ()

    @property
    def needs_torch(self) -> bool:
        return any(name in NETWORK_OF for name in self.learned)

    def signals(self, feature_set: FeatureSet) -> list[str]:
        rules = feature_set.rules.items()
        names = [
            *self.learned,
            *(name for name, rule in rules if self.families is None or rule.family in self.families),
        ]
        if not names or ("order_svm" in names and feature_set != LEVEL_1):
            raise NotEnoughDataError(f"{self.title} cannot work on {feature_set.name} features")
        return names


DETECTORS = {
    "rules": Entry("All rules", families=None),
    "combined": Entry("All rules with the Transformer", ("transformer",), None),
    "transformer": Entry("Transformer with SVM", ("transformer",)),
    "lstm": Entry("LSTM with SVM", ("lstm",)),
    "mlp": Entry("MLP with SVM", ("mlp",)),
    "svm": Entry("SVM alone", ("svm",)),
    "reconstruction": Entry("Transformer's reconstruction error", ("reconstruction",)),
    "order_svm": Entry("Order-level SVM", ("order_svm",)),
    "isolation_forest": Entry("Isolation forest", ("isolation_forest",)),
    "bursts": Entry("Rule: bursts", families=("bursts",)),
    "fast_cancels": Entry("Rule: fast cancels", families=("fast_cancels",)),
    "order_to_trade": Entry("Rule: order-to-trade ratio", families=("order_to_trade",)),
    "price_spikes": Entry("Rule: price spikes", families=("price_spikes",)),
    "layers": Entry("Rule: layers", families=("layers",)),
    "buying_rush": Entry("Rule: buying rush", families=("buying_rush",)),
    "random": Entry("Baseline: random", ("random",)),
}
