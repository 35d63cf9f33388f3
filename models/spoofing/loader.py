"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.errors import TickloomError
from tickloom.models.spoofing.dataset import SIDES
from tickloom.models.spoofing.observed import with_earlier_ticks
from tickloom.models.spoofing.storage import SpoofingModel


class RtspScorer:
    """Scores a pandas frame of features."""

    def __init__(self, model: SpoofingModel) -> None:
        self._whole, self._model = model, model.market

    def get_raw_model(self) -> SpoofingModel:
        return self._whole

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return each row's ``rtsp``, ``probability``, ``alert`` and ``side``.

        A frame with no ``side`` column, such as the ``features_spoofing`` view, gets its riskier side.
        """
        rows = pl.from_pandas(model_input)
        if self._model.steps > 1 and rows.height:
            rows = _with_own_history(rows)
        if "side" in rows:
            scores = self._model.score(rows).with_columns(rows["side"])
        else:
            side_frames = (rows.with_columns(side=pl.lit(side)) for side in SIDES)
            buy, sell = (self._model.score(frame).with_columns(frame["side"]) for frame in side_frames)
            scores = buy.with_columns(
                buy[name].zip_with(buy["rtsp"] >= sell["rtsp"], sell[name]) for name in ("rtsp", "probability", "side")
            )
        alert = (pl.col("rtsp") >= self._model.threshold).alias("alert")
        return scores.select("rtsp", "probability", alert, "side").to_pandas().set_axis(model_input.index)


def _with_own_history(rows: pl.DataFrame) -> pl.DataFrame:
    """A sequence model finds the ticks before each row in the frame itself."""
    if "ts" not in rows or "symbol" not in rows:
        raise TickloomError("this model reads sequences of ticks, so the frame needs ts and symbol")
    symbols = rows.with_row_index("_row").partition_by("symbol")
    return pl.concat(with_earlier_ticks(own, own) for own in symbols).sort("_row").drop("_row")


def _load_pyfunc(path: str) -> RtspScorer:
    return RtspScorer(SpoofingModel.load(Path(path)))
