"""The stored model, and what ``mlflow.pyfunc.load_model`` calls. Registered models name this module."""

import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.errors import TickloomError
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.stored import read_model, write_model

MODEL_FORMAT = 1


class ClusterScorer:
    """Scores a pandas frame of clusters with the model of each row's ``side``."""

    def __init__(self, models: dict[str, Adlmlr]) -> None:
        self._models = models

    def get_raw_model(self) -> dict[str, Adlmlr]:
        return self._models

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return each row's ``signal``, ``p_down`` and ``p_up``."""
        rows = pl.from_pandas(model_input).with_row_index("_row")
        if not rows["side"].is_in(list(self._models)).fill_null(False).all():
            raise TickloomError(f"side must be one of {', '.join(self._models)}")
        sides = ((rows.filter(side=side), model) for side, model in self._models.items())
        scored = pl.concat(model.predict(own).with_columns(own["_row"]) for own, model in sides)
        return scored.sort("_row").drop("_row").to_pandas().set_axis(model_input.index)


def save(models: dict[str, Adlmlr], folder: Path) -> None:
    sides = {side: dataclasses.asdict(model) for side, model in models.items()}
    write_model(folder / "adlmlr.json", MODEL_FORMAT, {"sides": sides})


def _load_pyfunc(path: str) -> ClusterScorer:
    stored = read_model(Path(path) / "adlmlr.json", MODEL_FORMAT)
    return ClusterScorer({side: Adlmlr(**own) for side, own in stored["sides"].items()})
