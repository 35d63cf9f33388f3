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
        """Return the models behind MLflow's wrapper, by side."""
        return self._models

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Forecast the direction of the lagger's next cluster.

        Args:
            model_input: A row for each cluster, with its ``side`` (``bid``, ``ask`` or ``mid``) and the sums of the
                last clusters of both series: ``leader_1``, ``lagger_1`` and so on, for each of the model's lags.
            params: Not used; MLflow passes it.

        Returns:
            The columns ``signal``, ``p_down`` and ``p_up``, with the index of ``model_input``. The signal is the
            likeliest direction (-1, 0 or 1) if its probability reaches the model's threshold, and otherwise 0.

        Raises:
            TickloomError: If a row's side has no model.
        """
        rows = pl.from_pandas(model_input).with_row_index("_row")
        if not rows["side"].is_in(list(self._models)).fill_null(False).all():
            raise TickloomError(f"side must be one of {', '.join(self._models)}")
        sides = ((rows.filter(side=side), model) for side, model in self._models.items())
        scored = pl.concat(model.predict(clusters).with_columns(clusters["_row"]) for clusters, model in sides)
        return scored.sort("_row").drop("_row").to_pandas().set_axis(model_input.index)


def save(models: dict[str, Adlmlr], folder: Path) -> None:
    sides = {side: dataclasses.asdict(model) for side, model in models.items()}
    write_model(folder / "adlmlr.json", MODEL_FORMAT, {"sides": sides})


def _load_pyfunc(path: str) -> ClusterScorer:
    stored = read_model(Path(path) / "adlmlr.json", MODEL_FORMAT)
    return ClusterScorer({side: Adlmlr(**fields) for side, fields in stored["sides"].items()})
