"""The stored forecast, and what ``mlflow.pyfunc.load_model`` calls. Registered models name this module."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from tickloom.models.fix.forecast import Forecast
from tickloom.models.stored import read_model, write_model

MODEL_FORMAT = 1


class FixForecaster:
    """Takes a pandas frame of one pair's ``features_fix``. A forecast draws on the earlier rows of its day."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast = forecast

    def get_raw_model(self) -> Forecast:
        """Return the forecast behind MLflow's wrapper."""
        return self._forecast

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Forecast the fix as of each row.

        Args:
            model_input: Rows of one currency pair's ``features_fix``, of one day or several, in any order. Give each
                day from its start, since a forecast draws on the earlier rows of its day.
            params: Not used; MLflow passes it.

        Returns:
            The columns ``estimate``, ``low`` and ``high``, with the index of ``model_input``. The last two bound the
            band that should hold the fix 90% of the time.
        """
        rows = pl.from_pandas(model_input).with_row_index("_row").sort("ts")
        window_end = pl.col("ts") + pl.duration(milliseconds=1000 * pl.col("seconds_left"))
        days = rows.group_by(window_end.alias("_end"))
        scored = pl.concat(self._forecast.predict(day).with_columns(day["_row"]) for _, day in days)
        return scored.sort("_row").select("estimate", "low", "high").to_pandas().set_axis(model_input.index)


def save(forecast: Forecast, folder: Path) -> None:
    write_model(folder / "forecast.json", MODEL_FORMAT, {"forecast": forecast.stored()})


def _load_pyfunc(path: str) -> FixForecaster:
    return FixForecaster(Forecast.from_stored(read_model(Path(path) / "forecast.json", MODEL_FORMAT)["forecast"]))
