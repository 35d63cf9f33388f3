"""Ingesting, beside bare Polars and MeatPy."""

import gzip
import shutil
import statistics
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks import inputs
from benchmarks.measure import against, median_seconds, medians_in_turn, peer_python, real_file, tickloom
from tickloom import connect
from tickloom.feeds.options import ReadOptions
from tickloom.tasks.ingest import ingest
from tickloom.tasks.runner import Runner
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_ROWS = 5_000_000
_MESSAGES = 1_000_000
_ITCH_DAY = "20240304.NASDAQ_ITCH50"


def csv(home: Path) -> Iterator[str]:
    """Both sides run in this process, with its libraries already imported, and both parse the times."""
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 5, "--days", 1, "--events", _ROWS // 5)
    named = ReadOptions(venue="X", symbols=("SIM_A",), tz="UTC")
    files = {kind: (inputs.table(kind, _ROWS, home / f"{kind}.csv"), named) for kind in ("trades", "quotes")}
    files["Moscow order log"] = (next((home / "inbox").glob("OrderLog*")), ReadOptions())
    workspace = Workspace.open(home)
    for kind, (path, options) in files.items():

        def with_polars(path: Path = path) -> None:
            pl.read_csv(path, try_parse_dates=True, infer_schema_length=10_000).write_parquet(home / "bare.parquet")

        theirs, ours = medians_in_turn(with_polars, partial(_ingest_anew, workspace, path, options))
        sizes = pl.read_parquet(home / "bare.parquet").select("^(amount|.*_size|VOLUME)$")
        with connect(home) as connection:
            (stored,) = connection.sql("SELECT count(*), sum(size) FROM events").fetchall()
        if stored != (sizes.height * sizes.width, sum(sizes.sum().row(0))):
            raise RuntimeError(f"{kind}: the stored events differ from Polars' rows in number or total size")
        yield (
            f"{kind}, 5 million simulated rows: {ours:.2f} s beside Polars' {theirs:.2f} s, "
            f"{theirs / ours:.2f} of its speed {against(theirs / ours, at_least=0.5)}"
        )


def itch(home: Path) -> Iterator[str]:
    """Tickloom runs as its commands, start-up included. MeatPy, being slower, gets a shorter day."""
    short = home / "short" / _ITCH_DAY
    long = home / _ITCH_DAY
    real = real_file("itch/locate-13-10k.bin")
    short.parent.mkdir()
    days = {
        "real AAPL repeated": ("AAPL", lambda messages, path: inputs.itch_repeated(real, messages, path)),
        "simulated": ("SIM_0", lambda messages, path: inputs.itch(1, messages * 23 // 20, path)),
    }
    for name, (symbol, write) in days.items():
        short_messages = write(250_000, short)
        messages = write(20_000_000, long)
        _check_against_meatpy(home, short, symbol)
        turns = [(short_messages / _meatpy_seconds(home, short, symbol), *_to_quotes(home, long)) for _ in range(3)]
        theirs, reading, building = map(statistics.median, zip(*turns, strict=True))
        to_quotes = messages / (reading + building)
        ratio = to_quotes / theirs
        yield (
            f"{name}, {messages / 1e6:.0f} million messages: {to_quotes / 1e6:.2f} million/s to quotes beside MeatPy's "
            f"{theirs / 1000:.0f} thousand/s, {ratio:.0f} times {against(ratio, at_least=30)}; "
            f"ingest {reading:.1f} s, build {building:.1f} s"
        )


def _to_quotes(home: Path, path: Path) -> tuple[float, float]:
    shutil.rmtree(home / "lake")
    return tickloom(home, "ingest", path).seconds, tickloom(home, "build", "--table", "quotes").seconds


def _meatpy_seconds(home: Path, path: Path, symbol: str) -> float:
    command = [peer_python("meatpy==0.5.0"), Path(__file__).parent / "peers" / "meatpy_top.py"]
    return float(subprocess.check_output([*command, path, symbol, home / "top.csv"]))


def _check_against_meatpy(home: Path, path: Path, symbol: str) -> None:
    """This also compiles our side."""
    _meatpy_seconds(home, path, symbol)
    shutil.rmtree(home / "lake", ignore_errors=True)
    tickloom(home, "ingest", path)
    tickloom(home, "build")
    ours = connect(home).sql("SELECT bid, bid_size, ask, ask_size FROM quotes ORDER BY seq").pl()
    theirs = pl.read_csv(home / "top.csv", schema=ours.schema)
    if not ours.equals(theirs):
        raise RuntimeError("the quotes differ from MeatPy's")


def json_lines(home: Path) -> Iterator[str]:
    """Ingest in this process, with the libraries already imported."""
    real = home / "real.jsonl"
    files = {
        "Binance's websocket, simulated": lambda: inputs.binance_stream(_MESSAGES, home / "stream.jsonl"),
        "Bybit's book through its mapping, simulated": lambda: inputs.bybit_book(_MESSAGES, home / "book.jsonl"),
        "Binance's websocket, real": lambda: _unpacked(real_file("crypto/binance_futures_stream_20240808.gz"), real),
    }
    workspace = Workspace.open(home)
    for name, write in files.items():
        path = write()
        messages = path.read_bytes().count(b"\n")
        rate = messages / median_seconds(partial(_ingest_anew, workspace, path, ReadOptions()))
        with connect(home) as connection:
            ((events,),) = connection.sql("SELECT count(*) FROM events").fetchall()
        yield (
            f"{name}: {messages:,} messages, {events:,} events, {rate:,.0f} messages/s "
            f"{against(rate, at_least=200_000)}"
        )


def _unpacked(packed: Path, path: Path) -> Path:
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path


def _ingest_anew(workspace: Workspace, path: Path, options: ReadOptions) -> None:
    shutil.rmtree(workspace.lake, ignore_errors=True)
    if failures := ingest(Runner(workspace, Workers(workspace)), [path], options).failures:
        raise RuntimeError(failures)


def ingest_memory(home: Path) -> Iterator[str]:
    """Compare the time and the peak memory of ingesting 1 million and 10 million rows or messages."""

    def quotes_csv(rows: int) -> tuple[object, ...]:
        return inputs.table("quotes", rows, home / "q.csv"), "--venue=X", "--symbol=A", "--tz=UTC"

    def itch_day(rows: int) -> tuple[object, ...]:
        inputs.itch(1000, rows // 1000, home / _ITCH_DAY)
        return (home / _ITCH_DAY,)

    writers = {
        "quotes CSV": quotes_csv,
        "ITCH of 1,000 symbols": itch_day,
        "Binance's trades, to be sorted": lambda rows: [inputs.interleaved_dump(rows, home / "A-trades-2024-03.csv")],
        "Bybit's book": lambda rows: [inputs.bybit_book(rows, home / "book.jsonl")],
        "Binance's websocket": lambda rows: [inputs.binance_stream(rows, home / "stream.jsonl")],
    }
    for name, write in writers.items():
        runs = []
        for rows in (100_000, 10**6, 10**7):  # the first only compiles
            shutil.rmtree(home / "lake", ignore_errors=True)
            runs.append(tickloom(home, "ingest", *write(rows)))
        _, small, large = runs
        yield (
            f"{name}: {small.seconds:.1f} s and {small.peak_mb:.0f} MB for 1 million simulated rows; for 10 million, "
            f"{large.seconds:.1f} s {against(large.seconds / small.seconds, at_most=11, unit=' times')} and "
            f"{large.peak_mb:.0f} MB {against(large.peak_mb / small.peak_mb, at_most=1.5, unit=' times')}"
        )
