"""How every study retrains: find the stale folds, fit, register, write predictions, and withdraw what is left."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

from tickloom.lake.failures import open_failures, record_attempts
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.records import ModelRecord
from tickloom.models.promotion import CHALLENGER, CHAMPION
from tickloom.outcome import FAILED, SKIPPED, Outcome, Status
from tickloom.studies.base import BaseStudy
from tickloom.studies.group import Candidate, ModelGroup, PlannedFold, Training
from tickloom.tables.results import remove_results
from tickloom.tasks import promotion, registering, tracking
from tickloom.tasks.progress import progress
from tickloom.tasks.runner import Runner
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Retrained:
    plan: list[PlannedFold]
    training: Training


@dataclass
class Walked(Outcome):
    """Each group with what it fitted, or None if nothing was stale, or why it was skipped or failed."""

    groups: list[tuple[ModelGroup, Retrained | Status | None]] = field(default_factory=list)


def walk_forward(runner: Runner, study: BaseStudy) -> Walked:
    """Walk the stale folds of each model, and fit its challenger. Nothing is stored yet."""
    found = study.groups(runner.workspace)
    walked = Walked(study.name, [] if found.groups else [f"skipped: {found.if_none}"], notes=found.notes)
    for group in found.groups:
        walked.groups.append((group, walked.attempt(study.name, group, partial(_retrain, runner, study))))
    return walked


def _retrain(runner: Runner, study: BaseStudy, group: ModelGroup) -> Retrained | None:
    plan = group.plan()
    previous = _last_training(runner.workspace, study, group)
    due = {fold.fingerprint for fold in plan if not (previous and _is_walked(fold, previous))}
    if previous and not due and not group.is_stale(previous):
        return None
    return Retrained(plan, group.retrain(due, runner))


def _last_training(workspace: Workspace, study: BaseStudy, group: ModelGroup) -> ModelRecord | None:
    """Return the record of a model's latest training, unless the registry has lost that version."""
    records = (record for record in study.records(workspace) if record.model_name == group.model_name)
    return next((record for record in records if tracking.is_registered(workspace, record)), None)


def _is_walked(fold: PlannedFold, record: ModelRecord) -> bool:
    if fold.fingerprint not in record.walked:
        return False
    gave_results = record.walked[fold.fingerprint]
    return not gave_results or all(results.made_from() == fold.fingerprint for results in fold.results)


def register(runner: Runner, study: BaseStudy, walked: Walked) -> Outcome:
    """Register each challenger and store its predictions. Withdraw the results of models that were skipped."""
    workspace = runner.workspace
    outcome = Outcome(study.name)
    found = {group.model_name: result for group, result in walked.groups}

    def finish(group: ModelGroup) -> Status:
        result = found[group.model_name]
        if isinstance(result, Status):
            return result
        is_new = result is not None and _store(workspace, study, group, result)
        state = "registered" if is_new else "unchanged"
        (record,) = (record for record in study.records(workspace) if record.model_name == group.model_name)
        description = group.describe()
        outcome.summary += [f"{group}: {state}, {record.model_uri}", *(f"  {line}" for line in description.lines)]
        outcome.notes += description.notes
        return Status(state, description.facts, record.model_uri, record.run_id)

    outcome.for_each(study.name, [group for group, _ in walked.groups], finish)
    _withdraw(workspace, study, {name: status.state for name, status in zip(found, outcome.statuses, strict=True)})
    failed = [(status.about["venue"], str(status.reason)) for status in outcome.statuses if status.state == FAILED]
    record_attempts(workspace, f"train {study.name}", None, failed)
    return outcome


def _store(workspace: Workspace, study: BaseStudy, group: ModelGroup, retrained: Retrained) -> bool:
    """Say whether the model is a new one. Its record is saved last, so that an interrupted night does it again."""
    training = retrained.training
    previous = _last_training(workspace, study, group)
    walked = dict(previous.walked) if previous else {}
    walked |= {fold: bool(outputs) for fold, outputs in training.outputs.items()}
    record = replace(
        training.record,
        fingerprint=training.record.fingerprint or group.fingerprint(),
        model_name=group.model_name,
        walked={fold.fingerprint: walked[fold.fingerprint] for fold in retrained.plan},
    )
    if previous and previous.fingerprint == record.fingerprint:
        is_new = False
        version = previous.model_version
    else:
        is_new = True
        version = _register(workspace, study, group, training, record.fingerprint)
    record = replace(record, model_version=version, run_id=tracking.run_of(workspace, group.model_name, version))
    for fold, outputs in training.outputs.items():
        for output in outputs:
            output.results.write(output.rows, group.model_name, version, fold)
    _remove_outdated(group, retrained.plan, [fold for fold, gave_results in record.walked.items() if gave_results])
    record.save(workspace)
    return is_new


def _register(workspace: Workspace, study: BaseStudy, group: ModelGroup, training: Training, digest: str) -> int:
    """Return the challenger's version, or the champion's if there is nothing to challenge it."""

    def register(candidate: Candidate, role: str) -> int:
        definitions = promotion.definitions_tag(group.definitions)
        tags = {"fingerprint": digest, "definitions": definitions, "recipe": fingerprint(group.recipe, definitions)}
        return registering.register(workspace, study, group, candidate, tags | {"registered_as": role})

    with progress(f"Registering {group.model_name}"):
        baseline = training.first_champion
        if baseline and promotion.needs_baseline(workspace, group, baseline.trained_until):
            promotion.promote(workspace, group.model_name, register(baseline, "baseline"), promotion.AS_BASELINE)
        if training.challenger:
            return register(training.challenger, CHALLENGER)
    return tracking.aliases(workspace, group.model_name)[CHAMPION]


def _remove_outdated(group: ModelGroup, plan: list[PlannedFold], with_results: Collection[str]) -> None:
    """What a registered model scored stays, unless its rows have changed or a fold now stands for them."""
    planned = {results.path for fold in plan for results in fold.results}
    for results in group.results():
        is_scored = results.is_from_registered_model() and results.path not in planned
        if results.made_from() not in with_results and not is_scored:
            results.remove()


def _withdraw(workspace: Workspace, study: BaseStudy, states: dict[str, str]) -> None:
    """Remove the records and results of the models that can no longer be trained. The registry keeps them."""
    # A model may be missing only because its tables could not be built.
    stages = {failure["stage"] for failure in open_failures(workspace)}
    if_missing = SKIPPED if stages.isdisjoint(("build", f"build {study.name}")) else FAILED
    withdrawn = [record for record in study.records(workspace) if states.get(record.model_name, if_missing) == SKIPPED]
    for table in study.result_tables:
        remove_results(Lake(workspace.lake), table, {record.model_name for record in withdrawn})
    for record in withdrawn:
        record.remove(workspace)


def train(runner: Runner, study: BaseStudy) -> Outcome:
    """Take a study through the stages of a night, up to its promotion."""
    standing = promotion.check_challengers(runner, study)
    walked = walk_forward(runner, study)
    registered = register(runner, study, walked)
    return walked.merged_with(registered).merged_with(standing).merged_with(promotion.check_challengers(runner, study))
