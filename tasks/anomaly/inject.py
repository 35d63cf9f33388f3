"""Write the lake's days again with frauds in them. Nothing is put into the lake."""

from pathlib import Path

import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.features.anomaly.compute import level_1_features
from tickloom.features.anomaly.tape import level_1_tape
from tickloom.feeds.options import ReadOptions
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.windows import Stretch
from tickloom.simulate.injected_files import write_injected
from tickloom.simulate.injection import Injected, inject
from tickloom.tasks.build import find_targets
from tickloom.tasks.faults import Failure
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.products import Target
from tickloom.tasks.workers import Workers
from tickloom.venues import MINUTE
from tickloom.workspace import Workspace


def inject_into(target: Target, count: int, period: tuple[int, int], seed: int) -> Injected:
    """Each partition gets draws of its own."""
    tapes = list(level_1_tape(target.recording()))
    # The margin leaves room for a first window, and for a last fraud to end.
    if not tapes or period[1] - period[0] <= 2 * MINUTE:
        raise NotEnoughDataError("the period is too short for frauds")
    own = int(fingerprint(str(target.partition))[:8], 16)
    return inject(pl.concat(tapes), count, (period[0] + MINUTE, period[1] - MINUTE), [seed, own])


def injected_rows(target: Target, count: int, period: tuple[int, int], seed: int) -> Stretch:
    """Return the period's features with frauds in it, and each row's ``fraud`` and ``kind``."""
    tape, truth = inject_into(target, count, period, seed)
    kinds = truth.select("fraud", pl.col("kind").cast(pl.String))
    rows = level_1_features(tape).with_columns(tape["fraud"]).join(kinds, on="fraud", how="left", maintain_order="left")
    whole = Stretch(target.partition.symbol, rows)
    return whole.between(period[0], period[1] + max(0, int(whole.ts[-1]) - target.info.last_ts))


def inject_days(
    workspace: Workspace, workers: Workers, where: ReadOptions, count: int, seed: int, folder: Path
) -> Outcome:
    """Fill the second half of each day, so that a detector can learn from the first."""
    if folder.resolve().is_relative_to(workspace.inbox):
        raise UsageError("--out: the nightly run would ingest the inbox; choose a folder outside it")
    targets = [own for own in find_targets(workspace)[0] if own.info.feed == "lobster" and where.keeps(own.partition)]
    if not targets:
        raise NotEnoughDataError("the lake has no such LOBSTER day; tickloom compare anomaly injects into any feed")
    results = workers.map("Injecting", _write, [(target, count, seed, folder) for target in targets])
    failed = [
        f"{own.partition}: {done.message}"
        for own, done in zip(targets, results, strict=True)
        if isinstance(done, Failure)
    ]
    days = len(targets) - len(failed)
    summary = (
        f"{count} frauds of each kind in {counted(days, 'day')}, as {folder / 'raw'}; listed in {folder / 'truth'}"
    )
    return Outcome("inject", [summary], {"days": days, "folder": str(folder)}, failures=failed)


def _write(target: Target, count: int, seed: int, folder: Path) -> None:
    start, end = target.period
    # Pumps put the day's end off by a few seconds each, and its middle by half as much.
    injected = inject_into(target, count, ((start + end) // 2 + count * MINUTE // 20, end - count * MINUTE // 12), seed)
    write_injected(injected, target.partition, target.venue.tz, folder)
