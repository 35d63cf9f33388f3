"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from tickloom.models.user.predictor import Predictor


class StudyScorer:
    """Scores a pandas frame of a study's features."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    def get_raw_model(self) -> Predictor:
        return self._predictor

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Forecast each row.

        Args:
            model_input: Rows of the view ``features_NAME``.
            params: Not used.

        Returns:
            The column ``prediction``, with NaN for a row that the model cannot take.
        """
        values = model_input[list(self._predictor.columns)].to_numpy(np.float64, na_value=np.nan)
        rows = pl.DataFrame(np.where(np.isfinite(values), values, np.nan), list(self._predictor.columns), orient="row")
        usable = self._predictor.usable(rows.fill_nan(None).with_row_index("seq"))
        predictions = np.full(rows.height, np.nan)
        predictions[usable["seq"].to_numpy()] = self._predictor.predict(usable)
        return pd.DataFrame({"prediction": predictions}, model_input.index)


def _load_pyfunc(path: str) -> StudyScorer:
    return StudyScorer(Predictor.load(Path(path)))
