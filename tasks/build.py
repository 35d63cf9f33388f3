"""The build stage: find the stale products of each partition and rebuild them in parallel."""

from collections.abc import Sequence

from tickloom.lake.events import EventsInfo
from tickloom.lake.failures import record_attempts
from tickloom.lake.layout import Lake
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.products import Product, Target
from tickloom.tasks.workers import Failure, Workers, attempt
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


def stale_products(target: Target, products: Sequence[Product]) -> list[Product]:
    return [product for product in products if product.applies_to(target) and not product.is_fresh(target)]


def build(workspace: Workspace, products: Sequence[Product], workers: Workers) -> Outcome:
    """Bring the products up to date. They are built in the order given, so one may read an earlier one."""
    targets, failed = find_targets(workspace)
    for target in targets:
        for table in (table for product in products if not product.applies_to(target) for table in product.tables):
            target.path(table).unlink(missing_ok=True)
    jobs = [
        (target, [product.for_job(target) for product in stale])
        for target in sorted(targets, key=lambda target: -target.info.rows)  # so that the longest job is not last
        if (stale := stale_products(target, products))
    ]
    built = []
    for (target, _), result in zip(jobs, workers.map("Building partitions", _build_partition, jobs), strict=True):
        if isinstance(result, Failure):
            failed.append((str(target.partition), f"{target.partition}: {result.message}"))
        else:
            built.append(target.partition)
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
