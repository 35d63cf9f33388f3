"""The columns of the fix study's tables. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns

LEVELS = 5
BOOK = [f"{side}_{part}_{level}" for level in range(1, LEVELS + 1) for side in ("ask", "bid") for part in ("px", "sz")]
FLOW = [f"{side}_flow_{level}" for level in range(1, LEVELS + 1) for side in ("bid", "ask")]
TRADE = ["last_price", "last_size", "last_side"]
NORMALISED = [*BOOK, *FLOW, "naive", "naive_change", *TRADE[:2]]
DYNAMICS = ("events", "spread", "volatility", "trades", "total_size", "mean_size")

FIX_TABLE: Columns = {"method": "VARCHAR", "value": "DOUBLE", "error_pips": "DOUBLE", "ts": TIME, "reason": "VARCHAR"}
FEATURE_TABLE: Columns = {"ts": TIME} | dict.fromkeys(
    (
        *("seconds_left", "pip", "mid", "naive", "naive_sd", "naive_mean", "naive_change"),
        *BOOK,
        *FLOW,
        *TRADE,
        *(f"z_{name}" for name in NORMALISED),
    ),
    "DOUBLE",
)
DYNAMICS_TABLE: Columns = {"ts": TIME, "seconds_from_fix": "BIGINT"} | dict.fromkeys(DYNAMICS, "DOUBLE")
MOVE_TABLE: Columns = {"ts": TIME, "is_month_end": "BOOLEAN"} | dict.fromkeys(
    ("before_pips", "during_pips", "after_pips", "spread_pips"), "DOUBLE"
)
