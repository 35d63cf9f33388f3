"""MLflow for every study: the store, runs and the registry. ``mlflow/README.md`` has the conventions."""

import json
import logging
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

import tickloom
from tickloom.errors import TickloomError
from tickloom.lake.fingerprint import ALL_CODE, code_version
from tickloom.lake.records import ModelRecord
from tickloom.models.promotion import CHALLENGER
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

_BATCH_METRICS = 900
_LIBRARIES = ("numba", "numpy", "pandas", "polars", "pyarrow")  # that every model needs
_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs, not on traces


def client(workspace: Workspace) -> MlflowClient:
    """Point MLflow at the workspace's store, which is created on first use."""
    if not logging.getLogger("tickloom").isEnabledFor(logging.INFO):
        for name in ("mlflow", "alembic"):
            logging.getLogger(name).setLevel(logging.ERROR)
    if mlflow.get_tracking_uri() != workspace.tracking_uri or not workspace.mlflow.exists():
        workspace.mlflow.mkdir(parents=True, exist_ok=True)
        workspace.pass_mlflow_credentials()
        follow_workspace(workspace)
    mlflow.set_tracking_uri(workspace.tracking_uri)
    mlflow.set_registry_uri(workspace.tracking_uri)
    return MlflowClient()


@contextmanager
def run(workspace: Workspace, study: str, name: str, tags: dict[str, str]) -> Iterator[str]:
    """Open a run in the study's experiment and lend its id."""
    store = client(workspace)
    known = store.get_experiment_by_name(study)
    if known and known.lifecycle_stage == "deleted":
        store.restore_experiment(known.experiment_id)
    # A server keeps the artifacts where it sees fit.
    artifacts = None if workspace.tracking_uri.startswith("http") else (workspace.mlflow / "artifacts" / study).as_uri()
    experiment = known.experiment_id if known else store.create_experiment(study, artifacts, _EXPERIMENT_TAGS)
    tags = tags | {"study": study} | _code_tags()
    with mlflow.start_run(experiment_id=experiment, run_name=name, tags=tags) as active:
        yield active.info.run_id


def _code_tags() -> dict[str, str]:
    return {"tickloom_version": tickloom.__version__, "code_fingerprint": code_version(ALL_CODE)}


def page_of(workspace: Workspace, run_id: str) -> str:
    """Return a run's address on the MLflow server, or on the one that ``tickloom ui`` starts."""
    server = workspace.tracking_uri if workspace.tracking_uri.startswith("http") else "http://127.0.0.1:5000"
    return f"{server.rstrip('/')}/#/experiments/{client(workspace).get_run(run_id).info.experiment_id}/runs/{run_id}"


def has_run(workspace: Workspace, run_id: str) -> bool:
    store = client(workspace)
    try:
        return bool(run_id) and store.get_run(run_id).info.lifecycle_stage == "active"
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return False


def log_child(
    parent_id: str, name: str, tags: dict[str, str], parameters: Mapping[str, Any], metrics: Mapping[str, float]
) -> None:
    """Log a finished run inside another."""
    store, now = MlflowClient(), int(time.time() * 1000)
    parent = store.get_run(parent_id)
    tags = tags | {"mlflow.parentRunId": parent_id, "study": parent.data.tags["study"]}
    run_id = store.create_run(parent.info.experiment_id, tags=tags, run_name=name).info.run_id
    store.log_batch(
        run_id,
        [Metric(key, value, now, 0) for key, value in metrics.items()],
        [Param(key, str(value)) for key, value in parameters.items()],
    )
    store.set_terminated(run_id)


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def log_metrics(run_id: str, steps: list[dict[str, float | None]]) -> None:
    """Log a series of metrics, leaving out those that have no value."""
    now = int(time.time() * 1000)
    metrics = [
        Metric(key, value, now, step)
        for step, values in enumerate(steps)
        for key, value in values.items()
        if value is not None
    ]
    for start in range(0, len(metrics), _BATCH_METRICS):
        MlflowClient().log_batch(run_id, metrics[start : start + _BATCH_METRICS])


def log_inputs(run_id: str, name: str, digest: str, inputs: list[dict[str, Any]]) -> None:
    """Record the partitions that a run read, with their fingerprints."""
    mlflow.log_dict({"fingerprint": digest, "partitions": inputs}, "inputs.json")
    dataset = Dataset(name, digest, "code", json.dumps({"tags": {"partitions": len(inputs)}}))
    MlflowClient().log_inputs(run_id, [DatasetInput(dataset)])


def signature(inputs: dict[str, str], outputs: dict[str, str], optional: Collection[str] = ()) -> ModelSignature:
    """Describe a model's columns by their MLflow types."""
    taken = Schema([ColSpec(kind, name, required=name not in optional) for name, kind in inputs.items()])
    return ModelSignature(taken, Schema([ColSpec(kind, name) for name, kind in outputs.items()]))


def register(
    run_id: str,
    name: str,
    folder: Path,
    loader: str,
    signature: ModelSignature,
    libraries: tuple[str, ...],
    tags: dict[str, str],
) -> int:
    """Log a saved model as a pyfunc and register it as the challenger. Return its version."""
    # Naming the requirements saves MLflow seconds of inferring them.
    installed = metadata.packages_distributions()
    requirements = [
        f"{each}=={metadata.version(each)}" for each in (installed[library][0] for library in (*_LIBRARIES, *libraries))
    ]
    logged = mlflow.pyfunc.log_model(
        name="model", loader_module=loader, data_path=str(folder), signature=signature, pip_requirements=requirements
    )
    store = MlflowClient()
    try:
        store.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    tags = tags | _code_tags()
    version = store.create_model_version(name, logged.model_uri, run_id, tags, model_id=logged.model_id).version
    store.set_registered_model_alias(name, CHALLENGER, version)
    return int(version)


def aliases(workspace: Workspace, name: str) -> dict[str, int]:
    try:
        return {alias: int(own) for alias, own in client(workspace).get_registered_model(name).aliases.items()}
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return {}


def log_table(rows: list[dict[str, Any]], name: str) -> None:
    if rows:
        columns = dict.fromkeys(key for row in rows for key in row)
        mlflow.log_table({key: [row.get(key) for row in rows] for key in columns}, f"{name}.json")


def is_registered(workspace: Workspace, record: ModelRecord) -> bool:
    try:
        version = client(workspace).get_model_version(record.model_name, str(record.model_version))
        return bool(version.run_id == record.run_id)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return False


def load_model(workspace: Workspace, uri: str) -> Any:
    """Return the study's own object inside a registered model."""
    client(workspace)
    try:
        return mlflow.pyfunc.load_model(uri).get_raw_model()
    except MlflowException as error:
        raise TickloomError(f"{uri} cannot be loaded: {error.message}") from error
