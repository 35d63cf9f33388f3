"""The build stages: find the stale tables of each partition, and rebuild them in parallel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial

from tickloom.errors import UsageError, suggest
from tickloom.faults import Failure, attempt
from tickloom.lake.backfills import Period
from tickloom.lake.failures import record_attempts
from tickloom.lake.files import read_footer
from tickloom.lake.layout import Lake
from tickloom.lake.ledger import record_fresh
from tickloom.lake.partition import Partition
from tickloom.lake.sources import assemble_again
from tickloom.outcome import Outcome, counted
from tickloom.studies.base import BaseStudy
from tickloom.studies.finding import Registry
from tickloom.tables.builder import TableBuilder
from tickloom.tables.checkpoints import Checkpoints
from tickloom.tables.market import Books, Market
from tickloom.tables.stored import StoredPartition, survey_lake
from tickloom.tasks.runner import Runner

_MOST_ALIKE = 3  # partitions that are named for one cause
# Roughly, to tell which partitions are too small for a job of their own.
_SECONDS_A_PARTITION = 0.03
_SECONDS_AN_EVENT = 1e-6


@dataclass
class Built(Outcome):
    """The partitions that a build looked at, and those of them that it built or could not."""

    seen: set[Partition] = field(default_factory=set)
    built: set[Partition] = field(default_factory=set)
    failed: set[Partition] = field(default_factory=set)

    def merged_with(self, later: Outcome) -> "Built":
        merged = Built("build", notes=self.notes + later.notes, failures=self.failures + later.failures)
        for part in (self, later):
            if isinstance(part, Built):
                merged.seen |= part.seen
                merged.built |= part.built
                merged.failed |= part.failed
        return merged.summed_up()

    def summed_up(self) -> "Built":
        built = sorted(self.built - self.failed)
        fresh = len(self.seen - self.built - self.failed)
        failed = f", {len(self.failed):,} failed" if self.failed else ""
        self.summary = [f"{counted(len(built), 'partition')} built, {fresh:,} already fresh{failed}"]
        self.facts = {"built": [vars(partition) for partition in built], "fresh": fresh}
        return self


def market_builders(books: Books | None = None) -> list[TableBuilder]:
    """List what builds the tables that belong to no study."""
    return [Market(), books or Books(), Checkpoints()]


def build_books(runner: Runner, books: Books | None = None, again: Period | None = None) -> Built:
    """Build the quotes, trades, orders and books. On the dates of ``again``, build them even if they are fresh."""
    return _build(runner, "build", "Building books", market_builders(books), again)


def build_features(
    runner: Runner, registry: Registry, study: BaseStudy, books: Built, again: Period | None = None
) -> Built:
    """Build a study's tables wherever there are books. A look at the future is fatal to the study."""
    stage = f"build {study.name}"
    if reason := registry.blocked.get(study.name):
        message = f"{study.name} cannot run: {reason}"
        record_attempts(runner.workspace, stage, None, [(study.name, message)])
        return Built("build", failures=[message], is_fatal=True)
    builders = study.builders(runner.workspace)
    outcome = _build(runner, stage, f"Building the tables of {study.name}", builders, again, skip=books.failed)
    study.finish_build(runner.workspace, sorted(outcome.built), runner, outcome)
    return outcome


def build_for(runner: Runner, registry: Registry, books: Books | None = None) -> tuple[Outcome, list[BaseStudy]]:
    """Build the books and the selected studies' tables. Also return the studies that can go on."""
    market = build_books(runner, books)
    outcome = market.merged_with(Outcome("build", notes=registry.notes, failures=registry.failures))
    sound = []
    for study in registry.selected:
        tables = attempt(build_features, runner, registry, study, market)
        if isinstance(tables, Failure):
            outcome.fail(study.name, tables)
        else:
            outcome = outcome.merged_with(tables)
            sound += [] if tables.is_fatal else [study]
    return outcome, sound


def build_only(
    runner: Runner, studies: Sequence[BaseStudy], tables: Collection[str], books: Books | None = None
) -> Built:
    """Build some tables, and those that it takes."""
    of_study = {study: study.builders(runner.workspace) for study in studies}
    builders = [*market_builders(books), *(builder for study in studies for builder in of_study[study])]
    known = [table for part in builders for table in part.tables]
    known += [table for study in studies for table in study.joint_tables]
    if unknown := sorted(set(tables) - set(known)):
        raise UsageError(f"unknown table {unknown[0]!r}; {suggest(unknown[0], known)}")
    needed = set(tables)
    for study in studies:
        if not needed.isdisjoint(study.joint_tables):
            needed.update(table for builder in of_study[study] for table in builder.tables)
    for builder in reversed(builders):
        if not needed.isdisjoint(builder.tables):
            needed.update(table for upstream in builder.upstream for table in upstream.tables)
    by_tables = {builder.tables: builder for builder in [Market("orders" in needed), *builders[1:]][::-1]}
    kept = [builder for builder in reversed(by_tables.values()) if not needed.isdisjoint(builder.tables)]
    outcome = _build(runner, "build", "Building partitions", kept)
    for study in studies:
        if not needed.isdisjoint(study.joint_tables or [table for part in of_study[study] for table in part.tables]):
            study.finish_build(runner.workspace, sorted(outcome.built), runner, outcome)
    return outcome


def stale_builders(
    stored: StoredPartition, builders: Sequence[TableBuilder], again: Period | None = None
) -> list[TableBuilder]:
    is_asked_for = again is not None and again[0] <= stored.partition.date <= again[1]
    applying = [builder for builder in builders if builder.applies_to(stored)]
    return [builder for builder in applying if is_asked_for or not builder.is_fresh(stored)]


def _build(
    runner: Runner,
    stage: str,
    label: str,
    builders: Sequence[TableBuilder],
    again: Period | None = None,
    skip: Collection[Partition] = (),
) -> Built:
    """A partition's tables are built in the order given, so one may read an earlier one."""
    lake = Lake(runner.workspace.lake)
    unassembled = assemble_again(lake)
    partitions, damaged = survey_lake(runner.workspace)
    partitions = [stored for stored in partitions if stored.partition not in skip]
    _remove_what_does_not_apply(lake, partitions, builders)
    by_size = sorted(partitions, key=lambda stored: -stored.info.rows)  # so that the longest job is not last
    due = [(stored, stale) for stored in by_size if (stale := stale_builders(stored, builders, again))]
    depths = {part.wanted(stored).depth for stored, stale in due for part in stale if isinstance(part, Books)}
    lake.note_book_depths({*lake.book_depths(), *depths})
    jobs = [
        partial(_build_partition, stored, [(part.for_job(stored), part.fingerprint(stored)) for part in stale])
        for stored, stale in due
    ]
    outcome = Built("build", seen={stored.partition for stored in partitions})
    causes = {}
    sizes = [_SECONDS_A_PARTITION + stored.info.rows * _SECONDS_AN_EVENT for stored, _ in due]
    for (stored, _), result in zip(due, runner.workers.map(label, jobs, sizes), strict=True):
        if isinstance(result, Failure):
            causes[stored.partition] = result.message
            outcome.is_fatal |= result.is_look_ahead
        else:
            outcome.built.add(stored.partition)
    if depths and len(lake.book_depths()) > 1:
        footers = (read_footer(lake.path("books", partition)) for partition in lake.partitions("books"))
        lake.note_book_depths({footer["books"]["depth"] for footer in footers if footer})
    unreadable = {partition: why for partition, why in (unassembled | damaged).items() if partition not in skip}
    messages = unreadable | {partition: f"{partition}: {cause}" for partition, cause in sorted(causes.items())}
    record_attempts(runner.workspace, stage, None, [(str(partition), why) for partition, why in messages.items()])
    if not messages and not skip:
        record_fresh(runner.workspace, [table for builder in builders for table in builder.tables])
    outcome.failed = set(messages)
    outcome.failures = [*unreadable.values(), *_in_brief(causes)]
    return outcome.summed_up()


def _remove_what_does_not_apply(
    lake: Lake, partitions: Sequence[StoredPartition], builders: Sequence[TableBuilder]
) -> None:
    present = {stored.partition: stored for stored in partitions}
    for builder in builders:
        for table in builder.tables:
            for partition in lake.partitions(table):
                if partition in present and not builder.applies_to(present[partition]):
                    lake.path(table, partition).unlink(missing_ok=True)


def _build_partition(stored: StoredPartition, builders: Sequence[tuple[TableBuilder, str]]) -> None:
    for builder, digest in builders:
        builder.build(stored, {"fingerprint": digest})


def _in_brief(causes: dict[Partition, str]) -> list[str]:
    """One fault in a study fails every partition alike, but for the figures after its name."""
    alike: dict[str, list[Partition]] = {}
    for partition, cause in sorted(causes.items()):
        alike.setdefault(": ".join(cause.split(": ")[:3]), []).append(partition)
    lines = []
    for partitions in alike.values():
        if len(partitions) > _MOST_ALIKE:
            lines.append(f"{partitions[0]} and {len(partitions) - 1:,} more: {causes[partitions[0]]}")
        else:
            lines += [f"{partition}: {causes[partition]}" for partition in partitions]
    return lines
