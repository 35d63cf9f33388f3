"""Ingesting, beside bare Polars and MeatPy."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import inputs
from benchmarks.measure import against, medians_in_turn, peer_python, tickloom
from tickloom import connect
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

        theirs, ours = medians_in_turn(bare, own)
        yield (
            f"{kind}, 5 million simulated rows: {ours:.2f} s beside Polars' {theirs:.2f} s, "
            f"{theirs / ours:.2f} of its speed {against(theirs / ours, at_least=0.5)}"
        )


def itch(home: Path) -> Iterator[str]:
    """Tickloom runs as its commands, start-up included. MeatPy, being slower, gets a shorter day."""
    path, python = home / _ITCH_DAY, peer_python("meatpy==0.5.0")
    messages = inputs.itch(1, 300_000, path)
    script = Path(__file__).parent / "peers" / "meatpy_top.py"
    seconds = float(subprocess.check_output([python, script, path, "SIM_0", home / "top.csv"]))
    theirs = messages / seconds
    tickloom(home, "ingest", path)  # which also compiles
    tickloom(home, "build")
    quotes = connect(home).sql("SELECT bid, bid_size, ask, ask_size FROM quotes ORDER BY seq").pl()
    if not np.array_equal(quotes.to_numpy(), pl.read_csv(home / "top.csv").to_numpy(), equal_nan=True):
        raise RuntimeError("the quotes differ from MeatPy's")
    yield f"MeatPy: {theirs / 1000:.0f} thousand messages/s, and every quote is the same as ours"
    for symbols in (1, 100):
        messages = inputs.itch(symbols, 23_000_000 // symbols, path)
        shutil.rmtree(home / "lake")
        reading = tickloom(home, "ingest", path).seconds
        top, whole = (
            messages / (reading + tickloom(home, "build", *only).seconds) for only in (("--table", "quotes"), ())
        )
        yield (
            f"{messages / 1e6:.0f} million simulated messages of {symbols} symbols: {top / 1e6:.2f} million/s "
            f"to quotes, {top / theirs:.0f} times MeatPy {against(top / theirs, at_least=30)}; "
            f"{whole / 1e6:.2f} million/s to all tables"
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
