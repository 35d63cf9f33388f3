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


def binance_stream(messages: int, path: Path) -> Path:
    """Write futures' depth, best quotes and trades, in the real recording's shares and with 35 levels an update."""
    rng = np.random.default_rng(0)
    head = '{} {{"stream":"sim_a@{}","data":{{"e":"{}","E":{},"T":{},"s":"SIM_A",{}}}}}\n'
    last_id = trade_id = 1
    with path.open("w") as file:
        file.write(
            '1709546400000000000 {"lastUpdateId":1,"T":1709546400000,"bids":[["1","1"]],"asks":[["9999","1"]]}\n'
        )
        for number, draw in enumerate(rng.random(messages)):
            ms = 1_709_546_400_001 + 4 * number
            if draw < 0.07:
                steps = rng.choice(500, 35, replace=False)
                levels = [f'["{5000 + (step - 250) / 10:.2f}","{step % 7 / 8:.3f}"]' for step in steps]
                bids = ",".join(level for level, step in zip(levels, steps, strict=True) if step < 250)
                asks = ",".join(level for level, step in zip(levels, steps, strict=True) if step >= 250)
                fields = f'"U":{last_id + 1},"u":{last_id + 9},"pu":{last_id},"b":[{bids}],"a":[{asks}]'
                stream = "depth@0ms", "depthUpdate"
                last_id += 9
            elif draw < 0.3:
                fields = (
                    f'"t":{trade_id},"p":"5000.00","q":"0.006","X":"MARKET","m":{"true" if number % 2 else "false"}'
                )
                stream = "trade", "trade"
                trade_id += 1
            else:
                fields = f'"u":{last_id},"b":"4999.90","B":"2.507","a":"5000.00","A":"2.510"'
                stream = "bookTicker", "bookTicker"
            file.write(head.format(ms * 10**6, *stream, ms, ms, fields))
    return path


def bybit_book(messages: int, path: Path) -> Path:
    """Write a snapshot, then changes of two levels on each side."""
    number = pl.int_range(messages)

    def levels(price: int) -> pl.Expr:
        return pl.format('[["{}.5","{}"],["{}.25","7"]]', price + number % 40, number % 5, price + number % 31)

    line = pl.concat_str(
        pl.lit('{"topic":"orderbook.500.SIM_A","type":"'),
        pl.when(number == 0).then(pl.lit("snapshot")).otherwise(pl.lit("delta")),
        pl.lit('","ts":'),
        1_709_546_400_000 + 4 * number,
        pl.lit(',"data":{"s":"SIM_A","b":'),
        levels(100),
        pl.lit(',"a":'),
        levels(200),
        pl.lit(',"u":'),
        number + 1,
        pl.lit("}}"),
    )
    pl.select(line).write_csv(path, include_header=False, quote_style="never")
    return path


def interleaved_dump(rows: int, path: Path) -> Path:
    """Write Binance's trades with the day's two halves row by row, so that they have to be sorted."""
    place = pl.int_range(rows)
    number = place // 2 + place % 2 * (rows // 2)
    columns = {"price": 500 + number % 97 / 4, "qty": 1 + number % 9, "quote_qty": 0}
    pl.select(id=number + 1, **columns, time=1_709_510_400_000 + 5 * number, is_buyer_maker=number % 3 == 0).write_csv(
        path
    )
    return path


def fx_days(days: int, ticks: int, path: Path) -> Path:
    """Write a currency pair's quotes on so many weekdays, as a table that needs no mapping."""
    rng = np.random.default_rng(0)
    dates = np.busday_offset("2023-01-02", np.arange(days)).astype("datetime64[ms]")
    times = (dates[:, None] + np.sort(rng.integers(0, 21 * 3_600_000, (days, ticks)))).ravel()
    points = 110_000 + np.cumsum(rng.integers(-3, 4, len(times)))
    columns = {"time": times, "venue": "SIM_FX", "symbol": "EURUSD", "bid": points / 1e5}
    columns["ask"] = (points + rng.integers(2, 9, len(times))) / 1e5
    columns |= {name: 100_000 * rng.integers(1, 50, len(times)) for name in ("bid_size", "ask_size")}
    pl.DataFrame(columns).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ", float_precision=5)
    return path
