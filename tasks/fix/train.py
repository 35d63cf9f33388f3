"""Evaluate each pair's forecasts walk-forward, and register a challenger of the naive estimate."""

import dataclasses
from functools import partial
from typing import Any

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.columns import FEATURE_TABLE
from tickloom.models.deep import NEEDS_TORCH
from tickloom.models.fix import loader
from tickloom.models.fix.forecast import NAIVE, Forecast, needs_torch
from tickloom.models.fix.record import FixRecord, summaries
from tickloom.models.promotion import CHAMPION
from tickloom.report import fix as presenting
from tickloom.tasks import promotion, tracking
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import NO_PAIRS, PREDICTIONS, CurrencyPair, find_pairs
from tickloom.tasks.fix.walk import figures_of, fit, walk
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.training import due_folds, last_training, train_each, training_run
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def train(workspace: Workspace, workers: Workers) -> Outcome:
    pairs = find_pairs(workspace)
    outcome = Outcome("fix", [] if pairs else [NO_PAIRS])
    if pairs and (left_out := [name for name in pairs[0].settings.models if name not in pairs[0].models]):
        outcome.notes.append(f"the fix study leaves out {', '.join(left_out)}: {NEEDS_TORCH}")
    return train_each(workspace, pairs, partial(_train, workspace, workers), outcome, FixRecord, [PREDICTIONS])


def _train(workspace: Workspace, workers: Workers, pair: CurrencyPair, outcome: Outcome) -> dict[str, Any]:
    if not pair.days:
        raise NotEnoughDataError("none of its days has a fix; the view missing_fixes says why")
    previous = last_training(workspace, FixRecord, pair.model_name)
    known = {own["fingerprint"]: own for own in (previous.folds if previous else ())}
    digests = {fold: pair.digest(pair.between(fold.train_start, fold.test_end), vars(fold)) for fold in pair.folds}
    tested = {fold: pair.between(fold.test_start, fold.test_end) for fold in pair.folds}
    due = due_folds(digests, known, lambda fold: [day.predictions for day in tested[fold]])
    if previous and not due and previous.fingerprint == pair.digest(pair.days):
        return _facts(pair, previous, "unchanged", outcome)
    walked = dict(zip(due, walk(pair, pair.models, due, workers), strict=True))
    known |= {
        digests[fold]: vars(fold) | {"fingerprint": digests[fold]} | figures_of(own) for fold, own in walked.items()
    }
    about = {"fingerprint": pair.digest(pair.days), "model_name": pair.model_name, "trained_until": 0}
    folds, settings = [known[digest] for digest in digests.values()], pair.settings.model_dump(mode="json")
    record = FixRecord(pair.instrument, NAIVE, len(pair.days), folds, settings, **about)  # type: ignore[arg-type]
    if champion := tracking.aliases(workspace, pair.model_name).get(CHAMPION):
        run_id = tracking.client(workspace).get_model_version(pair.model_name, str(champion)).run_id
        record = dataclasses.replace(record, model_version=champion, run_id=str(run_id))
    else:
        record = _register(workspace, pair, dataclasses.replace(record, folds=[]), Forecast())
        promotion.crown(workspace, pair.model_name, record.model_version, "the naive estimate needs no training")
    if folds and pair.models:
        record = _register(workspace, pair, dataclasses.replace(record, folds=folds), _challenger(pair, workers))
    for fold, models in walked.items():
        for at, day in enumerate(tested[fold]):
            rows = pl.concat((own[at][0] for own in models.values()), how="diagonal_relaxed")
            day.predictions.write(rows, record, digests[fold])
    for day in (day for day in pair.built if day.predictions.made_from() not in digests.values()):
        day.predictions.remove()
    record.save(workspace)
    return _facts(pair, record, "registered", outcome)


def _challenger(pair: CurrencyPair, workers: Workers) -> Forecast:
    """Keep the last days for its trial, and take the model that did best in validation before them."""
    days = pair.days[: -min(pair.settings.trial_days, len(pair.days) // 2)]
    days = days[-pair.settings.train_days :] if pair.settings.window == "rolling" else days
    jobs = [(name, days, pair.settings, pair.parameters(name, days[-1].period[1])) for name in reversed(pair.models)]
    return min(all_done(workers.map(f"Fitting {pair.model_name}", fit, jobs), "a fit"), key=lambda own: own.held_mse)


def _register(workspace: Workspace, pair: CurrencyPair, record: FixRecord, forecast: Forecast) -> FixRecord:
    record = dataclasses.replace(record, model=forecast.name, trained_until=forecast.trained_until)
    scores = summaries(record.folds)
    with training_run(
        workspace,
        "fix",
        f"{pair.instrument} {pair.days[-1].target.partition.date} {forecast.name}",
        pair.about | {"model": forecast.name},
        note=presenting.caption(record.instrument, record.days, scores),
        parameters=record.settings,
        inputs=[day.target.lineage for day in pair.days],
    ) as run:
        metrics = ((model, key, own[key]) for model, own in scores.items() for key in ("mse", "coverage", "p"))
        tracking.log_metrics(run.id, [{f"{model.replace(':', '/')}_{key}": value for model, key, value in metrics}])
        if scores:
            mlflow.log_figure(presenting.errors_figure(record.instrument, scores), "plots/errors.png")
        columns = dict.fromkeys(FEATURE_TABLE, "double") | {"ts": "datetime"}
        signature = tracking.signature(columns, dict.fromkeys(("estimate", "low", "high"), "double"))
        libraries = ("torch",) * needs_torch(forecast.name) + ("lightgbm",) * (forecast.name == "lightgbm")
        return run.register(record, partial(loader.save, forecast), loader, signature, libraries)


def _facts(pair: CurrencyPair, record: FixRecord, status: str, outcome: Outcome) -> dict[str, Any]:
    scores, heading = summaries(record.folds), f"{pair}: {status}, {record.model_uri} ({record.model})."
    caption = presenting.caption(record.instrument, record.days, scores)
    outcome.summary += table_lines(f"{heading} {caption}", presenting.table(scores)) if scores else [heading, caption]
    return {
        "status": status,
        "model_uri": record.model_uri,
        "run_id": record.run_id,
        "model": record.model,
        "scores": scores,
    }
