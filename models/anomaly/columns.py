"""The columns of the table of alerts. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

ALERT_TABLE: Columns = {
    "start_ts": TIME,
    "end_ts": TIME,
    "score": "DOUBLE",
    "kind": "VARCHAR",
    "model_version": "BIGINT",
    "model_name": "VARCHAR",
    "detector": "VARCHAR",
    "alarm_ts": TIME,
    "events": "BIGINT",
    "features": "VARCHAR[]",
    "feature_values": "DOUBLE[]",
    "usual_values": "DOUBLE[]",
    "order_ids": "UBIGINT[]",
    "threshold": "DOUBLE",
    "trained_until": TIME,
    "method": "VARCHAR",
    "alert_id": "VARCHAR",
    "reason": "VARCHAR",
    "participants": "VARCHAR[]",
}
