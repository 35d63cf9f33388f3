"""The columns of the cross-listed study's tables. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

FAULTS = ("missing", "crossed", "stale")
CONDITIONS = ("volatility", "spread_bps", "volume", "messages")

CONDITION_TABLE: Columns = dict.fromkeys(
    (*CONDITIONS, "trades_per_quote", "value", "early_volume", "median_mid", "last_mid"), "DOUBLE"
)
SPREAD_TABLE: Columns = (
    {"ts": TIME, "against": "VARCHAR", "contract": "VARCHAR"}
    | dict.fromkeys(("rate", "continuous_rate", "gamma_long", "gamma_short", "tau_long", "tau_short"), "DOUBLE")
    | {"fault": "VARCHAR"}
)
STATIONARITY_TABLE: Columns = (
    {"against": "VARCHAR"}
    | dict.fromkeys(("rows", *FAULTS), "BIGINT")
    | dict.fromkeys(("adf_long", "p_long", "adf_short", "p_short"), "DOUBLE")
)
