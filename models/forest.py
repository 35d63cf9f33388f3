"""A fitted random forest as plain arrays. Unlike a pickle they run no code and outlive library upgrades."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tickloom.compiled import Array, Floats, Ints, compiled
from tickloom.errors import TickloomError

_NODE = np.dtype(
    [("feature", "<i4"), ("left", "<i4"), ("right", "<i4"), ("missing", "<i4"), ("threshold", "<f8"), ("share", "<f8")]
)


class Forest(NamedTuple):
    """The nodes of all trees. A leaf has feature -1, and its ``share`` of positives."""

    roots: Ints
    nodes: Array

    @classmethod
    def from_sklearn(cls, classifier: Any) -> "Forest":
        trees = [estimator.tree_ for estimator in classifier.estimators_]
        bounds = np.cumsum([0, *(tree.node_count for tree in trees)])
        nodes = np.zeros(bounds[-1], _NODE)
        for tree, root in zip(trees, bounds, strict=False):
            own = nodes[root : root + tree.node_count]
            own["feature"], own["threshold"] = np.maximum(tree.feature, -1), tree.threshold
            own["left"], own["right"] = tree.children_left + root, tree.children_right + root
            own["missing"] = np.where(tree.missing_go_to_left, own["left"], own["right"])
            own["share"] = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1)
        return cls(bounds[:-1], nodes)

    def predict(self, inputs: Array) -> Floats:
        """Return the mean share of positives for each row."""
        return _predict(self.roots, self.nodes, np.ascontiguousarray(inputs, np.float32))

    def save(self, path: Path) -> None:
        np.savez_compressed(path, roots=self.roots, nodes=self.nodes)

    @classmethod
    def load(cls, path: Path, width: int) -> "Forest":
        """Read a forest over ``width`` inputs, checking every index because compiled code will not."""
        with np.load(path, allow_pickle=False) as arrays:
            forest = cls(arrays["roots"], arrays["nodes"].astype(_NODE))
        branches = np.flatnonzero(forest.nodes["feature"] >= 0)
        children = np.stack([forest.nodes[name][branches] for name in ("left", "right", "missing")])
        indices = np.concatenate([forest.roots, children.ravel()])
        in_range = ((indices >= 0) & (indices < len(forest.nodes))).all() and (forest.nodes["feature"] < width).all()
        if not in_range or (children <= branches).any():
            raise TickloomError(f"{path}: the forest is damaged")
        return forest


@compiled
def _predict(roots: Ints, nodes: Array, inputs: Array) -> Floats:
    total = np.zeros(len(inputs))
    for root in roots:
        for row in range(len(inputs)):
            node = nodes[root]
            while node.feature >= 0:
                value = inputs[row, node.feature]
                node = nodes[node.missing if np.isnan(value) else node.left if value <= node.threshold else node.right]
            total[row] += node.share
    return total / len(roots)
