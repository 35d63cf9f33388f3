"""Write the lake's days again with frauds in them. Nothing is put into the lake."""

from functools import partial
from pathlib import Path

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.faults import Failure
from tickloom.feeds.options import ReadOptions
from tickloom.outcome import Outcome, counted
from tickloom.simulate.injected_files import write_injected
from tickloom.studies.anomaly.injection import inject_into
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.tasks.runner import Runner
from tickloom.venues import MINUTE


def inject_days(runner: Runner, where: ReadOptions, count: int, seed: int, folder: Path) -> Outcome:
    """Fill the second half of each day, so that a detector can learn from the first."""
    if folder.resolve().is_relative_to(runner.workspace.inbox):
        raise UsageError("--out: the nightly run would ingest the inbox; choose a folder outside it")
    lobster = [stored for stored in stored_partitions(runner.workspace) if stored.info.feed == "lobster"]
    chosen = [stored for stored in lobster if where.keeps(stored.partition)]
    if not chosen:
        raise NotEnoughDataError("the lake has no such LOBSTER day; tickloom compare anomaly injects into any feed")
    outcome = Outcome("inject")
    results = runner.attempt("Injecting", [partial(_write, stored, count, seed, folder) for stored in chosen])
    for stored, result in zip(chosen, results, strict=True):
        if isinstance(result, Failure):
            outcome.fail(str(stored.partition), result)
    days = len(chosen) - len(outcome.failures)
    places = f"as {folder / 'raw'}; listed in {folder / 'truth'}"
    outcome.summary = [f"{count} frauds of each kind in {counted(days, 'day')}, {places}"]
    outcome.facts = {"days": days, "folder": str(folder)}
    return outcome


def _write(stored: StoredPartition, count: int, seed: int, folder: Path) -> None:
    start, end = stored.period
    # Pumps put the day's end off by a few seconds each, and its middle by half as much.
    period = (start + end) // 2 + count * MINUTE // 20, end - count * MINUTE // 12
    write_injected(inject_into(stored, count, period, seed), stored.partition, stored.venue.tz, folder)
