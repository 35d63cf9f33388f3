"""The names of the spoofing features and the columns of their tables. This module imports nothing heavy."""

from tickloom.lake.columns import ORDERS, TIME, Columns
from tickloom.venues import MINUTE, SECOND

CLOCK_INTERVAL = 10 * SECOND
SIDES = ("buy", "sell")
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

HISTORY_SPANS = {"2s": 2 * SECOND, "10s": 10 * SECOND, "1min": MINUTE, "5min": 5 * MINUTE, "30min": 30 * MINUTE}
ORDER_KINDS = ("placed", "large", "fleeting")


def history_column(kind: str, side: str, span: str) -> str:
    return f"history_{kind}_{side}_{span}"


HISTORY = tuple(history_column(kind, side, span) for kind in ORDER_KINDS for side in SIDES for span in HISTORY_SPANS)
FLAG_HISTORY = tuple(history_column("flagged", side, span) for side in SIDES for span in HISTORY_SPANS)

# What an order adds to the market's state, as in the ``orders`` table.
ORDER_FEATURES = ("relative_size", "ticks_from_best")

_PAPER_FAST_MINUTES = {
    1: (4, 8, 9, 10),
    10: (2, 3, 4, 5, 6, 7, 8, 9, 10),
    50: (1, 2, 5, 6, 7, 8, 9, 10),
    100: (1, 2, 3, 4, 6, 7, 8, 9, 10),
    600: (3, 4, 7, 8, 9, 10),
}
# The 67 that the paper's elastic net kept.
PAPER_FEATURES = (
    *(f"imb_{ticks}" for ticks in IMBALANCE_TICKS),
    "imb_order",
    *(f"uf_{ms}ms_{minute}" for ms, minutes in _PAPER_FAST_MINUTES.items() for minute in minutes),
    *(f"vol_2_{minutes}min" for minutes in (2, 5, 10)),
    *(name for name in FEATURES if name.startswith("dist_")),
    *(f"{name}{suffix}" for name in ("imb", "fra", "frb") for suffix in ("", "_delta", "_delta_t2")),
)

# ``hour``, ``mid`` and ``halted`` describe the moment, and are never inputs of a model.
FEATURE_TABLE: Columns = (
    {"ts": TIME}
    | dict.fromkeys(FEATURES, "DOUBLE")
    | {"hour": "TINYINT", "mid": "DOUBLE", "halted": "BOOLEAN"}
    | dict.fromkeys(HISTORY, "DOUBLE")
)
FLAG_HISTORY_TABLE: Columns = {"ts": TIME} | dict.fromkeys(FLAG_HISTORY, "DOUBLE")
ORDER_FEATURE_TABLE: Columns = (
    {name: ORDERS[name] for name in ("seq", "ts", "order_id", "side", "price", "size", "end_ts", *ORDER_FEATURES)}
    | {"weight": "BIGINT"}
    | FEATURE_TABLE
    | FLAG_HISTORY_TABLE
    | {"end_is_hidden": "BOOLEAN"}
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
    "known_ts": TIME,
}
