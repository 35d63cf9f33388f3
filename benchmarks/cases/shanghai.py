"""Reads and writes the Shanghai Stock Exchange's orders and trades."""

import csv
import gzip
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from .book import BUY, SECOND, SELL, Action, Day, Event
from .schedule import Case, play

FIRST = (13 * 60 + 2) * 60 * SECOND
CLOSE = (14 * 60 + 57) * 60 * SECOND  # the closing auction follows
RESOLUTION = SECOND // 100
LETTERS = {BUY: "B", SELL: "S"}


def write_shanghai(
    source_folder: Path, folder: Path, *, count: int, seed: int, is_held_back: bool = False
) -> list[Case]:
    """Write the source's day under `folder`, with `count` frauds of each kind and one marking."""
    orders = _read(source_folder / "orders.csv.gz")
    trades = _read(source_folder / "trades.csv.gz")
    events = sorted([*map(_order, orders), *map(_trade, trades)], key=lambda event: event.sequence)
    symbol = orders[0]["SecurityID"]
    date = datetime.fromisoformat(orders[0]["TransactTime"][:10]).replace(tzinfo=ZoneInfo("Asia/Shanghai"))
    day = Day(events, int(date.timestamp()) * SECOND, FIRST, CLOSE, tick=1, resolution=RESOLUTION, has_auction=True)
    tape, cases = play(day, count, seed, is_held_back=is_held_back)
    order_lines = ["SecurityID,TransactTime,BizIndex,OrderNo,OrdType,Side,Price,OrderQty"]
    trade_lines = ["SecurityID,TransactTime,BizIndex,BuyOrderNo,SellOrderNo,BSFlag,Price,Qty"]
    sequence = 0
    for event in tape:
        sequence = max(sequence + 1, event.sequence)
        time = date + timedelta(microseconds=event.time // 1000)
        head = f"{symbol},{time.strftime('%Y-%m-%d %H:%M:%S.%f')[:-4]},{sequence}"
        tail = f"{event.price / 100:.2f},{event.size}"
        if event.action in ("add", "cancel"):
            letter = "A" if event.action == "add" else "D"
            order_lines.append(f"{head},{event.order},{letter},{LETTERS[event.side]},{tail}")
        else:
            parties = {event.side: event.order, -event.side: event.other}
            flag = "N" if event.action == "auction" else LETTERS[-event.side]
            trade_lines.append(f"{head},{parties[BUY]},{parties[SELL]},{flag},{tail}")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "orders.csv").write_text("\n".join(order_lines) + "\n")
    (folder / "trades.csv").write_text("\n".join(trade_lines) + "\n")
    return cases


def _read(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt") as file:
        return list(csv.DictReader(file))


def _order(row: dict[str, str]) -> Event:
    action: Action = "add" if row["OrdType"] == "A" else "cancel"
    side = BUY if row["Side"] == "B" else SELL
    return _event(row, action, int(row["OrderNo"]), side, int(row["OrderQty"]))


def _trade(row: dict[str, str]) -> Event:
    action: Action = "auction" if row["BSFlag"] == "N" else "execute"
    side = SELL if row["BSFlag"] == "B" else BUY
    parties = {BUY: int(row["BuyOrderNo"]), SELL: int(row["SellOrderNo"])}
    return _event(row, action, parties[side], side, int(row["Qty"]), parties[-side])


def _event(row: dict[str, str], action: Action, order: int, side: int, size: int, other: int = 0) -> Event:
    hours, minutes, seconds = row["TransactTime"][11:].split(":")
    time = int((int(hours) * 3600 + int(minutes) * 60 + Decimal(seconds)) * SECOND)
    return Event(time, action, order, side, int(Decimal(row["Price"]) * 100), size, other, int(row["BizIndex"]))
