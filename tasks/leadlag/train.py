"""Evaluate each pair walk-forward, retrain and register; and apply the registered model to later days."""

import dataclasses
from functools import partial
from typing import Any

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_footer, write_frame
from tickloom.lake.frames import schema_of
from tickloom.models.leadlag import loader
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.leadlag.columns import PREDICTION_TABLE
from tickloom.models.leadlag.record import PairRecord
from tickloom.models.leadlag.walk import SIDES, predictions_of, run_fold
from tickloom.models.splits import Fold
from tickloom.report import leadlag as presenting
from tickloom.settings import LeadLagSettings
from tickloom.tasks import tracking
from tickloom.tasks.cohorts import record_training, work_through
from tickloom.tasks.instruments import Instruments, SharedDay
from tickloom.tasks.leadlag.pairs import Pair, find_pairs, load_clusters
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.workers import Workers, all_done
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

PREDICTIONS = "predictions_leadlag"
_Walked = tuple[dict[str, Any], pl.DataFrame | None]


def train(workspace: Workspace, workers: Workers) -> Outcome:
    pairs = find_pairs(workspace)
    outcome = Outcome(
        "leadlag",
        [] if pairs else ["skipped: no symbol has quotes on two venues at once; [leadlag] pairs can name others"],
    )
    work_through("leadlag", pairs, partial(_train, workspace, workers), outcome)
    kept = {(own["leader"], own["lagger"]) for own in outcome.facts["models"] if own["status"] != "skipped"}
    for record in (own for own in PairRecord.load_all(workspace) if (own.leader, own.lagger) not in kept):
        PairRecord.remove(workspace, record.lagger)
        for target in Instruments(workspace).days.get(record.lagger, {}).values():
            target.path(PREDICTIONS).unlink(missing_ok=True)
    return record_training(workspace, outcome)


def _train(workspace: Workspace, workers: Workers, pair: Pair, outcome: Outcome) -> dict[str, Any]:
    previous = next((own for own in PairRecord.load_all(workspace) if own.model_name == pair.model_name), None)
    if previous and not tracking.is_registered(workspace, previous):
        previous = None
    known, digests = (
        {own["fingerprint"]: own for own in (previous.folds if previous else ())},
        {fold: pair.fingerprint_of(fold) for fold in pair.folds},
    )
    due = [
        fold
        for fold, digest in digests.items()
        if digest not in known or any(_made_from(day) != digest for day in _tested(pair, fold))
    ]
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
            _write(day, {side: own[1] for side, own in sides.items()}, record, "walk_forward", digests[fold])
    for day in (day for day in pair.days if day.span[1] <= pair.folds[0].test_start):
        day.targets[1].path(PREDICTIONS).unlink(missing_ok=True)
    record.save(workspace)
    return _facts(pair, record, "registered", outcome)


def _tested(pair: Pair, fold: Fold) -> list[SharedDay]:
    return [day for day in pair.days_of(fold) if day.span[1] > fold.test_start]


def _made_from(day: SharedDay) -> str | None:
    return (read_footer(day.targets[1].path(PREDICTIONS)) or {}).get("fingerprint")


def _walk(days: list[SharedDay], side: str, fold: Fold, settings: LeadLagSettings) -> _Walked:
    try:
        model, predictions, counts = run_fold(load_clusters(days, side, settings.lags), fold, settings)
    except NotEnoughDataError as error:
        return {"skipped": str(error)}, None
    return {"model": dataclasses.asdict(model)} | counts, predictions


def _fit(days: list[SharedDay], side: str, settings: LeadLagSettings) -> Adlmlr:
    return Adlmlr.fit(load_clusters(days, side, settings.lags), settings)


def _write(
    day: SharedDay, sides: dict[str, pl.DataFrame | None], record: PairRecord, method: str, made_from: str
) -> None:
    schema = schema_of(PREDICTION_TABLE)
    about = {"leader": pl.lit(record.leader), "model_version": pl.lit(record.model_version), "method": pl.lit(method)}
    frames = [
        own.filter(date=day.date).with_columns(side=pl.lit(side), **about).select(schema.names()).cast(schema)
        for side, own in sides.items()
        if own is not None
    ]
    write_frame(day.targets[1].path(PREDICTIONS), pl.concat([schema.to_frame(), *frames]), {"fingerprint": made_from})


def _register(workspace: Workspace, pair: Pair, record: PairRecord, models: dict[str, Adlmlr]) -> PairRecord:
    tags = pair.about | {"trained_until": from_ns(record.trained_until).isoformat()}
    note = {"kind": "training", "mlflow.note.content": "\n\n".join([str(pair), *presenting.headline(record)])}
    with (
        tracking.run(
            workspace, "leadlag", f"{pair.leader} to {pair.lagger} {pair.days[-1].date}", tags | note
        ) as run_id,
        workspace.scratch_folder() as scratch,
    ):
        mlflow.log_params(
            pair.settings.model_dump(exclude={"pairs"}) | {f"{side}_k": own.threshold for side, own in models.items()}
        )
        inputs = [target.lineage for day in pair.days for target in day.targets]
        tracking.log_inputs(run_id, f"{pair.lagger} ({pair.about['data']})", record.fingerprint, inputs)
        scores = ((f"{side}/{name}", own) for side in SIDES for name, own in record.scores(side).items())
        tracking.log_metrics(
            run_id, [{f"{prefix}_{key}": value for prefix, own in scores for key, value in own.items()}]
        )
        mlflow.log_figure(presenting.thresholds(record), "plots/thresholds.png")
        loader.save(models, scratch / "adlmlr")
        columns = dict.fromkeys(models["bid"].columns, "double") | {"side": "string"}
        signature = tracking.signature(columns, {"signal": "integer", "p_down": "double", "p_up": "double"})
        version = tracking.register(run_id, record.model_name, scratch / "adlmlr", loader.__name__, signature, (), tags)
    return dataclasses.replace(record, run_id=run_id, model_version=version)


def _facts(pair: Pair, record: PairRecord, status: str, outcome: Outcome) -> dict[str, Any]:
    outcome.summary += [f"{pair}: {status}, {record.model_uri}", *(f"  {line}" for line in presenting.headline(record))]
    scores = {side: record.scores(side) for side in SIDES}
    return {"status": status, "model_uri": record.model_uri, "run_id": record.run_id, "scores": scores}


def score(workspace: Workspace) -> Outcome:
    """Score the days after each model's training that have no predictions."""
    outcome, lake = Outcome("score", facts={"partitions": []}), Instruments(workspace)
    records = {own.lagger: own for own in PairRecord.load_all(workspace)}

    def work(pair: Pair, outcome: Outcome) -> dict[str, Any]:
        record = records[pair.lagger]
        days = [day for day in pair.days if day.span[0] > record.trained_until and not _made_from(day)]
        models = tracking.load_model(workspace, record.model_uri) if days else {}
        for day in days:
            sides = {side: predictions_of(own, load_clusters([day], side, own.lags)) for side, own in models.items()}
            _write(day, dict(sides), record, "registered", record.run_id)
            outcome.facts["partitions"].append(vars(day.targets[1].partition))
        done = f"{counted(len(days), 'day')} scored" if days else "nothing new to score"
        outcome.summary.append(f"{pair.lagger}: {done} by {record.model_uri}")
        return {"status": "scored", "model_uri": record.model_uri}

    outcome.summary += [] if records else ["skipped: no leadlag model is registered"]
    pairs = [Pair(own.leader, own.lagger, workspace.settings.leadlag, lake) for own in records.values()]
    return work_through("leadlag", pairs, work, outcome)
