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
    seconds = tickloom(home, "demo").seconds
    yield f"{seconds:.0f} s {against(seconds, at_most=300, unit=' s')}"


def simulate(home: Path) -> Iterator[str]:
    for feed, events in (("moex", 2_000_000), ("lobster", 2_600_000)):
        run = tickloom(home / feed, "simulate", "--feed", feed, "--symbols", 5, "--days", 2, "--events", events)
        written = run.output["simulate"]["events"] / 1e6
        verdict = against(run.seconds, at_most=120, unit=" s")
        yield f"{run.seconds:.0f} s for {written:.1f} million events as {feed} {verdict}"
        shutil.rmtree(home / feed)
