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
from tickloom.studies.group import Candidate, ModelGroup
from tickloom.tasks import tracking
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

_LIBRARIES = ("numba", "numpy", "pandas", "polars", "pyarrow")  # that every model needs
_HOW_TO_BROWSE = (
    "Each retraining is a run. The run named *MODEL across nights* charts a model's scores beside its baselines'."
)
_ALIASES = "The alias champion is the version in use, and challenger is the latest."


def register(
    workspace: Workspace, study: BaseStudy, group: ModelGroup, candidate: Candidate, tags: Mapping[str, str]
) -> int:
    """Log a training run, and register its model as the challenger. Return its version.

    What an interrupted night had begun is finished, and not done twice.
    """
    name = group.model_name
    store = tracking.client(workspace)
    summary = study.summary.rstrip(".")
    experiment = tracking.experiment_of(workspace, study.name, f"The study {study.name}: {summary}. {_HOW_TO_BROWSE}")
    tags = {**tags, "model_name": name, "trained_until": from_ns(candidate.trained_until).isoformat()}
    with tracking.ignoring("RESOURCE_ALREADY_EXISTS"):
        store.create_registered_model(name)
    if not store.get_registered_model(name).description:
        store.update_registered_model(name, f"{group}: {summary}. {_ALIASES}")
    version = _already_registered(store, name, tags) or _new_version(workspace, study.name, candidate, tags)
    for run in _runs(store, experiment, name, "training", "attributes.status = 'RUNNING'"):
        store.set_terminated(run.info.run_id, "FINISHED" if run.info.run_id == version.run_id else "KILLED")
    _add_to_history(study.name, experiment, candidate, version)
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


def _add_to_history(study: str, experiment: str, candidate: Candidate, version: ModelVersion) -> None:
    """MLflow draws lines within a run only, so one run has a point for each version. Retention leaves it."""
    store = MlflowClient()
    store.set_tag(str(version.run_id), "model_version", version.version)
    scores = tracking.latest_scores(candidate.log)
    if not scores:
        return
    if known := _runs(store, experiment, version.name, "history"):
        run_id = known[0].info.run_id
    else:
        note = f"The scores of {version.name} on the latest data that it was tested on. A step is a version."
        about = {key: candidate.log.tags[key] for key in ("venue", "data")}
        tags = {**about, "kind": "history", "study": study, "model_name": version.name, tracking.NOTE: note}
        run_id = store.create_run(experiment, tags=tags, run_name=f"{version.name} across nights").info.run_id
    when = candidate.trained_until // 1_000_000
    tracking.log_points(run_id, [Metric(key, value, when, int(version.version)) for key, value in scores.items()])
    store.set_terminated(run_id)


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
