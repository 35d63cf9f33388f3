"""Mappings for headers that need no explaining, from the most detailed kind of table to the least."""

import re

from tickloom.feeds.mapped.binding import Binding
from tickloom.feeds.mapped.mapping import Columns, Mapping, TableKind
from tickloom.feeds.mapped.timing import epoch_unit
from tickloom.feeds.rows import shorten

_CLOCK = re.compile(r"\d\d?:\d\d")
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
        _EVENT
        | {
            "action": ["action", "event", "event_type", "msg_type", "type"],
            "order_id": ["order_id", "order_no", "oid"],
        },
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
_NOT_IN_TRADES = {"action", "orderno", "level", "depth"}
_ORDER_WORDS = {"add", "new", "insert", "cancel", "delete", "modify"}


def doubt_about(mapping: Mapping, binding: Binding) -> str | None:
    """Say why a table whose header fits may not be what it seems."""
    values = [value.casefold() for value in binding.layout.first_row]
    time = binding.first_value("time")
    clock = next(filter(_CLOCK.match, values), None)
    if clock and ":" not in time and not epoch_unit(time):
        return f"its time column has no time of day, and {shorten(clock)} in another column looks like one"
    if mapping.kind != "trades":
        return None
    used = {at for positions in binding.positions.values() for at in positions}
    unused = (value for at, value in enumerate(values) if at not in used)
    if _NOT_IN_TRADES.intersection(binding.layout.names) or _ORDER_WORDS.intersection(unused):
        return "it may hold orders or levels, not trades"
    if "side" in binding.positions and binding.first_value("side").casefold() in ("bid", "ask"):
        return "sides of bid and ask may be levels of a book, or either party to a trade"
    return None
