"""The classifiers: a spec for each, with its parameters and the ranges that tuning searches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from tickloom.models.classifiers import foreign, instances, markov, networks, parametric, tree_fits, trees
from tickloom.models.classifiers.base import Fitted, Sample
from tickloom.models.estimators import UserEstimator
from tickloom.models.search import Parameters, Ranges

SEQUENCE_STEPS = 6
KINDS: dict[str, type[Fitted]] = {
    kind.kind: kind
    for kind in (
        trees.Trees,
        parametric.Linear,
        parametric.NaiveBayes,
        instances.Kernel,
        instances.Neighbours,
        markov.Markov,
        networks.Network,
        foreign.Foreign,
    )
}


class Range(NamedTuple):
    """Whole numbers if both ends are. A range that spans more than tenfold is searched on a log scale."""

    low: float
    high: float


@dataclass(frozen=True)
class ClassifierSpec:
    """``paper`` overrides ``defaults`` in the paper's profile."""

    title: str
    fit: Callable[[Sample, Parameters, int], Fitted]
    defaults: Parameters
    space: Ranges = field(default_factory=dict)
    paper: Parameters = field(default_factory=dict)
    steps: int = 1  # how many of a sample's steps it reads
    balances_itself: bool = False  # it wants every negative, and draws 1:1 on its own
    needs_torch: bool = False
    digest: str = ""  # of a user's estimator
    libraries: tuple[str, ...] = ()  # that a user's estimator needs, to be loaded


def spec_of(name: str, added: UserEstimator, ranges: Ranges) -> ClassifierSpec:
    """Describe a user's estimator."""
    fit = partial(foreign.fit_foreign, name, added)
    libraries = ("cloudpickle", *added.libraries)
    return ClassifierSpec(name, fit, foreign.defaults_of(added), ranges, digest=added.digest, libraries=libraries)


def _network(title: str, cell: str, steps: int, paper: Parameters) -> ClassifierSpec:
    return ClassifierSpec(
        title,
        partial(networks.network, cell),
        {"hidden": 24, "layers": 1, "learning_rate": 0.003, "weight_decay": 0.1, "epochs": 30},
        {
            "hidden": Range(8, 96),
            "layers": Range(1, 3),
            "learning_rate": Range(3e-4, 0.02),
            "weight_decay": Range(1e-3, 3.0),
        },
        paper,
        steps,
        needs_torch=True,
    )


_FOREST = {
    "n_estimators": 150,
    "max_depth": 64,
    "min_samples_split": 2,
    "min_samples_leaf": 10,
    "max_features": "sqrt",
    "max_samples": 0.5,
}
_PAPER_FOREST = {
    "n_estimators": 600,
    "max_depth": 41,
    "min_samples_split": 5,
    "min_samples_leaf": 1,
    "max_samples": 1.0,
}
_FOREST_SPACE = {"max_depth": Range(3, 64), "min_samples_leaf": Range(1, 100), "max_samples": Range(0.2, 1.0)}
_BOOSTING = {"n_estimators": 120, "learning_rate": 0.04, "max_depth": 3, "subsample": 0.8}
_BOOSTING_SPACE = {
    "n_estimators": Range(30, 400),
    "learning_rate": Range(0.005, 0.3),
    "max_depth": Range(1, 8),
    "subsample": Range(0.4, 1.0),
}
_BINNED = _BOOSTING | {"colsample_bytree": 0.5, "max_bin": 64}
_BINNED_SPACE = _BOOSTING_SPACE | {"colsample_bytree": Range(0.2, 1.0)}
_PENALTY = {"C": Range(1e-4, 10.0)}

CLASSIFIERS = {
    "logit": ClassifierSpec("Logistic regression", parametric.logit, {"max_iter": 300}),
    "lasso": ClassifierSpec("Logistic, lasso", parametric.lasso, {"C": 0.05}, _PENALTY),
    "ridge": ClassifierSpec("Logistic, ridge", parametric.logit, {"C": 0.01, "max_iter": 300}, _PENALTY),
    "svm": ClassifierSpec(
        "SVM", instances.svm, {"C": 0.5, "gamma_scale": 1.0}, {"C": Range(0.02, 30.0), "gamma_scale": Range(0.03, 5.0)}
    ),
    "knn": ClassifierSpec("Nearest neighbours", instances.knn, {"n_neighbors": 25}, {"n_neighbors": Range(3, 300)}),
    "naive_bayes": ClassifierSpec(
        "Naive Bayes", parametric.naive_bayes, {"var_smoothing": 1e-3}, {"var_smoothing": Range(1e-6, 10.0)}
    ),
    "sgd": ClassifierSpec("SGD", parametric.sgd, {"alpha": 0.01}, {"alpha": Range(1e-5, 3.0)}),
    "tree": ClassifierSpec(
        "Decision tree",
        tree_fits.tree,
        {"max_depth": 5, "min_samples_leaf": 3},
        {"max_depth": Range(1, 10), "min_samples_leaf": Range(1, 200)},
    ),
    "forest": ClassifierSpec(
        "Random forest",
        tree_fits.forest,
        _FOREST | {"bootstrap": True, "max_draws": 4000},
        _FOREST_SPACE,
        _PAPER_FOREST | {"bootstrap": False},
    ),
    "balanced_forest": ClassifierSpec(
        "Balanced forest", tree_fits.balanced_forest, _FOREST, _FOREST_SPACE, _PAPER_FOREST, balances_itself=True
    ),
    "gradient_boosting": ClassifierSpec(
        "Gradient boosting",
        tree_fits.gradient_boosting,
        _BOOSTING | {"max_features": "sqrt", "min_samples_leaf": 10},
        _BOOSTING_SPACE,
    ),
    "xgboost": ClassifierSpec(
        "XGBoost",
        tree_fits.xgboost,
        _BINNED | {"min_child_weight": 5, "gamma": 0.0, "scale_pos_weight": 1.0},
        _BINNED_SPACE | {"min_child_weight": Range(1, 50)},
        {
            "n_estimators": 500,
            "learning_rate": 0.01,
            "max_depth": 10,
            "min_child_weight": 1,
            "gamma": 0.1,
            "colsample_bytree": 0.8,
            "scale_pos_weight": 1.5,
            "max_bin": 256,
        },
    ),
    "lightgbm": ClassifierSpec(
        "LightGBM",
        tree_fits.lightgbm,
        _BINNED | {"min_child_samples": 20, "num_leaves": 31},
        _BINNED_SPACE | {"min_child_samples": Range(5, 200)},
    ),
    "perceptron": ClassifierSpec("Perceptron", parametric.perceptron, {"alpha": 1e-4}, {"alpha": Range(1e-7, 0.01)}),
    "mlp": _network("Multilayer perceptron", "mlp", 1, {}),
    "lstm": _network("LSTM", "lstm", SEQUENCE_STEPS, {"layers": 5}),
    "gru": _network("GRU", "gru", SEQUENCE_STEPS, {}),
    "markov": ClassifierSpec(
        "Adaptive Markov",
        markov.markov,
        {"columns": 2, "half_life": 0.5, "prior_rows": 20.0},
        {"columns": Range(1, 4), "half_life": Range(0.05, 5.0), "prior_rows": Range(1.0, 300.0)},
        steps=2,
    ),
}
