"""The tasks of the nightly flow. An argument that a task does not read is there to make it wait for another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tickloom.feeds.options import ReadOptions
from tickloom.flows.night import Night, step
from tickloom.lake.failures import record_attempts
from tickloom.outcome import Outcome
from tickloom.studies.base import BaseStudy
from tickloom.studies.finding import Registry, find_studies
from tickloom.tables.stored import stored_partitions
from tickloom.tasks import build, promotion, scoring, training
from tickloom.tasks import ingest as ingesting
from tickloom.tasks import report as reporting
from tickloom.tasks.backtest import backtest_study
from tickloom.tasks.build import Built
from tickloom.tasks.monitoring import feed_troubles, note_deliveries
from tickloom.tasks.retention import apply_retention
from tickloom.tasks.status import LOADING
from tickloom.tasks.training import Walked
from tickloom.workspace import location


@dataclass
class Loaded(Outcome):
    registry: Registry = field(default_factory=Registry)


@step("ingest", stops_dependents=False)
def ingest(night: Night, paths: Sequence[str | Path], options: ReadOptions) -> Outcome:
    """Partition the new raw files into Parquet."""
    if not paths:
        return ingesting.ingest_inbox(night.runner, options)
    return ingesting.ingest(night.runner, [location(str(path)) for path in paths], options)


@step(LOADING)
def load_studies(night: Night, names: Sequence[str]) -> Loaded:
    """Run the user's study files. One that has a fault is left out."""
    registry = find_studies(night.workspace, names)
    record_attempts(night.workspace, LOADING, None, registry.faults.items())
    return Loaded("studies", notes=registry.notes, failures=registry.failures, registry=registry)


@step("build books")
def build_books(night: Night, ingested: Outcome) -> Built:
    """Replay each stale partition into quotes, trades, orders and books."""
    return build.build_books(night.runner, again=night.backfill)


@step("build features")
def build_features(night: Night, study: BaseStudy, loaded: Loaded, books: Built) -> Built:
    """Build the study's feature and label tables."""
    return build.build_features(night.runner, loaded.registry, study, books, night.backfill)


@step("check last challenger", stops_dependents=False)
def check_last_challenger(night: Night, study: BaseStudy, tables: Built) -> Outcome:
    """Give the standing challenger its chance on the new data, before a new one takes its place."""
    return promotion.check_challengers(night.runner, study)


@step("walk forward")
def walk_forward(night: Night, study: BaseStudy, tables: Built) -> Walked:
    """Fit and test the stale folds, and fit a challenger on the latest data."""
    return training.walk_forward(night.runner, study)


@step("register")
def register(night: Night, study: BaseStudy, walked: Walked, standing: Outcome) -> Outcome:
    """Log the run to MLflow, register the challenger, and store the predictions."""
    return training.register(night.runner, study, walked)


@step("promote", stops_dependents=False)
def promote(night: Night, study: BaseStudy, registered: Outcome) -> Outcome:
    """Decide whether the new challenger becomes champion."""
    return promotion.check_challengers(night.runner, study)


@step("score", stops_dependents=False)
def score(night: Night, study: BaseStudy, promoted: Outcome) -> Outcome:
    """Apply the champion to later data that has no predictions."""
    return scoring.score(night.runner, study)


@step("backtest", stops_dependents=False)
def backtest(night: Night, study: BaseStudy, registered: Outcome) -> Outcome:
    """Trade the study's strategies on its test days."""
    return backtest_study(night.runner, study)


@step("report", stops_dependents=False)
def report(night: Night, loaded: Loaded, results: list[Outcome]) -> Outcome:
    """Write the HTML report."""
    return reporting.report(night.workspace, loaded.registry)


@step("monitor", stops_dependents=False)
def monitor(night: Night, books: Built) -> Outcome:
    """Warn of missed nights, and of files that stopped coming or shrank."""
    partitions = stored_partitions(night.workspace)
    note_deliveries(night.workspace, (stored.partition for stored in partitions))
    if not night.record.is_for_inbox:
        night.findings += feed_troubles(night.workspace, partitions)
    return Outcome("monitor", warnings=[finding.message for finding in night.findings])


@step("retention", stops_dependents=False)
def retention(night: Night, loaded: Loaded, reported: Outcome) -> Outcome:
    """Remove the old model versions, reports and run logs."""
    return apply_retention(night.workspace, loaded.registry)
