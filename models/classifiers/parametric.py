"""Linear models and naive Bayes."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.classifiers.base import Fitted, Sample, present, sigmoid
from tickloom.models.search import Parameters


@dataclass(frozen=True)
class Linear(Fitted):
    """A linear model whose margin is a log-odds."""

    kind = "linear"
    weights: Floats
    intercept: float

    def predict(self, inputs: Array) -> Floats:
        return sigmoid(present(inputs) @ self.weights + self.intercept)


@dataclass(frozen=True)
class NaiveBayes(Fitted):
    """Arrays are by class, then column."""

    kind = "naive_bayes"
    means: Floats
    variances: Floats
    priors: Floats

    def predict(self, inputs: Array) -> Floats:
        distances = (present(inputs)[:, None] - self.means) ** 2 / self.variances + np.log(self.variances)
        likelihoods = np.log(self.priors) - distances.sum(axis=2) / 2
        return sigmoid(likelihoods[:, 1] - likelihoods[:, 0])


def squash(margins: Floats, sample: Sample) -> tuple[float, float]:
    """Return the slope and intercept that turn a classifier's margins on its sample into log-odds."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression().fit(margins[:, None], sample.labels, sample.weights)
    return float(model.coef_[0, 0]), float(model.intercept_[0])


def _fit(model: Any, sample: Sample) -> Linear:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # collinear features converge slowly, long after the scores have settled
        model.fit(present(sample.inputs), sample.labels, sample_weight=sample.weights)
    return Linear(model.coef_[0], float(model.intercept_[0]))


def logit(sample: Sample, parameters: Parameters, seed: int) -> Linear:
    """Fit with no penalty, or with a ridge penalty if the parameters have ``C``."""
    from sklearn.linear_model import LogisticRegression

    return _fit(LogisticRegression(**{"C": np.inf} | parameters), sample)


def lasso(sample: Sample, parameters: Parameters, seed: int) -> Linear:
    """Fit a logit with an L1 penalty."""
    from sklearn.linear_model import LogisticRegression

    return _fit(LogisticRegression(**parameters, l1_ratio=1, solver="liblinear", random_state=seed), sample)


def sgd(sample: Sample, parameters: Parameters, seed: int) -> Linear:
    """Fit a logit by stochastic gradient descent."""
    from sklearn.linear_model import SGDClassifier

    return _fit(SGDClassifier(**parameters, loss="log_loss", random_state=seed), sample)


def perceptron(sample: Sample, parameters: Parameters, seed: int) -> Linear:
    """Fit a perceptron, and scale its margins to log-odds."""
    from sklearn.linear_model import Perceptron

    line = _fit(Perceptron(**parameters, penalty="l2", random_state=seed), sample)
    slope, intercept = squash(present(sample.inputs) @ line.weights, sample)
    return Linear(line.weights * slope, intercept)


def naive_bayes(sample: Sample, parameters: Parameters, seed: int) -> NaiveBayes:
    from sklearn.naive_bayes import GaussianNB

    model = GaussianNB(**parameters).fit(present(sample.inputs), sample.labels, sample.weights)
    return NaiveBayes(model.theta_, model.var_, model.class_prior_)
