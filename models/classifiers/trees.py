"""Every library's trees in one layout, which scores a single row in microseconds."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickloom.compiled import Array, Floats, Ints, Record, compiled, inner
from tickloom.models.classifiers.base import Fitted, sigmoid

# A leaf has feature -1 and holds its value in ``threshold``. A row goes left if it is at or below the threshold.
NODE = np.dtype([("feature", "<i4"), ("left", "<i4"), ("right", "<i4"), ("missing", "<i4"), ("threshold", "<f8")])
_CHILDREN = ("left", "right", "missing")
_ROWS_A_BLOCK = 2048  # which stay in the processor's cache for all trees


@dataclass(frozen=True)
class Trees(Fitted):
    """Averaged trees, or boosted ones whose sum with ``offset`` is a log-odds."""

    kind = "trees"
    roots: Ints
    nodes: Array
    is_boosted: bool
    offset: float

    @classmethod
    def join(cls, trees: Iterable[Array], offset: float | None = None) -> "Trees":
        """Put trees of NODE into one array. They are boosted if there is an ``offset``."""
        parts = list(trees)
        sizes = [len(tree) for tree in parts]
        roots = np.cumsum([0, *sizes[:-1]])
        nodes = np.concatenate(parts)
        for child in _CHILDREN:
            nodes[child] += np.repeat(roots, sizes)
        return cls(roots, nodes, offset is not None, offset or 0.0)

    def predict(self, inputs: Array) -> Floats:
        total = _sum_leaves(self.roots, self.nodes, np.ascontiguousarray(inputs[:, -1], np.float32))
        return sigmoid(total + self.offset) if self.is_boosted else total / len(self.roots)

    def is_sound(self, width: int) -> bool:
        """Compiled code checks no index."""
        branches = np.flatnonzero(self.nodes["feature"] >= 0)
        children = np.stack([self.nodes[name][branches] for name in _CHILDREN])
        indices = np.concatenate([self.roots, children.ravel()])
        in_range = ((indices >= 0) & (indices < len(self.nodes))).all() and (self.nodes["feature"] < width).all()
        return bool(in_range and (children > branches).all())


@compiled
def _sum_leaves(roots: Ints, nodes: Array, inputs: Array) -> Floats:
    total = np.zeros(len(inputs))
    size = min(len(inputs), _ROWS_A_BLOCK)
    columns = np.empty((inputs.shape[1], size), np.float32)
    rows = np.empty((2, size), np.uint32)
    waiting = np.empty((size, 3), np.int64)  # each has a row of its own at least
    for start in range(0, len(inputs), _ROWS_A_BLOCK):
        block = inputs[start : start + _ROWS_A_BLOCK]
        for row in range(len(block)):
            rows[0, row] = row
            for feature in range(len(columns)):
                columns[feature, row] = block[row, feature]
        for root in roots:
            _add_leaves(nodes, root, columns, rows[0, : len(block)], rows[1], waiting, total[start:])
    return total


@inner
def _add_leaves(nodes: Array, at: int, columns: Array, rows: Array, spare: Array, waiting: Ints, total: Floats) -> None:
    """Take rows down a tree together. ``waiting`` lists nodes yet to visit, with the start and stop of their rows."""
    start = count = 0
    stop = len(rows)
    while True:
        node = nodes[at]
        if node.feature < 0:
            for place in range(start, stop):
                total[rows[place]] += node.threshold
            if not count:
                return
            count -= 1
            at, start, stop = waiting[count, 0], waiting[count, 1], waiting[count, 2]
            continue
        middle = start + _split(rows[start:stop], spare, columns[node.feature], node)
        if start < middle < stop:
            waiting[count, 0], waiting[count, 1], waiting[count, 2] = node.right, middle, stop
            count += 1
            stop = middle
        at = node.left if start < middle else node.right


@inner
def _split(rows: Array, spare: Array, values: Array, node: Record) -> int:
    """Put the rows that go left first, and count them. There is no branch for the processor to guess."""
    threshold = node.threshold
    missing_goes_left = node.missing == node.left
    lefts = rights = np.uint64(0)
    for row in rows:
        value = values[row]
        goes_left = (value <= threshold) | (np.isnan(value) & missing_goes_left)
        rows[lefts] = spare[rights] = row
        lefts += np.uint64(goes_left)
        rights += np.uint64(not goes_left)
    for place in range(rights):
        rows[lefts + np.uint64(place)] = spare[place]
    return int(lefts)


def _tree(feature: Any, left: Any, right: Any, threshold: Any, value: Any, missing_goes_left: Any) -> Array:
    nodes = np.zeros(len(feature), NODE)
    is_leaf = np.asarray(left) < 0
    nodes["feature"] = np.where(is_leaf, -1, feature)
    nodes["threshold"] = np.where(is_leaf, value, threshold)
    nodes["left"] = left
    nodes["right"] = right
    nodes["missing"] = np.where(missing_goes_left, left, right)
    return nodes


def from_sklearn(estimators: Iterable[Any]) -> Trees:
    """Average scikit-learn's classification trees."""
    return Trees.join(
        _tree(
            tree.feature,
            tree.children_left,
            tree.children_right,
            tree.threshold,
            tree.value[:, 0, -1] / tree.value[:, 0].sum(axis=1),
            tree.missing_go_to_left,
        )
        for tree in (estimator.tree_ for estimator in estimators)
    )


def from_isolation_forest(model: Any) -> Trees:
    """Convert an IsolationForest, so that a leaf holds its depth plus the depth that its points would still need."""

    def convert(tree: Any) -> Array:
        left = tree.n_node_samples - 1
        further = np.where(left > 1, 2 * (np.log(np.maximum(left, 1)) + np.euler_gamma - left / (left + 1)), left)
        depths = tree.compute_node_depths() - 1 + further
        return _tree(tree.feature, tree.children_left, tree.children_right, tree.threshold, depths, True)

    return Trees.join(convert(estimator.tree_) for estimator in model.estimators_)


def from_gradient_boosting(model: Any) -> Trees:
    """Convert a GradientBoostingClassifier that was fitted with zeros for what is missing."""
    trees = (
        _tree(
            tree.feature,
            tree.children_left,
            tree.children_right,
            tree.threshold,
            tree.value[:, 0, 0] * model.learning_rate,
            tree.threshold >= 0,
        )
        for tree in (stage[0].tree_ for stage in model.estimators_)
    )
    return Trees.join(trees, float(np.diff(np.log(model.init_.class_prior_))[0]))


def from_xgboost(booster: Any) -> Trees:
    """Convert a booster whose base score is one half."""

    def convert(tree: dict[str, Any]) -> Array:
        conditions = np.array(tree["split_conditions"], np.float32)
        at_most = np.nextafter(conditions, np.float32(-np.inf))  # XGBoost goes left when strictly below
        children = tree["left_children"], tree["right_children"]
        return _tree(tree["split_indices"], *children, at_most, conditions, tree["default_left"])

    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    return Trees.join(map(convert, model["trees"]), 0.0)


def from_lightgbm(booster: Any) -> Trees:
    """Convert a booster, numbering each tree's nodes breadth first."""

    def convert(root: dict[str, Any]) -> Array:
        queue = [root]
        rows = []
        for node in queue:
            if "leaf_value" in node:
                rows.append((-1, -1, -1, 0.0, node["leaf_value"], False))
                continue
            # A column with nothing missing in training reads what is missing later as zero.
            goes_left = node["default_left"] if node["missing_type"] == "NaN" else node["threshold"] >= 0
            rows.append((node["split_feature"], len(queue), len(queue) + 1, node["threshold"], 0.0, goes_left))
            queue += [node["left_child"], node["right_child"]]
        return _tree(*zip(*rows, strict=True))

    return Trees.join((convert(tree["tree_structure"]) for tree in booster.dump_model()["tree_info"]), 0.0)
