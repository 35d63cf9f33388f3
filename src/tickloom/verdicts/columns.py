"""The columns of the ``verdicts`` view, and where a verdict's file has each. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

_OF_THE_DECISION = {"verdict": "VARCHAR", "note": "VARCHAR", "reviewer": "VARCHAR", "decided_ts": TIME}
_OF_THE_FILE = {"recorded_ts": TIME, "verdict_id": "VARCHAR"}
_OF_THE_ALERT = {
    "venue": "VARCHAR",
    "symbol": "VARCHAR",
    "date": "DATE",
    "start_ts": TIME,
    "end_ts": TIME,
    "kind": "VARCHAR",
    "detector": "VARCHAR",
    "model_name": "VARCHAR",
    "model_version": "BIGINT",
    "score": "DOUBLE",
    "reason": "VARCHAR",
}
_LISTS = {"participants": "VARCHAR[]", "confirmed_order_ids": "UBIGINT[]"}

VERDICT_TABLE: Columns = {"alert_id": "VARCHAR"} | _OF_THE_DECISION | _OF_THE_ALERT | _LISTS | _OF_THE_FILE
JSON_PATHS = {
    "alert_id": "json ->> '$.alert.alert_id'",
    **{name: f"json ->> '$.{name}'" for name in _OF_THE_DECISION},
    **{name: f"json ->> '$.alert.{name}'" for name in _OF_THE_ALERT},
    "participants": "json ->> '$.alert.participants[*]'",
    "confirmed_order_ids": (
        "list_where(json ->> '$.orders[*].order_id', (json ->> '$.orders[*].is_confirmed')::BOOLEAN[])"
    ),
    **{name: f"json ->> '$.{name}'" for name in _OF_THE_FILE},
}
