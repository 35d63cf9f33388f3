"""One-class models of points. Libraries fit them; they are kept and scored as plain arrays."""

from dataclasses import dataclass

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.classifiers.instances import by_distances
from tickloom.models.classifiers.trees import Trees, from_isolation_forest


@dataclass(frozen=True)
class OneClassSvm:
    """A one-class SVM's support vectors, their coefficients, its kernel's gamma and its offset."""

    points: Array
    coefficients: Floats
    gamma: float
    rho: float

    @classmethod
    def fit(cls, points: Array, sharpness: float) -> "OneClassSvm":
        """Fit with a Gaussian kernel whose gamma is ``sharpness`` over the points' total variance."""
        from sklearn.svm import OneClassSVM

        gamma = sharpness / (points.shape[1] * (float(points.var()) or 1.0))
        model = OneClassSVM(gamma=gamma).fit(points)
        return cls(model.support_vectors_.astype(np.float32), model.dual_coef_[0], gamma, float(-model.intercept_[0]))

    def score(self, points: Array) -> Floats:
        """Return ln rho less the log of the kernel sum. It orders as the dissimilarity does, and never levels off."""

        def log_sum(distances: Array) -> Floats:
            nearest = distances.min(axis=1)
            # The floor spares the processor numbers that are too small to matter.
            kernel = np.exp(np.maximum(np.float32(self.gamma) * (nearest[:, None] - distances), -60))
            sums: Floats = np.log(kernel @ self.coefficients.astype(np.float32)) - self.gamma * nearest.astype(float)
            return sums

        scores: Floats = np.log(self.rho) - by_distances(points.astype(np.float32), self.points, log_sum)
        return scores


@dataclass(frozen=True)
class IsolationForest:
    """An isolation forest in the layout of ``Trees``."""

    roots: Array
    nodes: Array

    @classmethod
    def fit(cls, points: Array, seed: int) -> "IsolationForest":
        from sklearn import ensemble

        trees = from_isolation_forest(ensemble.IsolationForest(random_state=seed).fit(points))
        return cls(trees.roots, trees.nodes)

    @property
    def trees(self) -> Trees:
        return Trees(self.roots, self.nodes, is_boosted=False, offset=0.0)

    def score(self, points: Array) -> Floats:
        """Return the negated mean depth at which the trees isolate each point."""
        return -self.trees.predict(points[:, None])
