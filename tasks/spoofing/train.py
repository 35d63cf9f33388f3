"""Evaluate walk-forward, retrain and register, for each venue whose inputs changed."""

import datetime
from functools import partial
from typing import Any

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_frame
from tickloom.models.spoofing.evaluation import evaluate, headline
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.spoofing import tracking
from tickloom.tasks.spoofing.cohort import DRIFT, PREDICTIONS, Cohort
from tickloom.tasks.spoofing.each import cohorts_for
from tickloom.tasks.spoofing.final import fit_final
from tickloom.tasks.spoofing.rows import load_ticks
from tickloom.tasks.spoofing.walk import walk_day
from tickloom.tasks.training import last_training, train_each
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_SYMBOL_FORECASTS = ("rtsp", "recent_rate")


def train(workspace: Workspace, workers: Workers, *, shuffled: bool = False) -> Outcome:
    """Train each venue's model. With ``shuffled`` labels, log a control run and store nothing else."""
    work = partial(_train_or_control, workspace, workers, shuffled)
    cohorts, outcome = cohorts_for(workspace, "spoofing")
    if shuffled:
        return work_through("spoofing", cohorts, work, outcome)
    return train_each(workspace, cohorts, work, outcome, SpoofingRecord, [PREDICTIONS, DRIFT])


def _train_or_control(
    workspace: Workspace, workers: Workers, shuffled: bool, cohort: Cohort, outcome: Outcome
) -> dict[str, Any]:
    facts = _control(workspace, cohort, workers) if shuffled else _train(workspace, cohort, workers)
    outcome.summary += _summary(cohort, facts)
    if cohort.settings.profile == "tuned" and (untuned := cohort.untuned_members()):
        outcome.notes.append(f"{cohort.venue}: {untuned} not tuned, so defaults hold; run tickloom tune spoofing")
    return facts


def _is_walked(cohort: Cohort, day: datetime.date, known: dict[str, Any] | None) -> bool:
    if known is None or known["fingerprint"] != cohort.fingerprint(day):
        return False
    made_from = {unit.predictions.made_from() for unit in cohort.on(day)}
    return not known["has_predictions"] or made_from == {known["fingerprint"]}


def _train(workspace: Workspace, cohort: Cohort, workers: Workers) -> dict[str, Any]:
    previous, days = last_training(workspace, SpoofingRecord, cohort.model_name), cohort.test_days()
    known = previous.days if previous else {}
    described = {str(day): known[str(day)] for day in days if _is_walked(cohort, day, known.get(str(day)))}
    overall = cohort.overall_fingerprint()
    if previous and previous.fingerprint == overall and len(described) == len(days):
        return _facts(previous, "unchanged")

    kept = [unit for day in days if described.get(str(day), {}).get("has_predictions") for unit in cohort.on(day)]
    frames = [
        read_frame(unit.predictions.path).with_columns(symbol=pl.lit(unit.symbol), date=unit.date) for unit in kept
    ]
    walked = {}
    for day in (day for day in days if str(day) not in described):
        walked[day], folds = walk_day(workspace, cohort, day, workers)
        described[str(day)] = {
            "fingerprint": cohort.fingerprint(day),
            "has_predictions": walked[day] is not None,
            "folds": folds,
        }
    predictions = _joined([*frames, *walked.values()], [fold for day in described.values() for fold in day["folds"]])

    last_walked = max(day for day in days if described[str(day)]["has_predictions"])
    first_fold = described[str(last_walked)]["folds"][0]
    model, about_model = fit_final(cohort, last_walked, first_fold["test_start"], workers)
    with progress(f"Registering {cohort.model_name}"):
        record = SpoofingRecord(
            venue=cohort.venue,
            label_source=cohort.label_source,
            settings=cohort.settings.model_dump(mode="json"),
            fingerprint=overall,
            days=described,
            evaluation=evaluate(predictions, cohort.settings.seed),
            by_symbol={
                str(symbol): evaluate(own, cohort.settings.seed, _SYMBOL_FORECASTS)
                for (symbol,), own in predictions.sort("symbol").group_by("symbol", maintain_order=True)
            },
            model_name=cohort.model_name,
            **about_model,
        )
        record = tracking.log_training(workspace, cohort, days, record, predictions, model)
    for day, frame in walked.items():
        _store(cohort, day, frame, record)
    for unit in (unit for unit in cohort.units if not unit.predictions.made_from()):
        unit.remove_results()
    record.save(workspace)
    return _facts(record, "registered")


def _joined(frames: list[pl.DataFrame | None], folds: list[dict[str, Any]]) -> pl.DataFrame:
    present = [frame for frame in frames if frame is not None]
    if not present:
        reason = f"in the last, {folds[-1]['skipped']}" if folds else "the book is never two-sided in the study's hours"
        raise NotEnoughDataError(f"no fold could be fitted: {reason}")
    return pl.concat(present, how="diagonal_relaxed")


def _store(cohort: Cohort, day: datetime.date, predictions: pl.DataFrame | None, record: SpoofingRecord) -> None:
    if predictions is None:
        for unit in cohort.on(day):
            unit.remove_results()
        return
    rows = load_ticks(cohort, cohort.window(day), sequences=False)
    is_tested = pl.col("ts") >= predictions.select(pl.col("ts").min()).to_series()
    trained, tested = rows.filter(~is_tested), rows.filter(is_tested)
    for unit in cohort.on(day):
        unit.write_drift(trained, tested, record)
        unit.write_predictions(predictions, record, cohort.fingerprint(day))


def _control(workspace: Workspace, cohort: Cohort, workers: Workers) -> dict[str, Any]:
    day = cohort.labelled_days()[-1]
    predictions, folds = walk_day(workspace, cohort, day, workers, shuffled=True)
    evaluation = evaluate(_joined([predictions], folds), cohort.settings.seed)
    run_id = tracking.log_control(workspace, cohort, day, evaluation, folds)
    return {"status": "shuffled control", "run_id": run_id, "evaluation": evaluation}


def _facts(record: SpoofingRecord, status: str) -> dict[str, Any]:
    return {
        "status": status,
        "model_uri": record.model_uri,
        "run_id": record.run_id,
        "test_days": sorted(record.days),
        "evaluation": record.evaluation,
        "by_symbol": record.by_symbol,
        "orders": record.orders,
        "threshold": record.threshold,
        "features": list(record.importances),
        "unused_features": record.unused,
        "skipped_folds": [fold for fold in record.folds if fold["skipped"]],
    }


def _summary(cohort: Cohort, facts: dict[str, Any]) -> list[str]:
    detail = facts.get("model_uri")
    lines = [f"{cohort}: {facts['status']}{f', {detail}' if detail else ''}"]
    lines += [f"  {line}" for line in headline(facts["evaluation"])]
    if skipped := facts.get("skipped_folds"):
        lines.append(
            f"  {counted(len(skipped), 'fold')} skipped, which the report lists; in the last, {skipped[-1]['skipped']}"
        )
    if unused := facts.get("unused_features"):
        names = ", ".join(unused[:3]) + ", ..." * (len(unused) > 3)
        lines.append(f"  {counted(len(unused), 'feature')} left out as null or constant: {names}")
    return lines
