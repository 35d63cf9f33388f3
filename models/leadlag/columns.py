"""The columns of the table of forecasts. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

PREDICTION_TABLE: Columns = {
    "ts": TIME,
    "leader": "VARCHAR",
    "side": "VARCHAR",
    "label": "TINYINT",
    "signal": "TINYINT",
    "p_down": "DOUBLE",
    "p_up": "DOUBLE",
    "threshold": "DOUBLE",
    "trained_until": TIME,
    "model_version": "BIGINT",
    "model_name": "VARCHAR",
    "method": "VARCHAR",
}
