"""What in a workspace is fresh, stale or failed."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

from tickloom.faults import Failure, attempt
from tickloom.lake.failures import OpenFailure, open_failures
from tickloom.lake.files import read_footer
from tickloom.lake.layout import Lake
from tickloom.lake.precedence import choose
from tickloom.lake.promotions import decisions_on
from tickloom.lake.sources import describe_set_aside, pieces_of, standing_warnings
from tickloom.studies.finding import Registry
from tickloom.tables.builder import TableBuilder
from tickloom.tables.stored import StoredPartition, survey_lake
from tickloom.tasks.build import market_builders, stale_builders
from tickloom.tasks.monitoring import feed_troubles, missed_nights, standing_faults
from tickloom.venues import from_ns, origin
from tickloom.workspace import Workspace

LOADING = "load studies"  # the stage whose failures are faults in the user's files


@dataclass(frozen=True)
class PartitionStatus:
    venue: str
    symbol: str
    date: datetime.date
    data: str
    feed: str
    depth: int | None
    events: int
    state: str
    stale_tables: list[str]
    quality: dict[str, int]
    files: list[str]
    set_aside: list[str]


@dataclass(frozen=True)
class ModelStatus:
    """A model is stale when its inputs, settings or code have changed since it was trained."""

    study: str
    venue: str
    data: str
    labels: str
    model_uri: str
    champion: int | None
    state: str
    trained_until: str


@dataclass(frozen=True)
class WorkspaceStatus:
    home: str
    tracking_uri: str
    partitions: list[PartitionStatus]
    models: list[ModelStatus]
    failures: list[OpenFailure]
    warnings: list[str]


def status(workspace: Workspace, registry: Registry) -> WorkspaceStatus:
    """Describe the partitions, the registered models and the open failures. Nothing is written."""
    partitions, damaged = survey_lake(workspace)
    builders = market_builders()
    builders += [part for study in registry.studies.values() for part in study.builders(workspace)]
    failures = [failure for failure in open_failures(workspace) if failure["stage"] != LOADING]
    failed = {failure["subject"] for failure in failures}
    for partition, reason in damaged.items():
        if str(partition) not in failed:
            failures.append(OpenFailure(stage="lake", subject=str(partition), message=reason))
    failures += [OpenFailure(stage=LOADING, subject=file, message=fault) for file, fault in registry.faults.items()]
    described = [_describe(stored, builders, str(stored.partition) in failed) for stored in partitions]
    models = list(model_statuses(workspace, registry))
    findings = [*missed_nights(workspace), *feed_troubles(workspace, partitions)]
    warnings = [*standing_faults(workspace), *(finding.message for finding in findings)]
    warnings += standing_warnings(Lake(workspace.lake))
    return WorkspaceStatus(str(workspace.home), workspace.tracking_uri, described, models, failures, warnings)


def model_statuses(workspace: Workspace, registry: Registry) -> Iterator[ModelStatus]:
    for study in registry.studies.values():
        found = attempt(study.trained_groups, workspace)
        groups = {} if isinstance(found, Failure) else {group.model_name: group for group in found}
        for record in study.records(workspace):
            group = groups.get(record.model_name)
            is_fresh = group is not None and not group.awaits_tables and attempt(group.is_stale, record) is False
            decisions = decisions_on(Lake(workspace.lake), record.model_name)
            yield ModelStatus(
                study.name,
                record.about["venue"],
                origin(record.about["venue"]),
                record.about.get("labels", "none"),
                record.model_uri,
                decisions[-1].champion if decisions else None,
                "fresh" if is_fresh else "stale",
                from_ns(record.trained_until).isoformat(timespec="seconds"),
            )


def _describe(stored: StoredPartition, builders: list[TableBuilder], has_failed: bool) -> PartitionStatus:
    stale = list(dict.fromkeys(table for builder in stale_builders(stored, builders) for table in builder.tables))
    is_counted = "quality" not in stale and read_footer(stored.path("quality"))
    counts = dict(stored.read("quality").iter_rows()) if is_counted else stored.info.counts
    if_stale = "failed" if has_failed else "stale"
    return PartitionStatus(
        **vars(stored.partition),
        data=origin(stored.partition.venue),
        feed=stored.info.feed,
        depth=stored.info.depth,
        events=stored.info.rows,
        state=if_stale if stale else "fresh",
        stale_tables=stale,
        quality={check: count for check, count in counts.items() if count},
        files=list(stored.info.sources),
        set_aside=[describe_set_aside(*pair) for pair in choose(pieces_of(stored.lake, stored.partition))[1]],
    )
