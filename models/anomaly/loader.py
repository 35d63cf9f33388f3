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
        """Return the detector behind MLflow's wrapper."""
        return self._detector

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Score the window of events that ends at each row.

        Args:
            model_input: Rows with ``symbol``, ``ts``, ``seq`` and the detector's features. Each symbol's rows must
                be consecutive events, in any order. Its first 24 end no window, and count as common.
            params: Not used; MLflow passes it.

        Returns:
            The columns ``score`` and ``alarm``, with the index of ``model_input``. A score of 0 is reached about once
            an hour, and 1 once in ten hours. An alarm is a score above the detector's threshold.

        Raises:
            TickloomError: If the detector has no history of a symbol.
        """
        rows = pl.from_pandas(model_input).with_row_index("_row")
        norms = self._detector.signals.norms
        scores = np.empty(rows.height)
        for (symbol,), events in rows.sort("ts", "seq").group_by("symbol"):
            if symbol not in norms:
                raise TickloomError(f"the model has no history of {symbol}; tickloom score anomaly can start one")
            scores[events["_row"].to_numpy()] = self._detector.score(norms[symbol], events)
        return pd.DataFrame({"score": scores, "alarm": scores > self._detector.threshold}, model_input.index)


def _load_pyfunc(path: str) -> WindowScorer:
    return WindowScorer(Detector.load(Path(path)))
