"""Put a model in MLflow's registry, with what it takes to chart its skill and trace it to its data."""

from collections.abc import Collection, Mapping
from functools import cache
from importlib import metadata

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Metric, Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

import tickloom
from tickloom.models.promotion import CHALLENGER
from tickloom.studies.base import BaseStudy
from tickloom.studies.group import Candidate, ModelGroup, RunLog
from tickloom.tasks import tracking
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

_LIBRARIES = ("numba", "numpy", "pandas", "polars", "pyarrow")  # that every model needs
_HOW_TO_BROWSE = "Each retraining is a run. Search for `tags.kind = 'history'` to see a model's skill across nights."
_ALIASES = "The alias champion is the version in use, and challenger is the latest."


def register(
    workspace: Workspace, study: BaseStudy, group: ModelGroup, candidate: Candidate, tags: Mapping[str, str]
) -> int:
    """Log a training run, and register its model as the challenger. Return its version.

    What an interrupted night had begun is finished, and not done twice.
    """
    name = group.model_name
    store = tracking.client(workspace)
    summary = study.summary[:1].upper() + study.summary[1:].rstrip(".")
    experiment = tracking.experiment_of(workspace, study.name, f"{summary}. {_HOW_TO_BROWSE}")
    tags = {**tags, "model_name": name, "trained_until": from_ns(candidate.trained_until).isoformat()}
    with tracking.ignoring("RESOURCE_ALREADY_EXISTS"):
        store.create_registered_model(name)
    version = _already_registered(store, name, tags) or _new_version(workspace, study.name, candidate, tags)
    store.set_tag(str(version.run_id), "model_version", version.version)
    for run in _runs(store, experiment, name, "training", "attributes.status = 'RUNNING'"):
        store.set_terminated(run.info.run_id, "FINISHED" if run.info.run_id == version.run_id else "KILLED")
    history = _history_run(store, study.name, experiment, name, candidate.log)
    scores = tracking.latest_scores(candidate.log)
    when = candidate.trained_until // 1_000_000
    charted = (key for key in scores if key.endswith(candidate.log.charted))
    tracking.log_points(history, [Metric(key, scores[key], when, int(version.version)) for key in charted])
    store.set_terminated(history)
    if not store.get_registered_model(name).description:
        link = f"[Its skill across nights](#/experiments/{experiment}/runs/{history}/model-metrics)"
        store.update_registered_model(name, f"{summary}. Its data: {group}. {_ALIASES} {link}")
    store.set_registered_model_alias(name, CHALLENGER, version.version)
    return int(version.version)


def _already_registered(store: MlflowClient, name: str, tags: Mapping[str, str]) -> ModelVersion | None:
    latest = store.search_model_versions(f"name = '{name}'", max_results=1, order_by=["version_number DESC"])
    version = store.get_model_version(name, latest[0].version) if latest else None
    return version if version and tags.items() <= version.tags.items() else None


def _new_version(workspace: Workspace, study: str, candidate: Candidate, tags: Mapping[str, str]) -> ModelVersion:
    log = candidate.log
    with tracking.training_run(workspace, study, log, tags) as run_id, workspace.scratch_folder() as scratch:
        candidate.save(scratch / "model")
        logged = mlflow.pyfunc.log_model(
            name="model",
            loader_module=candidate.loader.__name__,
            data_path=str(scratch / "model"),
            signature=_signature(candidate),
            pip_requirements=_requirements(candidate.libraries),
        )
        tags = {**log.tags, **tags, **tracking.data_tags(log.inputs), **tracking.origin_tags(workspace)}
        return MlflowClient().create_model_version(
            tags["model_name"], logged.model_uri, run_id, tags, description=log.note, model_id=logged.model_id
        )


def _runs(store: MlflowClient, experiment: str, name: str, kind: str, *conditions: str) -> list[Run]:
    wanted = " AND ".join([f"tags.model_name = '{name}'", f"tags.kind = '{kind}'", *conditions])
    return list(store.search_runs([experiment], wanted))


def _history_run(store: MlflowClient, study: str, experiment: str, name: str, log: RunLog) -> str:
    """MLflow draws lines within a run only, so one run has a point for each version. Retention leaves it."""
    if known := _runs(store, experiment, name, "history"):
        return str(known[0].info.run_id)
    note = f"The scores of {name} and its baselines on the latest data that it was tested on. A step is a version."
    about = {key: log.tags[key] for key in ("venue", "data")}
    tags = {**about, "kind": "history", "study": study, "model_name": name, tracking.NOTE: note}
    return str(store.create_run(experiment, tags=tags, run_name=f"{name} across nights").info.run_id)


def _signature(candidate: Candidate) -> ModelSignature:
    optional = candidate.optional_inputs
    taken = Schema([ColSpec(kind, name, required=name not in optional) for name, kind in candidate.inputs.items()])
    return ModelSignature(taken, Schema([ColSpec(kind, name) for name, kind in candidate.outputs.items()]))


_distributions = cache(metadata.packages_distributions)


def _requirements(libraries: Collection[str]) -> list[str]:
    """Naming them saves MLflow seconds of inferring them."""
    installed = _distributions()
    names = {installed[library][0] for library in {*_LIBRARIES, *libraries} - {"tickloom"} if library in installed}
    return [f"tickloom=={tickloom.__version__}", *(f"{name}=={metadata.version(name)}" for name in sorted(names))]
