"""A simulated Nasdaq day from its gzipped ITCH file to the tables, queries on those, and a night's surveillance."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from isal import igzip

from benchmarks import itch_day
from benchmarks.measure import Measured, against, median_seconds, tickloom
from tickloom import connect
from tickloom.lake.files import read_frame, write_frame

MESSAGES = 400_000_000
SYMBOLS = 9000
TABLES = ("quotes", "trades", "orders", "books")
_SAMPLED = 10  # one file in so many is written again for the floor
_QUERIES = {
    "the mean spread of the median symbol": "SELECT avg(ask - bid) FROM quotes WHERE symbol = '{median}'",
    "the book of the busiest symbol at noon": (
        "FROM books WHERE symbol = '{busiest}' AND ts <= '2024-03-04 17:00' ORDER BY ts DESC LIMIT 1"
    ),
    "the ten most traded symbols": "SELECT symbol, sum(size * price) FROM trades GROUP BY ALL ORDER BY 2 DESC LIMIT 10",
    "all orders that lived under a millisecond": "SELECT count(*) FROM orders WHERE lifetime_ns < 1000000",
}
_FOUND = """
    SELECT symbol, events, coalesce(traded, 0)::BIGINT AS traded, coalesce(live, 0) AS live, bid, ask
    FROM (SELECT symbol, events - 1 AS events FROM partitions)  -- less the one that opens trading
    LEFT JOIN (SELECT symbol, sum(size) AS traded FROM trades GROUP BY ALL) USING (symbol)
    LEFT JOIN (SELECT symbol, count(*) AS live FROM orders WHERE outcome = 'open' GROUP BY ALL) USING (symbol)
    LEFT JOIN (
        SELECT symbol, arg_max_null(bid, seq) AS bid, arg_max_null(ask, seq) AS ask FROM quotes GROUP BY ALL
    ) USING (symbol)
"""


def market(folder: Path, share: float, with_night: bool = False) -> Iterator[str]:
    """Take a ``share`` of the messages and of the symbols."""
    home = folder / "home"
    messages = round(MESSAGES * share)
    _compile(folder / "small")
    truth = itch_day.write_day(messages, round(SYMBOLS * share), folder)
    path = folder / itch_day.FILE_NAME
    activity = truth.sort("messages")
    yield (
        f"{messages / 1e6:.0f} million messages of {truth.height:,} symbols in {path.stat().st_size / 1e9:.1f} GB; "
        f"the median symbol has {activity['messages'].median():,.0f}, and the busiest {activity['messages'][-1]:,}"
    )
    ingested = tickloom(home, "ingest", path)
    built = _build(home)
    seconds = ingested.seconds + built.seconds
    peak_mb = max(ingested.peak_mb, built.peak_mb)
    yield (
        f"{seconds:.0f} s {against(seconds, at_most=600 * share, unit=' s')}: ingest {ingested.seconds:.0f} s, build "
        f"{built.seconds:.0f} s, {messages / seconds / 1e6:.2f} million messages/s; "
        f"the largest process {peak_mb:.0f} MB {against(peak_mb, at_most=2000, unit=' MB')}"
    )
    yield _disk(home)
    _check(home, truth)
    yield "each symbol's events, traded shares, open orders and last quote equal the simulator's"
    yield _floor(path, home, folder / "again.parquet", ingested.processor_seconds + built.processor_seconds)
    symbols = {"median": activity["symbol"][truth.height // 2], "busiest": activity["symbol"][-1]}
    for title, query in _QUERIES.items():
        seconds = median_seconds(lambda query=query: tickloom(home, "sql", query.format(**symbols)), repeats=1)
        yield f"{seconds:.1f} s for {title}"
    if with_night:
        path.unlink()  # for the room
        yield from _night(home)


def _build(home: Path) -> Measured:
    return tickloom(home, "build", *(f"--table={table}" for table in TABLES))


def _compile(folder: Path) -> None:
    folder.mkdir()
    truth = itch_day.write_day(20_000, 3, folder)
    tickloom(folder / "home", "ingest", folder / itch_day.FILE_NAME)
    _build(folder / "home")
    _check(folder / "home", truth)


def _check(home: Path, truth: pl.DataFrame) -> None:
    with connect(home) as connection:
        connection.execute("SET enable_progress_bar = false")
        found = connection.sql(_FOUND).pl()
    if found.sort("symbol").rows() != truth.drop("messages").sort("symbol").rows():
        raise RuntimeError("the tables differ from the simulator's own books")


def _disk(home: Path) -> str:
    tables = (table for table in (home / "lake").iterdir() if table.is_dir() and table.name != "pieces")  # links
    sizes = {table.name: sum(path.stat().st_blocks * 512 for path in table.rglob("*")) / 1e9 for table in tables}
    largest = ", ".join(f"{name} {sizes[name]:.2f}" for name in sorted(sizes, key=sizes.get, reverse=True)[:6])
    return f"the lake takes {sum(sizes.values()):.2f} GB: {largest}"


def _floor(path: Path, home: Path, scratch: Path, ours: float) -> str:
    """Time only what no pipeline to Parquet can leave out."""
    start = time.process_time()
    with igzip.open(path) as file:
        while file.read(2**22):
            pass
    unpacking = time.process_time() - start
    writing = 0.0
    for table in ("events", *TABLES):
        files = sorted((home / "lake" / table).rglob("data.parquet"), key=lambda file: file.stat().st_size)
        sample = files[_SAMPLED // 2 :: _SAMPLED]
        scale = sum(file.stat().st_size for file in files) / sum(file.stat().st_size for file in sample)
        for rows in map(read_frame, sample):
            start = time.process_time()
            write_frame(scratch, rows, {})
            writing += scale * (time.process_time() - start)
    return (
        f"{ours:.0f} s of processor time, {ours / (unpacking + writing):.1f} times the floor of "
        f"{unpacking:.0f} s to decompress and {writing:.0f} s to write the tables from memory"
    )


def _night(home: Path) -> Iterator[str]:
    night = tickloom(home, "run", "--study", "spoofing", "--study", "anomaly")
    yield f"{night.seconds / 60:.0f} minutes more for a night of both surveillance studies; {night.peak_mb:.0f} MB"
    tasks = json.loads((home / "state" / "night.json").read_text())["tasks"]
    yield ", ".join(f"{task['title']} {task['seconds']:.0f} s" for task in tasks if task["seconds"] >= 5)
    yield _disk(home)
