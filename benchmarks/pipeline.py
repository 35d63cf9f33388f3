"""Whole commands, each in a new workspace, so that compiling and starting servers count."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import against, real_file, tickloom


def real_run(home: Path) -> Iterator[str]:
    command = ("run", real_file("lobster/LOBSTER_SampleFile_GOOG_2012-06-21_10.zip"), "--study", "spoofing")
    seconds = tickloom(home, *command).seconds
    yield f"{seconds:.0f} s from real GOOG at 10 levels to the report {against(seconds, at_most=120, unit=' s')}"
    yield f"{tickloom(home, *command).seconds:.0f} s again with nothing new"


def demo(home: Path) -> Iterator[str]:
    yield f"{tickloom(home, 'demo').seconds:.0f} s"


def simulate(home: Path) -> Iterator[str]:
    for feed, events in (("moex", 2_000_000), ("lobster", 2_600_000)):
        run = tickloom(home / feed, "simulate", "--feed", feed, "--symbols", 5, "--days", 2, "--events", events)
        written = run.output["simulate"]["events"] / 1e6
        verdict = against(run.seconds, at_most=120, unit=" s")
        yield f"{run.seconds:.0f} s for {written:.1f} million events as {feed} {verdict}"
        shutil.rmtree(home / feed)


def memory(home: Path) -> Iterator[str]:
    (home / "tickloom.toml").write_text("[run]\nworkers = 1\n")
    peaks = {}
    for day, events in ((4, 1000), (5, 1_000_000), (6, 10_000_000)):  # the first only compiles
        size = ("--symbols", 1, "--days", 1, "--events", events, "--start", f"2024-03-0{day}")
        tickloom(home, "simulate", "--feed", "moex", *size)
        peaks[events] = {"ingest": tickloom(home, "ingest", home / "inbox"), "build": tickloom(home, "build")}
    for step in ("ingest", "build"):
        small, large = peaks[1_000_000][step], peaks[10_000_000][step]
        yield (
            f"{step}: {small.peak_mb:.0f} MB for 1 million simulated events, {large.peak_mb:.0f} MB and "
            f"{large.seconds:.1f} s for 10 million {against(large.peak_mb / small.peak_mb, at_most=1.5, unit=' times')}"
        )
