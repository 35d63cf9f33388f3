"""Ingesting, beside bare Polars and MeatPy."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks import inputs
from benchmarks.measure import against, median_seconds, peer_python, tickloom
from tickloom.feeds.options import ReadOptions
from tickloom.tasks.ingest import ingest
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_ROWS = 5_000_000
_ITCH_DAY = "20240304.NASDAQ_ITCH50"


def csv(home: Path) -> Iterator[str]:
    """Both sides run in this process, with its libraries already imported, and both parse the times."""
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 5, "--days", 1, "--events", _ROWS // 5)
    named = ReadOptions(venue="X", symbols=("SIM_A",), tz="UTC")
    files = {kind: (inputs.table(kind, _ROWS, home / f"{kind}.csv"), named) for kind in ("trades", "quotes")}
    files["Moscow order log"] = (next((home / "inbox").glob("OrderLog*")), ReadOptions())
    workspace = Workspace.open(home)
    for kind, (path, options) in files.items():

        def own(path: Path = path, options: ReadOptions = options) -> None:
            shutil.rmtree(workspace.lake, ignore_errors=True)
            if failures := ingest(workspace, [path], options, Workers(workspace)).failures:
                raise RuntimeError(failures)

        def bare(path: Path = path) -> None:
            pl.read_csv(path, try_parse_dates=True, infer_schema_length=10_000).write_parquet(home / "bare.parquet")

        theirs, ours = median_seconds(bare, 3), median_seconds(own, 3)
        yield (
            f"{kind}, 5 million simulated rows: {ours:.2f} s beside Polars' {theirs:.2f} s, "
            f"{theirs / ours:.2f} of its speed {against(theirs / ours, at_least=0.5)}"
        )


def _to_top_of_book(home: Path, path: Path) -> float:
    shutil.rmtree(home / "lake", ignore_errors=True)
    return tickloom(home, "ingest", path).seconds + tickloom(home, "build").seconds


def itch(home: Path) -> Iterator[str]:
    """Tickloom runs as ``ingest`` and a full ``build``, start-up included. MeatPy, being slower, gets a shorter day."""
    path, python = home / _ITCH_DAY, peer_python("meatpy==0.5.0")
    messages = inputs.itch(1, 400_000, path)
    script = Path(__file__).parent / "peers" / "meatpy_top.py"
    peer = json.loads(subprocess.check_output([python, script, path, "SIM_0", home / "top.csv"]))
    theirs = messages / peer["seconds"]
    _to_top_of_book(home, path)  # which also compiles
    (top,) = tickloom(home, "sql", "SELECT bid, bid_size, ask, ask_size FROM quotes ORDER BY seq DESC LIMIT 1").output
    if list(top.values()) != peer["top"]:
        raise RuntimeError(f"the last top of the book is {top}, and MeatPy's is {peer['top']}")
    yield f"MeatPy: {theirs / 1000:.0f} thousand messages/s, and the same last top of the book"
    for symbols in (1, 200):
        messages = inputs.itch(symbols, 22_000_000 // symbols, path)
        ours = messages / _to_top_of_book(home, path)
        yield (
            f"{messages / 1e6:.0f} million simulated messages of {symbols} symbols: {ours / 1e6:.2f} million/s, "
            f"{ours / theirs:.0f} times MeatPy {against(ours / theirs, at_least=30)}"
        )


def ingest_memory(home: Path) -> Iterator[str]:
    writers = {
        "quotes CSV": lambda rows: (
            inputs.table("quotes", rows, home / "q.csv"),
            "--venue=X",
            "--symbol=A",
            "--tz=UTC",
        ),
        "ITCH of 1,000 symbols": lambda rows: inputs.itch(1000, rows // 1000, home / _ITCH_DAY) and (home / _ITCH_DAY,),
    }
    for name, write in writers.items():
        # The first only compiles.
        _, small, large = (tickloom(home, "ingest", *write(rows)).peak_mb for rows in (100_000, 10**6, 10**7))
        yield (
            f"{name}: {small:.0f} MB for 1 million simulated rows, {large:.0f} MB for 10 million "
            f"{against(large / small, at_most=1.5, unit=' times')}"
        )
