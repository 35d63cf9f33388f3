"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.models.spoofing.dataset import SIDES
from tickloom.models.spoofing.rtsp import Rtsp


class RtspScorer:
    """Scores a pandas frame of features."""

    def __init__(self, model: Rtsp) -> None:
        self._model = model

    def get_raw_model(self) -> Rtsp:
        return self._model

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return each row's ``rtsp``, ``probability``, ``alert`` and ``side``.

        A frame with no ``side`` column, such as the ``features_spoofing`` view, gets its riskier side.
        """
        rows = pl.from_pandas(model_input)
        if "side" in rows:
            scores = self._model.score(rows).with_columns(rows["side"])
        else:
            side_frames = (rows.with_columns(side=pl.lit(side)) for side in SIDES)
            buy, sell = (self._model.score(frame).with_columns(frame["side"]) for frame in side_frames)
            scores = buy.with_columns(
                buy[name].zip_with(buy["rtsp"] >= sell["rtsp"], sell[name]) for name in buy.columns
            )
        alert = (pl.col("rtsp") >= self._model.threshold).alias("alert")
        return scores.select("rtsp", "probability", alert, "side").to_pandas().set_axis(model_input.index)


def _load_pyfunc(path: str) -> RtspScorer:
    return RtspScorer(Rtsp.load(Path(path)))
