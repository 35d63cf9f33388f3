"""The manipulation detector on a real day, and on a simulated one with ten times its events."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import against, real_file, tickloom
from tickloom import connect

_STOCKS = ("AAPL", "AMZN", "GOOG")


def train(home: Path) -> Iterator[str]:
    """Time the Transformer's training on three real stocks."""
    (home / "tickloom.toml").write_text('[anomaly]\ndetector = "transformer"\n')
    files = [real_file(f"lobster/LOBSTER_SampleFile_{stock}_2012-06-21_1.zip") for stock in _STOCKS]
    tickloom(home, "ingest", *files)
    seconds = tickloom(home, "train", "anomaly").seconds
    yield f"{seconds:.0f} s to train the Transformer on three real mornings {against(seconds, at_most=600, unit=' s')}"


def score(home: Path) -> Iterator[str]:
    """Train each detector on a small simulated day, then time it on two larger ones."""
    for detector in ("rules", "transformer"):
        workspace = home / detector
        workspace.mkdir()
        (workspace / "tickloom.toml").write_text(
            f'[run]\nworkers = 1\n[anomaly]\ndetector = "{detector}"\nmax_windows = 5000\n'
        )
        for day, events in ((4, 60_000), (5, 430_000), (6, 4_300_000)):  # about 28% reach the top of the book
            size = ("--symbols", 1, "--days", 1, "--events", events, "--start", f"2024-03-0{day}", "--depth", 1)
            tickloom(workspace, "simulate", *size)
            tickloom(workspace, "ingest", workspace / "inbox")
            run = tickloom(workspace, "train" if day == 4 else "score", "anomaly")
            with connect(workspace) as connection:
                [(count,)] = connection.sql(f"SELECT count(*) FROM features_anomaly WHERE day(date) = {day}").fetchall()
            if day > 4:
                limit = (
                    against(run.seconds, at_most=60, unit=" s")
                    if day == 5
                    else against(run.peak_mb, at_most=2000, unit=" MB")
                )
                yield f"{detector}: {count:,} events scored in {run.seconds:.0f} s and {run.peak_mb:.0f} MB {limit}"
