"""The columns of the tables that training and scoring write. This module imports nothing heavy."""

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
    "threshold": "DOUBLE",
    "alert": "BOOLEAN",
    "constant": "DOUBLE",
    "recent_rate": "DOUBLE",
    "members": "VARCHAR[]",
    "member_scores": "DOUBLE[]",
    "episode_start": TIME,
    "drivers": "VARCHAR[]",
    "driver_values": "DOUBLE[]",
    "driver_effects": "DOUBLE[]",
    "risk": "DOUBLE",
    "decayed_counts": "DOUBLE",
    "alert_on": "VARCHAR",
}
DRIFT_TABLE: Columns = {
    "feature": "VARCHAR",
    "psi": "DOUBLE",
    "usual_psi": "DOUBLE",
    "drifted": "BOOLEAN",
    "training_median": "DOUBLE",
    "median": "DOUBLE",
    "model_version": "BIGINT",
}
