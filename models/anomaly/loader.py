"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from tickloom.errors import TickloomError
from tickloom.features.anomaly.patterns.columns import MEASURES
from tickloom.models.anomaly.alerts import Usual
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.rarity import COMMON

PATTERN_INPUTS = {"scenario": "string", "span_ns": "long", "time_of_day": "long"} | dict.fromkeys(
    ("strength", *MEASURES), "double"
)


class WindowScorer:
    """Scores a pandas frame of features."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector

    def get_raw_model(self) -> Detector:
        """Return the detector behind MLflow's wrapper."""
        return self._detector

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Score the window of events that ends at each row, or each pattern.

        Args:
            model_input: Rows with ``symbol``, ``ts``, ``seq`` and the detector's features. Each symbol's rows must
                be consecutive events, in any order. Its first 24 end no window, and count as common. A detector that
                reads patterns also takes rows of the view ``patterns``; loops count as common there.
            params: Not used; MLflow passes it.

        Returns:
            The columns ``score`` and ``alarm``, with the index of ``model_input``. A score of 0 is reached about once
            an hour, and 1 once in ten hours. An alarm is a score above the detector's threshold.

        Raises:
            TickloomError: If the detector has no history of a symbol, or the rows lack a column.
        """
        rows = pl.from_pandas(model_input).with_row_index("_row")
        are_patterns = self._detector.scenarios is not None and "scenario" in rows and rows["scenario"].count() > 0
        features = self._detector.feature_set
        needed = PATTERN_INPUTS if are_patterns else (*features.features, *features.rules)
        if lacking := [name for name in needed if name not in rows]:
            raise TickloomError(f"the rows to score lack {', '.join(lacking)}")
        scores = np.full(rows.height, COMMON)
        for (symbol,), events in rows.sort("ts", "seq").group_by("symbol"):
            usual = Usual.known(self._detector, symbol)
            if are_patterns and usual.tails:
                scored = self._detector.score_patterns(usual.tails, events)
                scores[events["_row"].to_numpy()] = scored["score"].fill_null(COMMON).to_numpy()
            elif usual.norm and not are_patterns:
                scores[events["_row"].to_numpy()] = self._detector.score(usual.norm, events)
            else:
                raise TickloomError(f"the model has no history of {symbol}; tickloom score anomaly can start one")
        return pd.DataFrame({"score": scores, "alarm": scores > self._detector.threshold}, model_input.index)


def _load_pyfunc(path: str) -> WindowScorer:
    return WindowScorer(Detector.load(Path(path)))
