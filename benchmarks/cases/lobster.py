"""Reads and writes LOBSTER's pair of files."""

from bisect import bisect_right
from datetime import datetime
from decimal import Decimal
from itertools import count as numbers
from pathlib import Path
from zipfile import ZipFile
from zoneinfo import ZoneInfo

from .book import BUY, SECOND, SELL, Action, Book, Day, Event
from .schedule import Case, play

ACTIONS: dict[int, Action] = {1: "add", 2: "reduce", 3: "cancel", 4: "execute", 5: "hidden"}
TYPES = {action: code for code, action in ACTIONS.items()}
TICK = 100
FIRST = (12 * 60 + 50) * 60 * SECOND
CLOSE = 16 * 3600 * SECOND


def write_lobster(
    source_zip: Path, folder: Path, *, depth: int, count: int, seed: int, is_held_back: bool = False
) -> list[Case]:
    """Write the zip's day under `folder` at `depth` levels, with `count` frauds of each kind and one marking."""
    with ZipFile(source_zip) as archive:
        name = next(name for name in archive.namelist() if "_message_" in name)
        messages = [_parse(line) for line in archive.read(name).decode().splitlines()]
        rows = archive.read(name.replace("_message_", "_orderbook_")).decode().splitlines()
    stem, levels = Path(name).stem.split("_message_")
    if not 1 <= depth <= int(levels):
        raise ValueError(f"depth must be from 1 to {levels}, and is {depth}")
    date = datetime.fromisoformat(stem.split("_")[1]).replace(tzinfo=ZoneInfo("America/New_York"))
    events = _whole_book(messages, rows)
    day = Day(events, int(date.timestamp()) * SECOND, FIRST, CLOSE, TICK, resolution=1, has_auction=False)
    tape, cases = play(day, count, seed, is_held_back=is_held_back)
    folder.mkdir(parents=True, exist_ok=True)
    with (
        (folder / f"{stem}_message_{depth}.csv").open("w") as message_file,
        (folder / f"{stem}_orderbook_{depth}.csv").open("w") as book_file,
    ):
        book = Book()
        for event in tape:
            in_view = event.price in book.prices[event.side][:depth]
            book.apply(event)
            in_view = in_view or event.price in book.prices[event.side][:depth]
            if event.time and event.action != "rename" and (in_view or event.action == "hidden"):
                message_file.write(_message_line(event))
                book_file.write(_book_line(book, depth))
    return cases


def _parse(line: str) -> Event:
    time, *fields = line.split(",")
    code, order, size, price, side = map(int, fields[:5])
    if code not in ACTIONS:
        raise ValueError(f"a day with crosses or halts is not supported: {line}")
    return Event(round(Decimal(time) * SECOND), ACTIONS[code], order, side, price, size)


def _message_line(event: Event) -> str:
    time = f"{event.time // SECOND}.{event.time % SECOND:09d}"
    return f"{time},{TYPES[event.action]},{event.order},{event.size},{event.price},{event.side}\n"


def _book_line(book: Book, depth: int) -> str:
    pairs = zip(book.levels(SELL, depth), book.levels(BUY, depth), strict=True)
    return ",".join(f"{ask[0]},{ask[1]},{bid[0]},{bid[1]}" for ask, bid in pairs) + "\n"


def _levels(row: str, side: int) -> dict[int, int]:
    fields = row.split(",")
    first = 0 if side == SELL else 2
    return {int(price): int(size) for price, size in zip(fields[first::4], fields[first + 1 :: 4], strict=True)}


def _whole_book(messages: list[Event], rows: list[str]) -> list[Event]:
    """The messages, plus events out of sight that explain each level which comes into view. Time 0 is the set-up.

    A level that appears is taken to have been there since its price was last in view, which gives a fraud
    a book to trade against below the file's depth.
    """
    book = Book()
    unnamed = numbers(-1, -1)
    batches: list[list[Event]] = [[] for _ in range(len(messages) + 1)]  # batch k + 1 holds message k
    # Per side, each (worst price in view, row) that no later row has reached, deepest first.
    reaches: dict[int, list[tuple[int, int]]] = {BUY: [], SELL: []}

    def note(batch: int, event: Event) -> None:
        book.apply(event)
        batches[batch].append(event._replace(time=messages[batch - 1].time if batch else 0))

    for index, (message, row) in enumerate(zip(messages, rows, strict=True)):
        for side in (BUY, SELL) if index == 0 else (message.side,):
            levels = _levels(row, side)
            if index == 0 and side == message.side and message.action != "hidden":
                change = message.size if message.action == "add" else -message.size
                levels[message.price] = levels.get(message.price, 0) - change
            worst = min(side * price for price in levels)
            reach = reaches[side]
            edge = reach[-1][0] if reach else float("inf")
            prices = levels.keys() | book.prices[side] if worst < edge else ()
            for price in sorted(price for price in prices if worst <= side * price < edge):
                queue = book.queues.get((side, price), {})
                missing = levels.get(price, 0) - sum(queue.values())
                seen = bisect_right(reach, (side * price, index))
                batch = reach[seen - 1][1] + 1 if seen else 0
                if missing > 0:
                    note(batch, Event(0, "add", next(unnamed), side, price, missing))
                for order, left in reversed(list(queue.items())):
                    if missing < 0:
                        action: Action = "cancel" if left <= -missing else "reduce"
                        note(index, Event(0, action, order, side, price, min(left, -missing)))
                        missing += left
            # A price that leaves the view does so with this message, so an order may be put there after it.
            if reach:
                reach[-1] = (reach[-1][0], index)
            while reach and reach[-1][0] >= worst:
                reach.pop()
            reach.append((worst, index))
        if message.action not in ("add", "hidden"):
            # An order placed out of sight is first named when it leaves.
            for donor in sorted(book.queues[message.side, message.price].keys() - {message.order}):
                size = min(message.size - book.left(message.order), book.left(donor))
                if size > 0:
                    note(index + 1, message._replace(action="rename", size=size, other=donor))
        note(index + 1, message)
    # No row shows the book beyond the day's high and low, so it is filled with orders of the day's sizes.
    sizes = (message.size for message in messages if message.action == "add")
    for side in (BUY, SELL):
        price = side * reaches[side][0][0]
        for step, size in zip(range(500), sizes, strict=False):
            price -= side * TICK * (1 + step * step % 7)
            note(0, Event(0, "add", next(unnamed), side, price, size))
    return [event for batch in batches for event in batch]
