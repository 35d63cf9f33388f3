"""The columns of the table of forecasts. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

PREDICTION_TABLE: Columns = (
    {"ts": TIME, "seconds_left": "DOUBLE", "model": "VARCHAR"}
    | dict.fromkeys(("estimate", "low", "high", "raw", "smoothed", "naive", "fix"), "DOUBLE")
    | {"trained_until": TIME, "model_version": "BIGINT", "model_name": "VARCHAR", "method": "VARCHAR"}
)
