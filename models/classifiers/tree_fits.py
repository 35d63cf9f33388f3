"""Fit the tree models, each on one thread so that results never vary. A library is imported only when it is used."""

import numpy as np

from tickloom.models.classifiers import trees
from tickloom.models.classifiers.base import Sample, present
from tickloom.models.classifiers.trees import Trees
from tickloom.models.search import Parameters


def tree(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    from sklearn.tree import DecisionTreeClassifier

    model = DecisionTreeClassifier(**parameters, random_state=seed)
    return trees.from_sklearn([model.fit(sample.inputs[:, -1], sample.labels, sample.weights)])


def forest(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    """Beyond ``max_draws`` rows a tree takes much longer, and the forest gets no better."""
    from sklearn.ensemble import RandomForestClassifier

    shape = dict(parameters)
    most = shape.pop("max_draws")
    share = shape.pop("max_samples")
    draws = most if share * sample.weights.sum() > most else share
    model = RandomForestClassifier(**shape, max_samples=draws if shape["bootstrap"] else None, random_state=seed)
    return trees.from_sklearn(model.fit(sample.inputs[:, -1], sample.labels, sample.weights).estimators_)


def balanced_forest(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    """Give each tree its own draw of as many negatives as positives."""
    from sklearn.tree import DecisionTreeClassifier

    rng = np.random.default_rng(seed)
    shape = dict(parameters)
    classes = [np.flatnonzero(sample.labels == label) for label in (0, 1)]
    size = max(1, round(min(map(len, classes)) * shape.pop("max_samples")))
    grown = []
    for tree_seed in rng.integers(2**31, size=shape.pop("n_estimators")).tolist():
        rows = np.concatenate([rng.choice(class_rows, size) for class_rows in classes])
        model = DecisionTreeClassifier(**shape, random_state=tree_seed)
        grown.append(model.fit(sample.inputs[rows, -1], sample.labels[rows]))
    return trees.from_sklearn(grown)


def gradient_boosting(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    from sklearn.ensemble import GradientBoostingClassifier

    model = GradientBoostingClassifier(**parameters, random_state=seed)
    return trees.from_gradient_boosting(model.fit(present(sample.inputs), sample.labels, sample.weights))


def xgboost(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    from xgboost import XGBClassifier

    model = XGBClassifier(**parameters, base_score=0.5, random_state=seed, n_jobs=1)
    model.fit(sample.inputs[:, -1], sample.labels, sample_weight=sample.weights)
    return trees.from_xgboost(model.get_booster())


def lightgbm(sample: Sample, parameters: Parameters, seed: int) -> Trees:
    from lightgbm import LGBMClassifier

    model = LGBMClassifier(**parameters, subsample_freq=1, random_state=seed, n_jobs=1, verbose=-1, force_col_wise=True)
    return trees.from_lightgbm(model.fit(sample.inputs[:, -1], sample.labels, sample_weight=sample.weights).booster_)
