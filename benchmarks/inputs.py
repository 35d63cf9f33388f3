"""Large simulated files in formats that the simulator does not write."""

from pathlib import Path

import numpy as np
import polars as pl

from tickloom.simulate import engine
from tickloom.simulate.engine import Kind

_OPEN_NS = 34_200 * 10**9
_SECONDS = 23_400
_HEAD = [("length", ">u2"), ("type", "S1"), ("locate", ">u2"), ("time", ">u8"), ("order", ">u8")]
_ADD = (b"A", [("side", "S1"), ("shares", ">u4"), ("stock", "S8"), ("price", ">u4")])
_MESSAGES = {
    Kind.ADD: _ADD,
    Kind.REST: _ADD,
    Kind.CANCEL: (b"D", []),
    Kind.EXECUTE: (b"E", [("shares", ">u4"), ("match", ">u8")]),
}


def table(kind: str, rows: int, path: Path) -> Path:
    """Write a clean CSV of ``trades`` with times since 1970, or of ``quotes`` with ISO times."""
    rng = np.random.default_rng(0)
    ts = pl.Series(1_709_562_600 * 10**6 + np.cumsum(rng.integers(0, 2 * _SECONDS * 10**6 // rows, rows)))
    cents = pl.Series(50_000 + np.cumsum(rng.integers(-1, 2, rows)))
    sizes = [pl.Series(rng.geometric(0.01, rows)) for _ in range(2)]

    def money(values: pl.Series) -> pl.Series:
        return values.cast(pl.Decimal(18, 2)) / 100

    if kind == "trades":
        side = pl.Series(["buy", "sell"]).gather(rng.integers(0, 2, rows))
        columns = {"timestamp": ts, "price": money(cents), "amount": sizes[0], "side": side}
    else:
        time = ts.cast(pl.Datetime("us"))
        ask = money(cents + rng.integers(1, 4, rows))
        columns = {"time": time, "bid": money(cents), "bid_size": sizes[0], "ask": ask, "ask_size": sizes[1]}
    pl.DataFrame(columns).write_csv(path)
    return path


def itch(symbols: int, events: int, path: Path) -> int:
    """Write a day of about ``events`` ITCH messages for each symbol, interleaved. Return their number."""
    markets = [engine.new_market(10_000, _SECONDS, events, 3 * min(events, 100_000) // 2, 0) for _ in range(symbols)]
    stocks = np.array([f"SIM_{number}".ljust(8) for number in range(symbols)], "S8")
    rng = np.random.default_rng(0)
    written = 0
    slices = max(1, symbols * events // 50_000)
    with path.open("wb") as file:
        for number in range(slices):
            for market in markets:
                engine.advance(market, rng, _SECONDS * 10**9 * (number + 1) // slices)
            parts = [market.rows[: market.state["rows"][0]].view(np.int64) for market in markets]
            rows = np.concatenate(parts).view(engine.ROW)
            owners = np.repeat(np.arange(symbols), [len(part) // len(engine.ROW.names) for part in parts])
            order = np.argsort(rows["ts"], kind="stable")
            order = order[np.isin(rows["kind"][order], list(_MESSAGES))]
            file.write(_encoded(rows[order], owners[order], stocks))
            written += len(order)
    return written


def _encoded(rows: np.ndarray, owners: np.ndarray, stocks: np.ndarray) -> bytes:
    """Lay each message out at the longest one's width, then drop the bytes that it does not use."""
    values = {
        "locate": owners + 1,
        "time": _OPEN_NS + rows["ts"],  # its two leading zero bytes are the tracking number
        "order": rows["order_id"] * 2**16 + owners,
        "side": np.where(rows["side"] > 0, b"B", b"S"),
        "shares": rows["size"],
        "stock": stocks[owners],
        "price": rows["price"] * 100,
        "match": rows["ts"],
    }
    padded = np.zeros((len(rows), 38), np.uint8)
    lengths = np.zeros(len(rows), int)
    for kind, (letter, body) in _MESSAGES.items():
        chosen = rows["kind"] == kind
        messages = np.zeros(chosen.sum(), _HEAD + body)
        messages["length"] = messages.itemsize - 2
        messages["type"] = letter
        for name in messages.dtype.names[2:]:
            messages[name] = values[name][chosen]
        padded[chosen, : messages.itemsize] = messages.view(np.uint8).reshape(-1, messages.itemsize)
        lengths[chosen] = messages.itemsize
    return padded[np.arange(38) < lengths[:, None]].tobytes()


def itch_repeated(source: Path, messages: int, path: Path) -> int:
    """Repeat a real excerpt on a rising clock, deleting its open orders after each round. Return the messages."""
    content = source.read_bytes()
    parts = []
    open_orders = {}
    while content:
        size = 2 + int.from_bytes(content[:2])
        message = content[:size]
        content = content[size:]
        parts.append(message)
        kind = message[2:3]
        order = message[13:21]
        if kind in b"AF":
            open_orders[order] = int.from_bytes(message[22:26])
        elif kind in b"ECX":
            open_orders[order] -= int.from_bytes(message[21:25])
        elif kind in b"DU":
            del open_orders[order]
        if kind == b"U":
            open_orders[message[21:29]] = int.from_bytes(message[29:33])
    parts += [b"\x00\x13D" + parts[0][3:13] + order for order, left in open_orders.items() if left]
    template = np.frombuffer(b"".join(parts), np.uint8).copy()
    starts = np.cumsum([0, *map(len, parts[:-1])])
    rounds = messages // len(parts)
    rng = np.random.default_rng(0)
    period = _SECONDS * 10**9 // rounds
    with path.open("wb") as file:
        for number in range(rounds):
            times = _OPEN_NS + number * period + np.sort(rng.integers(0, period, len(parts)))
            template[starts[:, None] + np.arange(7, 13)] = times.astype(">u8").view(np.uint8).reshape(-1, 8)[:, 2:]
            file.write(template)
    return rounds * len(parts)
