"""The build stage: find the stale products of each partition and rebuild them in parallel."""

from collections.abc import Sequence

from tickloom.lake.events import EventsInfo
from tickloom.lake.failures import record_attempts
from tickloom.lake.files import read_footer
from tickloom.lake.layout import Lake
from tickloom.tasks.backfill import Period
from tickloom.tasks.faults import Failure, attempt
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.products import Books, Product, Target
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def find_targets(workspace: Workspace) -> tuple[list[Target], list[tuple[str, str]]]:
    """Return the lake's partitions, and apart from them each unreadable one with the reason."""
    lake, targets, damaged = Lake(workspace.lake), [], []
    for partition in lake.partitions():
        info = attempt(EventsInfo.read, lake.path("events", partition))
        if isinstance(info, Failure):
            damaged.append((str(partition), info.message))
        else:
            targets.append(Target(lake, partition, info, workspace.settings))
    return targets, damaged


def stale_products(target: Target, products: Sequence[Product], again: Period | None = None) -> list[Product]:
    is_asked_for = again is not None and again[0] <= target.partition.date <= again[1]
    return [own for own in products if own.applies_to(target) and (is_asked_for or not own.is_fresh(target))]


def build(workspace: Workspace, products: Sequence[Product], workers: Workers, again: Period | None = None) -> Outcome:
    """Bring the products up to date, and on the dates of ``again`` build them even if they are.

    They are built in the order given, so one may read an earlier one.
    """
    targets, failed = find_targets(workspace)
    lake, present = Lake(workspace.lake), {target.partition: target for target in targets}
    for product, table in ((own, table) for own in products for table in own.tables):
        for target in (present[own] for own in lake.partitions(table) if own in present):
            if not product.applies_to(target):
                target.path(table).unlink(missing_ok=True)
    jobs = [
        (target, [product.for_job(target) for product in stale])
        for target in sorted(targets, key=lambda target: -target.info.rows)  # so that the longest job is not last
        if (stale := stale_products(target, products, again))
    ]
    built, depths = [], {own.wanted(target).depth for target, due in jobs for own in due if isinstance(own, Books)}
    lake.note_book_depths({*lake.book_depths(), *depths})
    for (target, _), result in zip(jobs, workers.map("Building partitions", _build_partition, jobs), strict=True):
        if isinstance(result, Failure):
            failed.append((str(target.partition), f"{target.partition}: {result.message}"))
        else:
            built.append(target.partition)
    if len(lake.book_depths()) > 1:
        footers = (read_footer(lake.path("books", own)) for own in lake.partitions("books"))
        lake.note_book_depths({footer["books"]["depth"] for footer in footers if footer})
    record_attempts(workspace, "build", [*(str(each.partition) for each in targets), *dict(failed)], failed)
    fresh = len(targets) - len(jobs)
    return Outcome(
        "build",
        [
            f"{counted(len(built), 'partition')} built, {fresh:,} already fresh"
            + f", {len(failed):,} failed" * bool(failed)
        ],
        {"built": [vars(partition) for partition in sorted(built)], "fresh": fresh},
        failures=[message for _, message in failed],
    )


def _build_partition(target: Target, products: Sequence[Product]) -> None:
    for product in products:
        product.build(target, {"fingerprint": product.fingerprint(target)})
