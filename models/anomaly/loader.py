"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from tickloom.errors import TickloomError
from tickloom.models.anomaly.detector import Detector


class WindowScorer:
    """Scores a pandas frame of features."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector

    def get_raw_model(self) -> Detector:
        return self._detector

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return each row's ``score`` and ``alarm``. Each symbol's rows must be consecutive events, in any order."""
        rows, norms = pl.from_pandas(model_input).with_row_index("_row"), self._detector.signals.norms
        scores = np.empty(rows.height)
        for (symbol,), own in rows.sort("ts", "seq").group_by("symbol"):
            if symbol not in norms:
                raise TickloomError(f"the model has no history of {symbol}; tickloom score anomaly can start one")
            scores[own["_row"].to_numpy()] = self._detector.score(norms[symbol], own)
        return pd.DataFrame({"score": scores, "alarm": scores > self._detector.threshold}, model_input.index)


def _load_pyfunc(path: str) -> WindowScorer:
    return WindowScorer(Detector.load(Path(path)))
