"""Remove the old model versions, reports and run logs that the settings do not ask to keep."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository
from prefect import get_client
from prefect.client.schemas import FlowRun, filters
from prefect.client.schemas.objects import TERMINAL_STATES
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run

from tickloom.backtest.record import BacktestRecord
from tickloom.lake.layout import Lake
from tickloom.lake.promotions import Decision, decisions_on
from tickloom.lake.records import ModelRecord
from tickloom.outcome import Outcome, counted
from tickloom.studies.finding import Registry
from tickloom.tasks import promotion, tracking
from tickloom.verdicts.store import load_verdicts
from tickloom.workspace import Workspace

_PAGE = 200  # the most that Prefect gives at once
_ALL = 50_000  # and MLflow


def apply_retention(workspace: Workspace, registry: Registry) -> Outcome:
    rules = workspace.settings.retention
    removed = {"model version": 0, "report": 0, "run log": 0}
    if rules.model_versions:
        promotion.finish_decision(workspace)
        # A damaged verdict raises here, since it may cite any version.
        cited = {(verdict.alert.model_name, verdict.alert.model_version) for verdict in load_verdicts(workspace)}
        for record in (record for study in registry.studies.values() for record in study.records(workspace)):
            numbers = {number for name, number in cited if name == record.model_name}
            removed["model version"] += _remove_versions(workspace, record, numbers, rules.model_versions)
    if rules.reports:
        removed["report"] = _remove_reports(workspace, rules.reports)
    if rules.run_logs:
        removed["run log"] = _remove_run_logs(workspace, rules.run_logs)
    told = ", ".join(counted(count, what) for what, count in removed.items() if count)
    facts: dict[str, object] = {f"{what.replace(' ', '_')}s": count for what, count in removed.items()}
    return Outcome("retention", [f"removed {told}"] if told else [], facts)


def _remove_versions(workspace: Workspace, record: ModelRecord, cited: Collection[int], latest: int) -> int:
    store = tracking.client(workspace)
    name = record.model_name
    versions = store.search_model_versions(f"name = '{name}'", _ALL, ["version_number DESC"])
    kept: set[int | None] = {record.model_version, *cited, *tracking.aliases(workspace, name).values()}
    kept |= _rollback_targets(decisions_on(Lake(workspace.lake), name))
    # A version without a fingerprint is one that somebody else registered.
    old = [
        version for version in versions[latest:] if int(version.version) not in kept and "fingerprint" in version.tags
    ]
    # A copy under another name has the same files.
    old = [version for version in old if len(store.search_model_versions(f"run_id = '{version.run_id}'")) == 1]
    for version in old:
        _remove_version(store, version)
    return len(old)


def _rollback_targets(decisions: list[Decision]) -> set[int | None]:
    """Return every champion and the one before it. A baseline that is renewed each night counts only as the latest."""
    changes = [decision for decision in decisions if decision.takes_over]
    lasting = [decision for decision in changes if decision.reason != promotion.AS_BASELINE]
    return {number for change in (*lasting, *changes[-1:]) for number in (change.challenger, change.champion_before)}


def _remove_version(store: MlflowClient, version: ModelVersion) -> None:
    """The version goes last, so that an interrupted removal is found again."""
    model_id = str(version.source).removeprefix("models:/")
    with tracking.ignoring(tracking.MISSING):
        _remove_artifacts(store.get_logged_model(model_id).artifact_location)
        store.delete_logged_model(model_id)
        _purge(store, "logged_model", model_id)
    with tracking.ignoring(tracking.MISSING):
        _remove_run(store, store.get_run(str(version.run_id)))
    store.delete_model_version(version.name, version.version)


def _remove_run(store: MlflowClient, run: Run) -> None:
    _remove_artifacts(run.info.artifact_uri)
    store.delete_run(run.info.run_id)
    _purge(store, "run", run.info.run_id)


def _remove_artifacts(place: str) -> None:
    repository = get_artifact_repository(place)
    repository.delete_artifacts()  # type: ignore[no-untyped-call]
    if isinstance(repository, LocalArtifactRepository):
        with suppress(OSError):  # MLflow leaves the folder around them, which goes if it is empty
            Path(repository.artifact_dir).parent.rmdir()


def _purge(store: MlflowClient, kind: str, key: str) -> None:
    """Free a deleted thing's rows, which a server leaves to ``mlflow gc``. That would empty the user's bin too."""
    if delete := getattr(store._tracking_client.store, f"_hard_delete_{kind}", None):
        delete(key)


def _remove_reports(workspace: Workspace, latest: int) -> int:
    """The nights' reports go, and those of their backtests. A backtest that a user ran stays."""
    store = tracking.client(workspace)
    # An outside store may serve other workspaces too.
    is_shared = bool(workspace.settings.services.mlflow)
    in_use = {record.run_id for record in BacktestRecord.load_all(workspace)}
    count = 0
    # Tonight's report is logged after this.
    for name, kind, kept in (("reports", "report", latest - 1), ("backtests", "backtest", latest)):
        experiment = store.get_experiment_by_name(name)
        if experiment is None:
            continue
        wanted = f"tags.kind = '{kind}' AND tags.prefect_flow_run != ''"
        alike: dict[str | None, list[Run]] = {}
        for run in store.search_runs([experiment.experiment_id], wanted, max_results=_ALL):
            if not is_shared or run.data.tags.get("workspace") == str(workspace.home):
                alike.setdefault(run.data.tags.get("strategy"), []).append(run)
        for run in (run for runs in alike.values() for run in runs[kept:] if run.info.run_id not in in_use):
            for child in store.search_runs(
                [experiment.experiment_id], f"tags.mlflow.parentRunId = '{run.info.run_id}'"
            ):
                _remove_run(store, child)
            _remove_run(store, run)
            count += 1
    return count


def _remove_run_logs(workspace: Workspace, latest: int) -> int:
    """Remove the workspace's flow runs, with their tasks, logs and artifacts. The present one counts among the kept."""
    nightly = filters.FlowFilter(name=filters.FlowFilterName(any_=[str(flow_run.get_flow_name())]))
    ended = filters.FlowRunFilter(
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=list(TERMINAL_STATES)))
    )
    with get_client(sync_client=True) as client:
        runs: list[FlowRun] = []
        while page := client.read_flow_runs(
            flow_filter=nightly,
            flow_run_filter=ended,
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            limit=_PAGE,
            offset=len(runs),
        ):
            runs += page
        old = [run for run in runs if run.parameters.get("home") == str(workspace.home)][latest - 1 :]
        for run in old:
            of_run = filters.ArtifactFilter(flow_run_id=filters.ArtifactFilterFlowRunId(any_=[run.id]))
            with suppress(ObjectNotFound):
                for artifact in client.read_artifacts(artifact_filter=of_run):
                    client.delete_artifact(artifact.id)
                client.delete_flow_run(run.id)
    return len(old)
