"""The columns of the backtests' tables. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

_RUN: Columns = {"strategy": "VARCHAR", "latency_multiplier": "DOUBLE", "fill_model": "VARCHAR"}
_MONEY: Columns = dict.fromkeys(("gross", "fees", "rebates", "net"), "DOUBLE")
_EXACT = "DECIMAL(38, 12)"

TABLES: dict[str, Columns] = {
    "backtests": _RUN
    | {"trades": "BIGINT"}
    | _MONEY
    | {"currency": "VARCHAR", "orders": "BIGINT", "rejected": "BIGINT", "volume": "DOUBLE", "open_position": "DOUBLE"}
    | {"open_value": "DOUBLE"}
    | dict.fromkeys(("missing_quotes", "crossed_quotes", "stale_quotes"), "BIGINT"),
    "fills": _RUN
    | {"ts": TIME, "order_id": "BIGINT", "side": "VARCHAR", "price": "DOUBLE", "size": "DOUBLE", "liquidity": "VARCHAR"}
    | {"fee": "DOUBLE", "position": "DOUBLE", "currency": "VARCHAR", "order_type": "VARCHAR"}
    | {"sent_ts": TIME, "arrival_ts": TIME},
    "round_trips": _RUN
    | {"start_ts": TIME, "end_ts": TIME, "side": "VARCHAR", "size": "DOUBLE"}
    | _MONEY
    | {"currency": "VARCHAR", "is_closed": "BOOLEAN", "took_liquidity": "BOOLEAN"},
    "positions": _RUN | {"currency": "VARCHAR", "position": _EXACT, "cash": _EXACT, "mark": "DOUBLE"},
    "opportunities": _RUN
    | {"start_ts": TIME, "end_ts": TIME, "bought": "VARCHAR", "sold": "VARCHAR"}
    | dict.fromkeys(("size", "gross", "net"), "DOUBLE")
    | {"is_captured": "BOOLEAN"},
    "exposures": _RUN | {"ts": TIME} | dict.fromkeys(("home", "away", "hedge", "margin", "peak_margin"), "DOUBLE"),
}
