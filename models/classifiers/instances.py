"""Models that score a row by its distances to training rows: the SVM and nearest neighbours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.classifiers.base import Fitted, Sample, present, sigmoid
from tickloom.models.classifiers.parametric import squash
from tickloom.models.search import Parameters

_DISTANCES_AT_ONCE = 2_000_000


def by_distances(rows: Floats, points: Floats, reduce: Callable[[Floats], Floats]) -> Floats:
    """Reduce each row's squared distances to all points, in bounded memory."""
    lengths = (points**2).sum(axis=1)
    step = max(1, _DISTANCES_AT_ONCE // len(points))
    blocks = (rows[start : start + step] for start in range(0, len(rows), step))
    reduced = [reduce((block**2).sum(axis=1)[:, None] - 2 * block @ points.T + lengths) for block in blocks]
    return np.concatenate([np.empty(0), *reduced])


@dataclass(frozen=True)
class Kernel(Fitted):
    """A Gaussian kernel machine whose margin is a log-odds."""

    kind = "kernel"
    points: Floats
    coefficients: Floats
    gamma: float
    intercept: float

    def predict(self, inputs: Array) -> Floats:
        margins = by_distances(present(inputs), self.points, lambda far: np.exp(-self.gamma * far) @ self.coefficients)
        return sigmoid(margins + self.intercept)


@dataclass(frozen=True)
class Neighbours(Fitted):
    """The weighted share of positives among a row's nearest training rows."""

    kind = "neighbours"
    points: Floats
    labels: Array
    weights: Floats
    neighbours: int

    def predict(self, inputs: Array) -> Floats:
        def vote(distances: Floats) -> Floats:
            nearest = np.argpartition(distances, self.neighbours - 1, axis=1)[:, : self.neighbours]
            shares: Floats = np.average(self.labels[nearest], axis=1, weights=self.weights[nearest])
            return shares

        return by_distances(present(inputs), self.points, vote)


def svm(sample: Sample, parameters: Parameters, seed: int) -> Kernel:
    """Fit an SVM with a Gaussian kernel, whose gamma is ``gamma_scale`` over the number of columns."""
    from sklearn.svm import SVC

    rows = present(sample.inputs)
    gamma = parameters["gamma_scale"] / rows.shape[1]
    model = SVC(C=parameters["C"], gamma=gamma, random_state=seed).fit(rows, sample.labels, sample.weights)
    points = model.support_vectors_
    coefficients = model.dual_coef_[0]
    slope, intercept = squash(by_distances(rows, points, lambda far: np.exp(-gamma * far) @ coefficients), sample)
    return Kernel(points, coefficients * slope, gamma, intercept)


def knn(sample: Sample, parameters: Parameters, seed: int) -> Neighbours:
    """Keep the sample, for its nearest neighbours to vote."""
    if parameters["n_neighbors"] < 1:
        raise ValueError("n_neighbors must be 1 or more")
    count = min(int(parameters["n_neighbors"]), len(sample.labels))
    return Neighbours(present(sample.inputs), sample.labels, sample.weights, count)
