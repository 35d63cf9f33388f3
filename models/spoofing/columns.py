"""The columns of ``predictions_spoofing``. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

PREDICTION_TABLE: Columns = {
    "ts": TIME,
    "side": "VARCHAR",
    "label": "TINYINT",
    "rtsp": "DOUBLE",
    "trained_until": TIME,
    "model_version": "BIGINT",
    "model_name": "VARCHAR",
    "label_source": "VARCHAR",
    "method": "VARCHAR",
    "probability": "DOUBLE",
    "forest": "DOUBLE",
    "xgboost": "DOUBLE",
    "constant": "DOUBLE",
    "recent_rate": "DOUBLE",
}
