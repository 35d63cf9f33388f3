"""A decision tree of depth two that says which stocks will pay in the next few days."""

import datetime
from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.crosslisted.columns import CONDITIONS

FEATURES = [*CONDITIONS, "trades_per_quote", "profit"]


class Tree(TypedDict):
    """A node: how many stocks reached it in training, and the share of them that paid. A leaf has no other key."""

    stocks: int
    share: float
    feature: NotRequired[str]
    threshold: NotRequired[float]
    below: NotRequired["Tree"]  # at or below the threshold
    above: NotRequired["Tree"]


class Hits(TypedDict):
    """How many stocks were tested, and how many of them each tree and each baseline called rightly."""

    stocks: int
    right: dict[str, int]


class SelectionFold(Hits):
    """One period: its tree, the stocks that it chose, and how right it was."""

    trained_on: str  # the last date that the tree saw
    dates: list[str]
    tree: Tree
    selected: list[str]


def fit_tree(rows: pl.DataFrame, paid: pl.Series) -> Tree:
    """Learn from each stock's FEATURES in one period whether it ``paid`` in the next."""
    from sklearn.tree import DecisionTreeClassifier

    fitted = DecisionTreeClassifier(max_depth=2, random_state=0).fit(_matrix(rows), paid.to_numpy())
    nodes = fitted.tree_

    def node(at: int) -> Tree:
        tree: Tree = {"stocks": int(nodes.n_node_samples[at]), "share": float(nodes.value[at, 0] @ fitted.classes_)}
        if nodes.children_left[at] >= 0:
            tree["feature"] = FEATURES[nodes.feature[at]]
            tree["threshold"] = float(nodes.threshold[at])
            tree["below"] = node(nodes.children_left[at])
            tree["above"] = node(nodes.children_right[at])
        return tree

    return node(0)


def _matrix(rows: pl.DataFrame) -> Floats:
    return rows.select(FEATURES).cast(pl.Float64).fill_null(0).to_numpy()


def selects(tree: Tree, rows: pl.DataFrame) -> pl.Series:
    """Choose the rows that end in a leaf where most stocks paid."""

    def leaf(node: Tree, row: Floats) -> Tree:
        while "feature" in node:
            value = row[FEATURES.index(node["feature"])]
            node = node["below"] if value <= node["threshold"] else node["above"]
        return node

    return pl.Series("selected", [leaf(tree, row)["share"] > 0.5 for row in _matrix(rows)], pl.Boolean)


def means_on(days: pl.DataFrame, dates: list[datetime.date]) -> pl.DataFrame:
    """Average each stock's FEATURES over some dates."""
    return days.filter(pl.col("date").is_in(dates)).group_by("stock").agg(pl.col(FEATURES).mean()).sort("stock")


def walk(days: pl.DataFrame, length: int) -> Iterator[SelectionFold]:
    """Take a row of FEATURES for each ``stock`` and ``date``, and yield a fold for each period from the third on.

    Its tree learns how the second last period foretold the last. The last fold may have no ``dates`` yet.
    """
    dates = sorted(days["date"].unique())
    for start in range(2 * length, len(dates) + 1, length):
        earlier = means_on(days, dates[start - 2 * length : start - length])
        last = means_on(days, dates[start - length : start])
        tested = means_on(days, dates[start : start + length])
        known = earlier.join(last.select("stock", paid=pl.col("profit") > 0), on="stock", maintain_order="left")
        if known.height:
            tree = fit_tree(known, known["paid"])
            yield {
                "trained_on": str(dates[start - 1]),
                "dates": [str(date) for date in dates[start : start + length]],
                "tree": tree,
                "selected": last.filter(selects(tree, last))["stock"].to_list(),
                **hits({"tree": tree}, last, tested),
            }


def right_calls(trees: dict[str, Tree], last: pl.DataFrame, tested: pl.DataFrame) -> dict[str, pl.Series]:
    """Say for each stock whether each tree and each baseline foretold rightly if it would pay."""
    rows = last.join(tested.select("stock", paid=pl.col("profit") > 0), on="stock", maintain_order="left")
    calls = {name: selects(tree, rows) for name, tree in trees.items()}
    calls |= {"as_before": rows["profit"] > 0, "all": pl.Series(np.ones(rows.height, bool))}
    return {name: will_pay == rows["paid"] for name, will_pay in calls.items()}


def hits(trees: dict[str, Tree], last: pl.DataFrame, tested: pl.DataFrame) -> Hits:
    """Count the right calls."""
    right = right_calls(trees, last, tested)
    return {"stocks": len(right["all"]), "right": {name: int(is_right.sum()) for name, is_right in right.items()}}
