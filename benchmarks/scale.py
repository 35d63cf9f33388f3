"""How time and memory grow with workers, events, days and partitions. All the data is simulated."""

import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Measured, against, median_seconds, one_core, tickloom


def _simulate(home: Path, symbols: int, days: int, events: int, start: str = "2024-03-04") -> int:
    size = "--symbols", symbols, "--days", days, "--events", events, "--start", start
    return tickloom(home, "simulate", "--feed", "moex", *size).output["simulate"]["events"]


def _warm(home: Path, workers: int) -> Path:
    """Make a workspace whose code is compiled, with an empty lake and inbox."""
    home.mkdir(exist_ok=True)
    (home / "tickloom.toml").write_text(f"[run]\nworkers = {workers}\n")
    _simulate(home, 1, 1, 1000, "2024-01-02")
    tickloom(home, "ingest", home / "inbox")
    tickloom(home, "build")
    _clear(home)
    return home


def _clear(home: Path) -> None:
    tickloom(home, "forget", home / "inbox")
    shutil.rmtree(home / "inbox")


def workers(home: Path) -> Iterator[str]:
    """A lone worker reads and writes on further threads, so it is also timed when held to one core."""
    ingested = _warm(home / "ingested", 1)
    _simulate(ingested, 10, 2, 500_000)
    tickloom(ingested, "ingest", ingested / "inbox")

    def build(count: int) -> float:
        shutil.rmtree(home / "copy", ignore_errors=True)
        copy = shutil.copytree(ingested, home / "copy", ignore=shutil.ignore_patterns("inbox"))
        (copy / "tickloom.toml").write_text(f"[run]\nworkers = {count}\n")
        return tickloom(copy, "build").seconds

    def one_round() -> tuple[float, float, float]:
        with one_core():
            pinned = build(1)
        return pinned, build(1), build(2)

    pinned, unpinned, two = map(statistics.median, zip(*(one_round() for _ in range(3)), strict=True))
    for seconds, how in ((unpinned, "that may use every core"), (pinned, "on one core")):
        verdict = f"{seconds / two:.2f} times {against(seconds / two, at_least=1.8)}"
        yield f"20 partitions: {two:.1f} s with two workers, {seconds:.1f} s with one {how}: {verdict}"


def growth(home: Path) -> Iterator[str]:
    """Compare time and memory at ten times the events, and at ten times the days."""

    def load(days: int, events: int) -> list[Measured]:
        _simulate(home, 1, days, events)
        steps = [tickloom(home, "ingest", home / "inbox"), tickloom(home, "build")]
        _clear(home)
        return steps

    _warm(home, 1)
    usual = load(1, 1_000_000)
    for name, larger in (("events", load(1, 10_000_000)), ("days", load(10, 1_000_000))):
        for step, small, large in zip(("ingest", "build"), usual, larger, strict=True):
            yield (
                f"{step}, ten times the {name}: {small.seconds:.1f} s to {large.seconds:.1f} s "
                f"{against(large.seconds / small.seconds, at_most=11, unit=' times')}, "
                f"{small.peak_mb:.0f} MB to {large.peak_mb:.0f} MB "
                f"{against(large.peak_mb / small.peak_mb, at_most=1.5, unit=' times')} "
                f"{against(large.peak_mb, at_most=1000, unit=' MB')}"
            )


def partitions(home: Path) -> Iterator[str]:
    """Time a first run, an unchanged run and a query on 2,500 small partitions."""
    (home / "inbox").mkdir()
    for day in range(1, 26):
        rows = (
            f"2024-01-{day:02}T15:00:{second:02}Z,X,S{symbol},{100 + second},5,{101 + second},5\n"
            for second in range(30)
            for symbol in range(100)
        )
        (home / "inbox" / f"{day}.csv").write_text("time,venue,symbol,bid,bid_size,ask,ask_size\n" + "".join(rows))
    first = tickloom(home, "run").seconds
    again = tickloom(home, "run").seconds
    yield f"2,500 partitions: {first:.0f} s, then {again:.0f} s unchanged {against(again, at_most=40, unit=' s')}"
    query = "SELECT avg(ask - bid) FROM quotes WHERE symbol = 'S7' AND date = '2024-01-09'"
    seconds = median_seconds(lambda: tickloom(home, "sql", query))
    yield f"{seconds:.2f} s for a query on one symbol-day {against(seconds, at_most=1.5, unit=' s')}"


def start_up(home: Path) -> Iterator[str]:
    seconds = median_seconds(lambda: subprocess.check_output([Path(sys.executable).with_name("tickloom"), "--help"]))
    yield f"{seconds:.2f} s for --help {against(seconds, at_most=0.4, unit=' s')}"


def simulator(home: Path) -> Iterator[str]:
    for feed, events in (("moex", 2_000_000), ("lobster", 2_600_000)):
        run = tickloom(home / feed, "simulate", "--feed", feed, "--symbols", 5, "--days", 2, "--events", events)
        written = run.output["simulate"]["events"] / 1e6
        verdict = against(run.seconds, at_most=120, unit=" s")
        yield f"{run.seconds:.0f} s for {written:.1f} million events as {feed} {verdict}"
        shutil.rmtree(home / feed)
