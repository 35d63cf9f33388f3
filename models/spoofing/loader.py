"""What ``mlflow.pyfunc.load_model`` calls. Registered models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.errors import TickloomError
from tickloom.models.spoofing.observed import with_earlier_ticks
from tickloom.models.spoofing.storage import SpoofingModel

_OUTPUTS = ("rtsp", "probability", "alert", "side", "risk")


class RtspScorer:
    """Scores a pandas frame of features."""

    def __init__(self, model: SpoofingModel) -> None:
        self._whole = model
        self._model = model.market

    def get_raw_model(self) -> SpoofingModel:
        """Return the model behind MLflow's wrapper."""
        return self._whole

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Score each row's spoofing risk.

        Args:
            model_input: Rows with the features that the model reads, as in the ``features_spoofing`` view. With a
                ``side`` column that side is scored, and without one each row gets its riskier side. A model that
                reads sequences also needs ``ts`` and ``symbol``, and finds the earlier ticks in the frame.
            params: Not used; MLflow passes it.

        Returns:
            The columns ``rtsp``, ``probability``, ``alert``, ``side`` and, if the model has it, ``risk``, with the
            index of ``model_input``.

        Raises:
            TickloomError: If a column that the model needs is missing, or a side is not ``buy`` or ``sell``.
        """
        rows = pl.from_pandas(model_input)
        if self._model.steps > 1 and rows.height:
            rows = _with_history(rows)
        if "side" in rows:
            scores = self._model.score(rows).with_columns(rows["side"])
        else:
            buy = self._score_side(rows, "buy")
            sell = self._score_side(rows, "sell")
            buy_is_riskier = buy[self._model.alert_on] >= sell[self._model.alert_on]
            scores = buy.select(buy[name].zip_with(buy_is_riskier, sell[name]) for name in _OUTPUTS)
        return scores.select(_OUTPUTS if self._model.logits else _OUTPUTS[:-1]).to_pandas().set_axis(model_input.index)

    def _score_side(self, rows: pl.DataFrame, side: str) -> pl.DataFrame:
        rows = rows.with_columns(side=pl.lit(side))
        return self._model.score(rows).with_columns(rows["side"])


def _with_history(rows: pl.DataFrame) -> pl.DataFrame:
    """A sequence model finds the ticks before each row in the frame itself."""
    if "ts" not in rows or "symbol" not in rows:
        raise TickloomError("this model reads sequences of ticks, so the frame needs ts and symbol")
    by_symbol = rows.with_row_index("_row").partition_by("symbol")
    return pl.concat(with_earlier_ticks(ticks, ticks) for ticks in by_symbol).sort("_row").drop("_row")


def _load_pyfunc(path: str) -> RtspScorer:
    return RtspScorer(SpoofingModel.load(Path(path)))
