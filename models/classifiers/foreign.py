"""A user's scikit-learn-compatible classifier among ours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickloom.code import pickling
from tickloom.code.blame import Place, blamed
from tickloom.compiled import Array, Floats
from tickloom.models import estimators
from tickloom.models.classifiers.base import Fitted, Sample, present, sigmoid
from tickloom.models.estimators import Estimator, UserEstimator
from tickloom.models.search import Parameters


@dataclass(frozen=True)
class Foreign(Fitted):
    """``pickled`` holds the estimator's bytes. ``platt`` is empty unless it gives only margins."""

    kind = "foreign"
    pickled: Array
    platt: Floats
    source: str

    @cached_property
    def _estimator(self) -> Estimator:
        return estimators.unpickled(self.pickled.tobytes())

    def predict(self, inputs: Array) -> Floats:
        if not len(inputs):
            return np.empty(0)
        with blamed(Place(str(self.source)), "an added model"):
            if not len(self.platt):
                return estimators.positive_chances(self._estimator, present(inputs), len(inputs))
            margins = estimators.as_scores(self._estimator.decision_function(present(inputs)), len(inputs))
        return sigmoid(self.platt[0] * margins + self.platt[1])


def fit_foreign(name: str, added: UserEstimator, sample: Sample, parameters: Parameters, seed: int) -> Foreign:
    """Of the ``parameters``, only those are set that differ from the estimator's."""
    inputs = present(sample.inputs)
    defaults = defaults_of(added)
    with blamed(added.place, f"the model {name}"), estimators.seeded(seed, added.libraries):
        estimator = added.copy({key: value for key, value in parameters.items() if value != defaults.get(key)}, seed)
        if (sample.weights == 1).all():
            estimator.fit(inputs, sample.labels)
        else:
            estimator.fit(inputs, sample.labels, **{_weight_keyword(estimator): sample.weights})
        platt: list[float] = []
        if not hasattr(estimator, "predict_proba"):
            margins = estimators.as_scores(estimator.decision_function(inputs), len(inputs))
            platt = estimators.platt_line(margins, sample.labels)
        return Foreign(np.frombuffer(pickling.pickled(estimator), np.uint8), np.array(platt), added.place.file)


def defaults_of(added: UserEstimator) -> Parameters:
    """Return the parameters that settings can change."""
    parameters = estimators.parameters_of(added.template).items()
    return {key: value for key, value in parameters if isinstance(value, int | float | str | None)}


def _weight_keyword(estimator: Estimator) -> str:
    """A pipeline hands a keyword to the step that it names."""
    if steps := getattr(estimator, "steps", None):
        return f"{steps[-1][0]}__sample_weight"
    return "sample_weight"
