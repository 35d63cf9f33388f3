"""The names of the spoofing features and the columns of their tables. This module imports nothing heavy."""

from tickloom.lake.columns import TIME, Columns
from tickloom.venues import SECOND

CLOCK_INTERVAL = 10 * SECOND
IMBALANCE_TICKS = range(6)
DEPTHS = (10, 20, 50)
BOOK_DEPTH = max(DEPTHS)
VOLATILITY_MINUTES = (1, 2, 5, 10)
FAST_MILLISECONDS = (1, 10, 50, 100, 600)
FAST_MINUTES = range(1, 11)
WITH_DELTAS = ("qs", "imb", "imb_order", "fra", "frb")

FEATURES = (
    "qs",
    *(f"imb_{ticks}" for ticks in IMBALANCE_TICKS),
    "imb",
    "imb_order",
    *(f"uf_{ms}ms_{minute}" for ms in FAST_MILLISECONDS for minute in FAST_MINUTES),
    "es",
    *(f"vol_{kind}_{minutes}min" for kind in (1, 2, 3) for minutes in VOLATILITY_MINUTES),
    *(f"{name}_{depth}" for name in ("dist_norm", "dist_norm_clean", "dist_vol", "dist_vol_clean") for depth in DEPTHS),
    "fra",
    "frb",
    *(f"{name}_{suffix}" for name in WITH_DELTAS for suffix in ("delta", "delta_t2")),
)

# The last three describe the moment and are never inputs of a model.
FEATURE_TABLE: Columns = (
    {"ts": TIME} | dict.fromkeys(FEATURES, "DOUBLE") | {"hour": "TINYINT", "mid": "DOUBLE", "halted": "BOOLEAN"}
)
LABEL_TABLE: Columns = {
    "seq": "BIGINT",
    "ts": TIME,
    "order_id": "UBIGINT",
    "side": "VARCHAR",
    "price": "DOUBLE",
    "size": "DOUBLE",
    "end_ts": TIME,
    "source": "VARCHAR",
    "list_id": "VARCHAR",
    "line": "BIGINT",
    "candidates": "BIGINT",
}
