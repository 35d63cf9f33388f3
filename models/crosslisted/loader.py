"""The stored tree, and what ``mlflow.pyfunc.load_model`` calls. Registered models name this module."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.models.crosslisted.selection import Tree, selects
from tickloom.models.stored import read_model, write_model

MODEL_FORMAT = 1


class StockSelector:
    """Takes a pandas frame of each stock's means over the last period."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree

    def get_raw_model(self) -> Tree:
        """Return the tree behind MLflow's wrapper."""
        return self._tree

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Say which stocks to trade in the next period.

        Args:
            model_input: A row for each stock, with its means of ``selection.FEATURES`` over the last period. A null
                counts as 0.
            params: Not used; MLflow passes it.

        Returns:
            The boolean column ``selected``, with the index of ``model_input``.
        """
        selected = selects(self._tree, pl.from_pandas(model_input))
        return pd.DataFrame({"selected": selected.to_numpy()}, model_input.index)


def save(tree: Tree, folder: Path) -> None:
    write_model(folder / "tree.json", MODEL_FORMAT, {"tree": tree})


def _load_pyfunc(path: str) -> StockSelector:
    return StockSelector(read_model(Path(path) / "tree.json", MODEL_FORMAT)["tree"])
