"""Evaluate each pair walk-forward, retrain and register."""

import dataclasses
from functools import partial
from typing import Any

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.models.leadlag import loader
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.leadlag.record import PairRecord
from tickloom.models.leadlag.walk import SIDES, run_fold
from tickloom.models.splits import Fold
from tickloom.report import leadlag as presenting
from tickloom.settings import LeadLagSettings
from tickloom.tasks import tracking
from tickloom.tasks.faults import all_done
from tickloom.tasks.instruments import SharedDay
from tickloom.tasks.leadlag.cohort import Pair, find_pairs, load_clusters
from tickloom.tasks.leadlag.predictions import PREDICTIONS, predictions_on, write_predictions
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.progress import progress
from tickloom.tasks.training import due_folds, last_training, train_each, training_run
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_Walked = tuple[dict[str, Any], pl.DataFrame | None]


def train(workspace: Workspace, workers: Workers) -> Outcome:
    pairs = find_pairs(workspace)
    outcome = Outcome(
        "leadlag",
        [] if pairs else ["skipped: no symbol has quotes on two venues at once; [leadlag] pairs can name others"],
    )
    return train_each(workspace, pairs, partial(_train, workspace, workers), outcome, PairRecord, [PREDICTIONS])


def _train(workspace: Workspace, workers: Workers, pair: Pair, outcome: Outcome) -> dict[str, Any]:
    previous = last_training(workspace, PairRecord, pair.model_name)
    known = {own["fingerprint"]: own for own in (previous.folds if previous else ())}
    digests = {fold: pair.fingerprint_of(fold) for fold in pair.folds}
    due = due_folds(digests, known, lambda fold: [predictions_on(day) for day in _tested(pair, fold)])
    if previous and not due and previous.fingerprint == pair.fingerprint():
        return _facts(pair, previous, "unchanged", outcome)
    jobs = [(pair.days_of(fold), side, fold, pair.settings) for fold in due for side in SIDES]
    results = iter(all_done(workers.map(f"Walking through {pair.lagger}", _walk, jobs), "a fold"))
    walked = {fold: {side: next(results) for side in SIDES} for fold in due}
    for fold, sides in walked.items():
        known[digests[fold]] = vars(fold) | {
            "fingerprint": digests[fold],
            "sides": {side: own[0] for side, own in sides.items()},
        }
    folds = [known[digest] for digest in digests.values()]
    if not any("model" in own for fold in folds for own in fold["sides"].values()):
        raise NotEnoughDataError(f"no fold could be fitted: {folds[-1]['sides']['bid']['skipped']}")
    latest = pair.days[-pair.settings.train_days :]
    fits = [(latest, side, pair.settings) for side in SIDES]
    models = dict(
        zip(SIDES, all_done(workers.map(f"Fitting {pair.model_name}", _fit, fits), "the final fit"), strict=True)
    )
    settings, until = pair.settings.model_dump(mode="json"), max(model.trained_until for model in models.values())
    record = PairRecord(
        pair.leader,
        pair.lagger,
        settings,
        folds,
        fingerprint=pair.fingerprint(),
        model_name=pair.model_name,
        trained_until=until,
    )
    with progress(f"Registering {pair.model_name}"):
        record = _register(workspace, pair, record, models)
    for fold, sides in walked.items():
        for day in _tested(pair, fold):
            write_predictions(day, {side: own[1] for side, own in sides.items()}, record, digests[fold])
    for day in (day for day in pair.days if day.span[1] <= pair.folds[0].test_start):
        predictions_on(day).remove()
    record.save(workspace)
    return _facts(pair, record, "registered", outcome)


def _tested(pair: Pair, fold: Fold) -> list[SharedDay]:
    return [day for day in pair.days_of(fold) if day.span[1] > fold.test_start]


def _walk(days: list[SharedDay], side: str, fold: Fold, settings: LeadLagSettings) -> _Walked:
    try:
        model, predictions, counts = run_fold(load_clusters(days, side, settings.lags), fold, settings)
    except NotEnoughDataError as error:
        return {"skipped": str(error)}, None
    return {"model": dataclasses.asdict(model)} | counts, predictions


def _fit(days: list[SharedDay], side: str, settings: LeadLagSettings) -> Adlmlr:
    return Adlmlr.fit(load_clusters(days, side, settings.lags), settings)


def _register(workspace: Workspace, pair: Pair, record: PairRecord, models: dict[str, Adlmlr]) -> PairRecord:
    thresholds = {f"{side}_k": own.threshold for side, own in models.items()}
    with training_run(
        workspace,
        "leadlag",
        f"{pair.leader} to {pair.lagger} {pair.days[-1].date}",
        pair.about,
        note="\n\n".join([str(pair), *presenting.headline(record)]),
        parameters=pair.settings.model_dump(exclude={"pairs"}) | thresholds,
        inputs=[target.lineage for day in pair.days for target in day.targets],
    ) as run:
        scores = ((f"{side}/{name}", own) for side in SIDES for name, own in record.scores(side).items())
        metrics = {f"{prefix}_{key}": value for prefix, own in scores for key, value in own.items()}
        tracking.log_metrics(run.id, [metrics])
        mlflow.log_figure(presenting.thresholds(record), "plots/thresholds.png")
        columns = dict.fromkeys(models["bid"].columns, "double") | {"side": "string"}
        signature = tracking.signature(columns, {"signal": "integer", "p_down": "double", "p_up": "double"})
        return run.register(record, partial(loader.save, models), loader, signature)


def _facts(pair: Pair, record: PairRecord, status: str, outcome: Outcome) -> dict[str, Any]:
    outcome.summary += [f"{pair}: {status}, {record.model_uri}", *(f"  {line}" for line in presenting.headline(record))]
    scores = {side: record.scores(side) for side in SIDES}
    return {"status": status, "model_uri": record.model_uri, "run_id": record.run_id, "scores": scores}
