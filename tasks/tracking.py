"""MLflow for every study: the store and its runs. ``mlflow/README.md`` has the conventions."""

import json
import logging
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param
from mlflow.exceptions import MlflowException

import tickloom
from tickloom.code.version import package_version
from tickloom.errors import TickloomError
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.records import ModelRecord
from tickloom.studies.group import Metrics, RunLog
from tickloom.tables.stored import Lineage
from tickloom.tasks.blank_stores import blank_of, copy_blank, keep_blank
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

_BATCH_METRICS = 900
_MOST_FOLDS = 100  # or each night would store the whole year again
_DAY = 23 * 3600 * 10**9  # less the hour by which a change of clocks can bring two days closer
NOTE = "mlflow.note.content"
_ABOUT = {
    "backtests": "Each strategy's profits on its test days. A nested run is one fill model at one latency.",
    "reports": "The HTML report of each night on which it changed. It is among the run's artifacts.",
}
_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs, not on traces
MISSING = "RESOURCE_DOES_NOT_EXIST"
_standing_tags: ContextVar[Mapping[str, str] | None] = ContextVar("standing_tags", default=None)


def client(workspace: Workspace) -> MlflowClient:
    """Point MLflow at the workspace's store, which is created on first use."""
    if not logging.getLogger("tickloom").isEnabledFor(logging.INFO):
        for name in ("mlflow", "alembic"):
            logging.getLogger(name).setLevel(logging.ERROR)
    if mlflow.get_tracking_uri() != workspace.tracking_uri or not workspace.mlflow.exists():
        workspace.mlflow.mkdir(parents=True, exist_ok=True)
        workspace.pass_mlflow_credentials()
        if not workspace.settings.services.mlflow:
            _start_store(workspace)
        follow_workspace(workspace)
    mlflow.set_tracking_uri(workspace.tracking_uri)
    mlflow.set_registry_uri(workspace.tracking_uri)
    return MlflowClient()


def _start_store(workspace: Workspace) -> None:
    database = workspace.mlflow / "mlflow.db"
    blank = blank_of(workspace, "mlflow")
    if not database.exists() and not blank.exists():
        with tempfile.TemporaryDirectory() as folder:
            made = Path(folder, "mlflow.db")
            MlflowClient(f"sqlite:///{made}").search_experiments()
            keep_blank(made, blank, "UPDATE experiments SET artifact_location = 'mlruns/0'")
    copy_blank(blank, database)


@contextmanager
def ignoring(error_code: str) -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        if error.error_code != error_code:
            raise


@contextmanager
def tagging(tags: Mapping[str, str]) -> Iterator[None]:
    """Give some tags to every run and version that is made within the block."""
    before = _standing_tags.set(tags)
    try:
        yield
    finally:
        _standing_tags.reset(before)


def experiment_of(workspace: Workspace, name: str, about: str | None = None) -> str:
    """Return an experiment's id. One that lacks a description gets one, and a user's own words stay."""
    store = client(workspace)
    known = store.get_experiment_by_name(name)
    if known and known.lifecycle_stage == "deleted":
        store.restore_experiment(known.experiment_id)
    # A server keeps the artifacts where it sees fit.
    artifacts = None if workspace.tracking_uri.startswith("http") else (workspace.mlflow / "artifacts" / name).as_uri()
    experiment = str(known.experiment_id if known else store.create_experiment(name, artifacts))
    tags = dict(_EXPERIMENT_TAGS)
    if about := about or _ABOUT.get(name):
        tags[NOTE] = about
    for key in tags.keys() - (known.tags if known else ()):
        store.set_experiment_tag(experiment, key, tags[key])
    return experiment


@contextmanager
def run(workspace: Workspace, study: str, name: str, tags: Mapping[str, str]) -> Iterator[str]:
    """Open a run in the study's experiment and lend its id."""
    experiment = experiment_of(workspace, study)
    tags = {**tags, "study": study, **origin_tags(workspace)}
    with mlflow.start_run(experiment_id=experiment, run_name=name, tags=tags) as active:
        yield active.info.run_id


@contextmanager
def training_run(workspace: Workspace, study: str, log: RunLog, tags: Mapping[str, str] | None = None) -> Iterator[str]:
    """Open a run with all that a study has to show, and the lineage of the partitions that it read."""
    of_data = data_tags(log.inputs)
    tags = {**log.tags, **(tags or {}), **of_data, "kind": "training", NOTE: log.note}
    with run(workspace, study, log.name, tags) as run_id:
        mlflow.log_params(flatten(log.parameters))
        log_inputs(run_id, f"{tags['venue']} ({tags['data']})", of_data["input_fingerprint"], log.inputs)
        for series in (*log.metrics, [latest_scores(log)]):
            log_metrics(run_id, series)
        folds = [
            Metric(f"fold/{key}", value, start // 1_000_000, step)
            for step, (start, scores) in list(enumerate(log.folds))[-_MOST_FOLDS:]
            for key, value in scores.items()
            if value is not None
        ]
        log_points(run_id, folds)
        for name, figure in log.figures().items():
            mlflow.log_figure(figure, f"plots/{name}.png")
        for name, document in log.documents.items():
            mlflow.log_dict(dict(document), f"{name}.json")
        yield run_id


def latest_scores(log: RunLog) -> dict[str, float]:
    """Average the folds of the last 24 hours that were tested. The walk's totals would hide a recent loss of skill."""
    scored = [(start, scores) for start, scores in log.folds if scores]
    values = defaultdict(list)
    for start, scores in scored:
        for key, value in scores.items():
            if value is not None and scored[-1][0] - start < _DAY:
                values[f"latest/{key}"].append(value)
    return {key: statistics.fmean(of_folds) for key, of_folds in values.items()}


def data_tags(inputs: Sequence[Lineage]) -> dict[str, str]:
    dates = [read["partition"].rpartition(" ")[2] for read in inputs]
    return {
        "input_fingerprint": fingerprint([(read["partition"], read["events"], read.get("rows")) for read in inputs]),
        "first_date": min(dates, default=""),
        "last_date": max(dates, default=""),
    }


def origin_tags(workspace: Workspace) -> dict[str, str]:
    """Say what made a run: which code, in which workspace, and in which Prefect run if any."""
    code = {"tickloom_version": tickloom.__version__, "code_fingerprint": package_version()}
    return {**code, "workspace": str(workspace.home), **(_standing_tags.get() or {})}


def page_of(workspace: Workspace, run_id: str) -> str:
    """Return what follows the MLflow server's address in that of a run."""
    return f"/#/experiments/{client(workspace).get_run(run_id).info.experiment_id}/runs/{run_id}"


def has_run(workspace: Workspace, run_id: str) -> bool:
    with ignoring(MISSING):
        return bool(run_id) and client(workspace).get_run(run_id).info.lifecycle_stage == "active"
    return False


def run_of(workspace: Workspace, name: str, version: int) -> str:
    return str(client(workspace).get_model_version(name, str(version)).run_id)


def is_registered(workspace: Workspace, record: ModelRecord) -> bool:
    with ignoring(MISSING):
        return run_of(workspace, record.model_name, record.model_version) == record.run_id
    return False


def aliases(workspace: Workspace, name: str) -> dict[str, int]:
    with ignoring(MISSING):
        return {alias: int(version) for alias, version in client(workspace).get_registered_model(name).aliases.items()}
    return {}


def load_model(workspace: Workspace, uri: str) -> object:
    """Return the study's own object inside a registered model."""
    client(workspace)
    try:
        return mlflow.pyfunc.load_model(uri).get_raw_model()
    except MlflowException as error:
        raise TickloomError(f"{uri} cannot be loaded: {error.message}") from error


def log_child(
    parent_id: str, name: str, tags: Mapping[str, str], parameters: Mapping[str, object], figures: Mapping[str, object]
) -> None:
    """Log a finished run inside another. The numbers among its ``figures`` are its metrics."""
    store = MlflowClient()
    now = int(time.time() * 1000)
    parent = store.get_run(parent_id)
    tags = {**tags, "mlflow.parentRunId": parent_id, "study": parent.data.tags["study"]}
    run_id = store.create_run(parent.info.experiment_id, tags=tags, run_name=name).info.run_id
    store.log_batch(
        run_id,
        [Metric(key, value, now, 0) for key, value in figures.items() if isinstance(value, int | float)],
        [Param(key, str(value)) for key, value in parameters.items()],
    )
    store.set_terminated(run_id)


def flatten(values: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def log_metrics(run_id: str, steps: Sequence[Metrics]) -> None:
    """Log a series of metrics, leaving out those that have no value."""
    now = int(time.time() * 1000)
    metrics = [
        Metric(key, value, now, step)
        for step, values in enumerate(steps)
        for key, value in values.items()
        if value is not None
    ]
    log_points(run_id, metrics)


def log_points(run_id: str, metrics: Sequence[Metric]) -> None:
    for start in range(0, len(metrics), _BATCH_METRICS):
        MlflowClient().log_batch(run_id, metrics[start : start + _BATCH_METRICS])


def log_inputs(run_id: str, name: str, digest: str, inputs: Sequence[Lineage]) -> None:
    """Record the partitions that a run read, with their fingerprints."""
    mlflow.log_dict({"fingerprint": digest, "partitions": inputs}, "inputs.json")
    dataset = Dataset(name, digest, "code", json.dumps({"tags": {"partitions": len(inputs)}}))
    MlflowClient().log_inputs(run_id, [DatasetInput(dataset)])


def log_table(rows: Sequence[Mapping[str, object]], name: str) -> None:
    if rows:
        columns = dict.fromkeys(key for row in rows for key in row)
        mlflow.log_table({key: [row.get(key) for row in rows] for key in columns}, f"{name}.json")
