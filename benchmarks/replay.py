"""The compiled book and the features, on one core."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.measure import against, median_seconds, real_file, tickloom
from tickloom import open_recording
from tickloom.book.recording import Recording
from tickloom.book.replay import Replay
from tickloom.features.spoofing.compute import features_on_clock


def simulated_day(home: Path, events: int) -> Recording:
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 1, "--days", 1, "--events", events)
    tickloom(home, "ingest", home / "inbox")
    return open_recording("SIM_MOEX", "SIM_A", "2024-03-04", home)


def in_memory(recording: Recording) -> Recording:
    """Read a recording's batches once, so that timings leave out the disk."""
    batches = list(recording.batches())
    return replace(recording, batches=lambda: iter(batches))


def replay_once(recording: Recording) -> int:
    """Run a replay that gives quotes, trades, order lifetimes and quality counts."""
    return sum(len(step.quotes) for step in Replay(recording.instrument).run(recording.batches()))


def replay_seconds(recording: Recording) -> float:
    return median_seconds(lambda: replay_once(recording))


def millions_a_second(recording: Recording) -> float:
    return max(batch.seq[-1] for batch in recording.batches()) / replay_seconds(recording) / 1e6


def replay(home: Path) -> Iterator[str]:
    stored = simulated_day(home, 5_000_000)
    rate = millions_a_second(in_memory(stored))
    yield f"{rate:.1f} million events/s, simulated order log in memory {against(rate, at_least=8)}"
    yield f"{millions_a_second(stored):.1f} million events/s, the same read from Parquet"
    tickloom(home, "ingest", real_file("lobster/LOBSTER_SampleFile_GOOG_2012-06-21_10.zip"))
    rate = millions_a_second(in_memory(open_recording("NASDAQ", "GOOG", "2012-06-21", home)))
    yield f"{rate:.1f} million messages/s, real GOOG at 10 levels in memory, with the vendor's level changes"


def features(home: Path) -> Iterator[str]:
    recording = in_memory(simulated_day(home, 5_000_000))
    seconds = median_seconds(lambda: sum(frame.height for frame in features_on_clock(recording)))
    ratio = seconds / replay_seconds(recording)
    yield f"{seconds:.2f} s for 5 million simulated events, {ratio:.1f} times the replay {against(ratio, at_most=5)}"
