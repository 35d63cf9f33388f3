"""Apply each venue's registered model to what came after its training."""

import datetime
from typing import Any

import polars as pl

from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.walk import predict, with_baselines
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.faults import Failure, attempt
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.promotion import as_in_use
from tickloom.tasks.spoofing.cohort import Cohort, Unit, find_cohorts
from tickloom.tasks.spoofing.rows import load_ticks
from tickloom.tasks.tracking import load_model
from tickloom.venues import from_ns
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    """Score the partitions that have no predictions. A row is never scored by a model that saw later data."""
    records = {own.model_name: own for own in SpoofingRecord.load_all(workspace)}

    def work(cohort: Cohort, outcome: Outcome) -> dict[str, Any]:
        record = as_in_use(workspace, records[cohort.model_name])
        later = (own for own in cohort.units if min(own.hours[1], own.target.info.last_ts) > record.trained_until)
        if attempt(cohort.overall_fingerprint) != record.fingerprint:
            outcome.notes.append(f"{record.model_uri} is stale: inputs or settings have changed; train it again")
        if units := [own for own in later if not own.predictions.made_from()]:
            _score_units(cohort, units, record, load_model(workspace, record.model_uri).market)
            outcome.summary.append(f"{cohort}: {counted(len(units), 'partition')} scored by {record.model_uri}")
        else:
            until = f"{from_ns(record.trained_until):%Y-%m-%d %H:%M} UTC"
            outcome.summary.append(
                f"{cohort.venue}: nothing new to score after the model's training, which ends {until}"
            )
        outcome.facts["partitions"] += [vars(unit.target.partition) for unit in units]
        return {"status": "scored", "model_uri": record.model_uri}

    cohorts = [own for own in find_cohorts(workspace)[0] if own.model_name in records]
    summary = [] if cohorts else ["skipped: no spoofing model is registered for the lake's venues"]
    return work_through("spoofing", cohorts, work, Outcome("score", summary, {"partitions": []}))


def _score_units(cohort: Cohort, units: list[Unit], record: SpoofingRecord, model: Rtsp) -> None:
    is_later = pl.col("ts").cast(pl.Int64) > record.trained_until
    last_day = max(day for day, about in record.days.items() if about["has_predictions"])
    window = attempt(cohort.window, datetime.date.fromisoformat(last_day))
    window = [] if isinstance(window, Failure) else window
    trained = load_ticks(cohort, window, sequences=False).filter(~is_later) if window else None
    for unit in units:
        rows = load_ticks(cohort, [unit], model.steps > 1).filter(is_later)
        unit.write_drift(rows.clear() if trained is None else trained, rows, record)
        predictions = with_baselines(predict(model, rows), model.training.rate)
        unit.write_predictions(predictions, record)
