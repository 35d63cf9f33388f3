"""Mappings for headers that need no explaining, from the most detailed kind of table to the least."""

from tickloom.feeds.mapped.mapping import Columns, Mapping, TableKind

_TIMES = "timestamp time datetime ts dt ts_event event_time trade_time quote_time transact_time epoch unix"
_COMMON = {
    "time": [
        *_TIMES.split(),
        *(f"{name}_{unit}" for name in ("timestamp", "time", "ts") for unit in ["s", "ms", "us", "ns", "utc"]),
        "date",
    ],
    "date": ["date", "day"],
    "venue": ["venue", "exchange"],
    "symbol": ["symbol", "ticker", "sym", "instrument", "pair", "seccode"],
    "seq": ["seq", "sequence", "seq_no", "seq_num"],
}
_SIZES = ("size", "amount", "quantity", "qty", "sz", "shares", "volume", "vol")
_EVENT = {"price": ["price", "px"], "size": list(_SIZES), "side": ["side", "buy_sell", "direction"]}


def _sides(level: str) -> dict[str, list[str]]:
    columns = {}
    for role, words in (("bid", ("bid", "bids", "best_bid")), ("ask", ("ask", "asks", "best_ask", "offer"))):
        for name, parts in ((role, ("price", "px", "")), (f"{role}_size", _SIZES)):
            forms = ((f"{word}_{part}{level}", f"{word}{level}_{part}") for word in words for part in parts)
            columns[name] = list(dict.fromkeys(form for both in forms for form in both))
    return columns


def _mapping(kind: TableKind, columns: dict[str, list[str]], *optional: str) -> Mapping:
    roles = Columns.model_validate(_COMMON | columns)
    return Mapping(kind=kind, columns=roles, optional=(*(role for role in _COMMON if role != "time"), *optional))


OBVIOUS = (
    _mapping(
        "orders",
        _EVENT | {"action": ["action", "event", "event_type", "type"], "order_id": ["order_id", "order_no", "oid"]},
    ),
    _mapping("levels", _EVENT | {"is_snapshot": ["is_snapshot"]}),
    _mapping("snapshots", _sides("{level}")),
    _mapping("quotes", _sides(""), "bid_size", "ask_size"),
    _mapping(
        "trades",
        {
            "price": ["price", "last", "last_price", "trade_price", "px"],
            "size": [*_SIZES, "last_size", "trade_size"],
            "side": ["aggressor", "aggressor_side", "taker_side", *_EVENT["side"]],
        },
        "size",
        "side",
    ),
)
# A table with one of these is about orders or levels, whatever else it has.
NOT_IN_TRADES = {"action", "orderno", "level", "depth"}
