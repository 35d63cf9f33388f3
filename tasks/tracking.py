"""MLflow for every study: the store, runs and the registry. ``mlflow/README.md`` has the conventions."""

import json
import logging
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

import tickloom
from tickloom.code.version import package_version
from tickloom.errors import TickloomError
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.records import ModelRecord
from tickloom.models.promotion import CHALLENGER
from tickloom.studies.group import Candidate, Metrics, RunLog
from tickloom.tables.stored import Lineage
from tickloom.tasks.relocation import follow_workspace
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

_BATCH_METRICS = 900
_LIBRARIES = ("numba", "numpy", "pandas", "polars", "pyarrow")  # that every model needs
_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs, not on traces
_MISSING = "RESOURCE_DOES_NOT_EXIST"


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
def _ignoring(error_code: str) -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        if error.error_code != error_code:
            raise


@contextmanager
def run(workspace: Workspace, study: str, name: str, tags: Mapping[str, str]) -> Iterator[str]:
    """Open a run in the study's experiment and lend its id."""
    store = client(workspace)
    known = store.get_experiment_by_name(study)
    if known and known.lifecycle_stage == "deleted":
        store.restore_experiment(known.experiment_id)
    # A server keeps the artifacts where it sees fit.
    artifacts = None if workspace.tracking_uri.startswith("http") else (workspace.mlflow / "artifacts" / study).as_uri()
    experiment = known.experiment_id if known else store.create_experiment(study, artifacts, _EXPERIMENT_TAGS)
    tags = {**tags, "study": study, **_code_tags()}
    with mlflow.start_run(experiment_id=experiment, run_name=name, tags=tags) as active:
        yield active.info.run_id


@contextmanager
def training_run(workspace: Workspace, study: str, log: RunLog) -> Iterator[str]:
    """Open a run with all that a study has to show, and the lineage of the partitions that it read."""
    digest = fingerprint([(read["partition"], read["events"], read.get("rows")) for read in log.inputs])
    tags = {**log.tags, "kind": "training", "input_fingerprint": digest, "mlflow.note.content": log.note}
    with run(workspace, study, log.name, tags) as run_id:
        mlflow.log_params(flatten(log.parameters))
        log_inputs(run_id, f"{tags['venue']} ({tags['data']})", digest, log.inputs)
        for series in log.metrics:
            log_metrics(run_id, series)
        for name, figure in log.figures().items():
            mlflow.log_figure(figure, f"plots/{name}.png")
        for name, document in log.documents.items():
            mlflow.log_dict(dict(document), f"{name}.json")
        yield run_id


def register(workspace: Workspace, study: str, name: str, candidate: Candidate, tags: Mapping[str, str]) -> int:
    """Log a training run, and register its model as the challenger. Return its version."""
    tags = {**tags, "trained_until": from_ns(candidate.trained_until).isoformat()}
    with training_run(workspace, study, candidate.log) as run_id, workspace.scratch_folder() as scratch:
        mlflow.set_tags(tags)
        candidate.save(scratch / "model")
        logged = mlflow.pyfunc.log_model(
            name="model",
            loader_module=candidate.loader.__name__,
            data_path=str(scratch / "model"),
            signature=_signature(candidate),
            pip_requirements=_requirements(candidate.libraries),
        )
        store = MlflowClient()
        with _ignoring("RESOURCE_ALREADY_EXISTS"):
            store.create_registered_model(name)
        tags = {**candidate.log.tags, **tags, **_code_tags()}
        version = store.create_model_version(name, logged.model_uri, run_id, tags, model_id=logged.model_id).version
        store.set_registered_model_alias(name, CHALLENGER, version)
        return int(version)


def _signature(candidate: Candidate) -> ModelSignature:
    optional = candidate.optional_inputs
    taken = Schema([ColSpec(kind, name, required=name not in optional) for name, kind in candidate.inputs.items()])
    return ModelSignature(taken, Schema([ColSpec(kind, name) for name, kind in candidate.outputs.items()]))


_distributions = cache(metadata.packages_distributions)


def _requirements(libraries: Collection[str]) -> list[str]:
    """Naming them saves MLflow seconds of inferring them."""
    installed = _distributions()
    names = {installed[library][0] for library in {*_LIBRARIES, *libraries} - {"tickloom"} if library in installed}
    return [f"{name}=={metadata.version(name)}" for name in sorted(names)]


def _code_tags() -> dict[str, str]:
    return {"tickloom_version": tickloom.__version__, "code_fingerprint": package_version()}


def page_of(workspace: Workspace, run_id: str) -> str:
    """Return what follows the MLflow server's address in that of a run."""
    return f"/#/experiments/{client(workspace).get_run(run_id).info.experiment_id}/runs/{run_id}"


def has_run(workspace: Workspace, run_id: str) -> bool:
    with _ignoring(_MISSING):
        return bool(run_id) and client(workspace).get_run(run_id).info.lifecycle_stage == "active"
    return False


def run_of(workspace: Workspace, name: str, version: int) -> str:
    return str(client(workspace).get_model_version(name, str(version)).run_id)


def is_registered(workspace: Workspace, record: ModelRecord) -> bool:
    with _ignoring(_MISSING):
        return run_of(workspace, record.model_name, record.model_version) == record.run_id
    return False


def aliases(workspace: Workspace, name: str) -> dict[str, int]:
    with _ignoring(_MISSING):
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
