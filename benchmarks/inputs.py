"""Large simulated files in formats that the simulator does not write."""

import struct
from pathlib import Path

import numpy as np
import polars as pl

from tickloom.simulate import engine
from tickloom.simulate.engine import Kind

_OPEN_NS, _SECONDS = 34_200 * 10**9, 23_400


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
        time, ask = ts.cast(pl.Datetime("us")), money(cents + rng.integers(1, 4, rows))
        columns = {"time": time, "bid": money(cents), "bid_size": sizes[0], "ask": ask, "ask_size": sizes[1]}
    pl.DataFrame(columns).write_csv(path)
    return path


def itch(symbols: int, events: int, path: Path) -> int:
    """Write a day of about ``events`` ITCH messages for each symbol, interleaved. Return their number."""
    stocks = [f"SIM_{number}".encode().ljust(8) for number in range(symbols)]
    markets = [engine.new_market(10_000, _SECONDS, events, 2 * min(events, 100_000), 0) for _ in stocks]
    rng, written, slices = np.random.default_rng(0), 0, max(1, symbols * events // 50_000)
    with path.open("wb") as file:
        for number in range(slices):
            messages = []
            for locate, (stock, market) in enumerate(zip(stocks, markets, strict=True), 1):
                engine.advance(market, rng, _SECONDS * 10**9 * (number + 1) // slices)
                rows = market.rows[: market.state["rows"][0]].tolist()
                messages += [(row[0], encoded) for row in rows if (encoded := _message(row, locate, stock))]
            messages.sort(key=lambda message: message[0])
            file.writelines(encoded for _, encoded in messages)
            written += len(messages)
    return written


def _message(row: tuple[int, ...], locate: int, stock: bytes) -> bytes | None:
    ts, kind, side, order_id, price, size = row[:6]
    order_id = order_id * 2**16 + locate
    if kind in (Kind.ADD, Kind.REST):
        letter, body = b"A", struct.pack(">QcI8sI", order_id, b"B" if side > 0 else b"S", size, stock, price * 100)
    elif kind == Kind.CANCEL:
        letter, body = b"D", struct.pack(">Q", order_id)
    elif kind == Kind.EXECUTE:
        letter, body = b"E", struct.pack(">QIQ", order_id, size, ts)
    else:
        return None
    return struct.pack(">HcHH6s", 11 + len(body), letter, locate, 0, (_OPEN_NS + ts).to_bytes(6)) + body
