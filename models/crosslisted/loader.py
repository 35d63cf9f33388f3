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
        return self._tree

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        return pd.DataFrame(
            {"selected": selects(self._tree, pl.from_pandas(model_input)).to_numpy()}, model_input.index
        )


def save(tree: Tree, folder: Path) -> None:
    write_model(folder / "tree.json", MODEL_FORMAT, {"tree": tree})


def _load_pyfunc(path: str) -> StockSelector:
    return StockSelector(read_model(Path(path) / "tree.json", MODEL_FORMAT)["tree"])
