"""A user's outlier estimator as a detector's signal, and the settings that carry it to the workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import Field, InstanceOf

from tickloom.code import pickling
from tickloom.code.blame import Place, blamed
from tickloom.compiled import Array, Floats
from tickloom.models import estimators
from tickloom.models.estimators import Estimator, UserEstimator
from tickloom.settings import AnomalySettings


class _Extended(AnomalySettings):
    detectors: dict[str, InstanceOf[UserEstimator]] = Field(default_factory=dict, exclude=True)


def with_detectors(settings: AnomalySettings, detectors: Mapping[str, UserEstimator]) -> AnomalySettings:
    return _Extended.model_construct(settings.model_fields_set, **dict(settings), detectors=dict(detectors))


def detectors_of(settings: AnomalySettings) -> Mapping[str, UserEstimator]:
    return settings.detectors if isinstance(settings, _Extended) else {}


@dataclass(frozen=True)
class Outliers:
    """``pickled`` holds the estimator's bytes. Its scores in training had this ``mean`` and ``deviation``."""

    pickled: Array
    mean: float
    deviation: float
    file: str

    @classmethod
    def fit(cls, name: str, added: UserEstimator, points: Array, seed: int) -> "Outliers":
        with blamed(added.place, f"the detector {name}"), estimators.seeded(seed, added.libraries):
            estimator = added.copy({}, seed)
            estimator.fit(points)
            scores = _unusualness(estimator, points)
            pickled = np.frombuffer(pickling.pickled(estimator), np.uint8)
        return cls(pickled, float(scores.mean()), float(scores.std()) or 1.0, added.place.file)

    @cached_property
    def _estimator(self) -> Estimator:
        return estimators.unpickled(self.pickled.tobytes())

    def score(self, points: Array) -> Floats:
        """Give each point its distance from the usual score, in deviations."""
        with blamed(Place(str(self.file)), "an added detector"):
            return (_unusualness(self._estimator, points) - self.mean) / self.deviation


def _unusualness(estimator: Estimator, points: Array) -> Floats:
    usualness = estimator.score_samples if hasattr(estimator, "score_samples") else estimator.decision_function
    return -estimators.as_scores(usualness(points), len(points))
