"""The detector's two sets of features and the columns of their tables. This module imports nothing heavy."""

from dataclasses import dataclass
from typing import NamedTuple

from tickloom.lake.columns import TIME, Columns
from tickloom.venues import MINUTE, SECOND

WINDOW = 25  # events
MILLISECOND = SECOND // 1000
SIDES = ("bid", "ask")


class Rule(NamedTuple):
    """A surveillance statistic: its family, the kind of manipulation that it points to, and how far it looks back."""

    family: str
    kind: str
    horizon: int


@dataclass(frozen=True)
class FeatureSet:
    """``features`` feed the learned models. ``context`` is for reading an alert. ``pause`` ends an episode."""

    name: str
    table: str
    features: tuple[str, ...]
    rules: dict[str, Rule]
    context: Columns
    pause: int

    @property
    def columns(self) -> Columns:
        return {"seq": "BIGINT", "ts": TIME} | dict.fromkeys((*self.features, *self.rules), "DOUBLE") | self.context


LEVEL_1 = FeatureSet(
    "level1",
    "features_anomaly",
    tuple(
        f"{name}_{side}"
        for name in ("return", "return_rate", "mean_size", "trade_size", "cancel_size", "trade_speed", "cancel_speed")
        for side in SIDES
    ),
    {
        "messages_10ms": Rule("bursts", "quote_stuffing", 10 * MILLISECOND),
        "messages_1s": Rule("bursts", "quote_stuffing", SECOND),
        "fast_cancels_10ms": Rule("fast_cancels", "quote_stuffing", 10 * MILLISECOND),
        "fast_cancels_100ms": Rule("fast_cancels", "quote_stuffing", 100 * MILLISECOND),
        "fast_cancels_1s": Rule("fast_cancels", "quote_stuffing", SECOND),
        "fast_cancels_10s": Rule("fast_cancels", "quote_stuffing", 10 * SECOND),
        "orders_per_trade_2s": Rule("order_to_trade", "quote_stuffing", 2 * SECOND),
        "spike_5s": Rule("price_spikes", "pump_and_dump", 5 * SECOND),
        "spike_60s": Rule("price_spikes", "pump_and_dump", MINUTE),
        "layers_2s": Rule("layers", "layering", 2 * SECOND),
        "layers_30s": Rule("layers", "layering", 30 * SECOND),
        "layers_gone_2s": Rule("layers", "layering", 2 * SECOND),
        "layered_size_2s": Rule("layers", "layering", 2 * SECOND),
    },
    {"order_id": "UBIGINT"}
    | dict.fromkeys(("bid", "bid_size", "ask", "ask_size", "add_size_bid", "add_size_ask"), "DOUBLE")
    | {"trade_price": "DOUBLE", "hidden": "BOOLEAN", "age_ns": "BIGINT"},
    5 * SECOND,
)
TRADES = FeatureSet(
    "trades",
    "features_anomaly_trades",
    ("return", "return_rate", "mean_size", "trade_size_bid", "trade_size_ask", "trade_speed_bid", "trade_speed_ask"),
    {
        "instants_10s": Rule("bursts", "trade_burst", 10 * SECOND),
        "instants_60s": Rule("bursts", "trade_burst", MINUTE),
        "spike_60s": Rule("price_spikes", "price_spike", MINUTE),
        "buying_rush_60s": Rule("buying_rush", "pump_and_dump", MINUTE),
    },
    {"trade_price": "DOUBLE"},
    30 * MINUTE,
)
FEATURE_SETS = {feature_set.name: feature_set for feature_set in (LEVEL_1, TRADES)}


def feature_set_for(content: tuple[str, ...]) -> FeatureSet:
    """Choose the features that a partition's content allows."""
    return TRADES if content == ("trades",) else LEVEL_1
