"""Write the lake's days again with frauds in them. Nothing is put into the lake."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.faults import Failure
from tickloom.feeds.options import ReadOptions
from tickloom.outcome import Outcome, counted
from tickloom.simulate.frauds.files import write_lobster, write_orders, write_truth
from tickloom.simulate.frauds.injection import plan_frauds
from tickloom.studies.anomaly.injection import injector_of, seeded
from tickloom.studies.anomaly.tables import hours_of
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.tasks.runner import Runner


def inject_days(runner: Runner, where: ReadOptions, counts: Mapping[str, int], seed: int, folder: Path) -> Outcome:
    """Fill the second half of each day with frauds, counted by kind, so that a detector can learn from the first."""
    if folder.resolve().is_relative_to(str(runner.workspace.inbox)):
        raise UsageError("--out: the nightly run would ingest the inbox; choose a folder outside it")
    chosen = [
        stored
        for stored in stored_partitions(runner.workspace)
        if "orders" in stored.info.content and where.keeps(stored.partition) and stored.period[0] < stored.period[1]
    ]
    if not chosen:
        raise NotEnoughDataError("the lake has no such day of orders; tickloom compare anomaly injects into any book")
    outcome = Outcome("inject")
    jobs = [partial(_write, stored, counts, seed, folder) for stored in chosen]
    results = runner.workers.here.map("Injecting", jobs)
    for stored, result in zip(chosen, results, strict=True):
        if isinstance(result, Failure):
            outcome.fail(str(stored.partition), result)
    written = [result for result in results if not isinstance(result, Failure)]
    places = f"as {folder / 'raw'}; listed in {folder / 'truth'}"
    outcome.summary = [f"{counted(sum(written), 'fraud')} in {counted(len(written), 'day')}, {places}"]
    outcome.facts = {"days": len(written), "frauds": sum(written), "folder": str(folder)}
    return outcome


def _write(stored: StoredPartition, counts: Mapping[str, int], seed: int, folder: Path) -> int:
    """Return how many frauds were played."""
    period = sum(stored.period) // 2, stored.period[1]
    hours = hours_of(stored)
    rng = seeded(stored, seed)
    plan = plan_frauds(counts, hours.trading_in(period), hours.marks, rng, with_all=True)
    injected = injector_of(stored, period).inject(plan, rng)
    if stored.info.feed == "lobster":
        write_lobster(injected, stored.partition, stored.venue.tz, folder)
    else:
        write_orders(injected, stored.partition, folder)
    write_truth(injected, stored.partition, folder)
    return injected.truth.height
