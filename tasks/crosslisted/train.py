"""Trade every stock on paper, learn from that which to trade next, and register the latest tree."""

import dataclasses
import datetime
from functools import partial
from typing import Any

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.models.crosslisted import loader
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import FEATURES, walk
from tickloom.report import crosslisted_selection as presenting
from tickloom.tasks import tracking
from tickloom.tasks.crosslisted.cohort import Universe, find_universes
from tickloom.tasks.crosslisted.stocks import NO_PAIRS
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.training import last_training, train_each, training_run
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def train(workspace: Workspace, workers: Workers) -> Outcome:
    universes, reasons = find_universes(workspace)
    outcome = Outcome("crosslisted", [] if universes else [f"skipped: {reasons[0] if reasons else NO_PAIRS}"])
    return train_each(workspace, universes, partial(_train, workspace, workers), outcome, SelectionRecord)


def _train(workspace: Workspace, workers: Workers, universe: Universe, outcome: Outcome) -> dict[str, Any]:
    length, dates = workspace.settings.crosslisted.select_every_days, {day.date for day in universe.days}
    if len(dates) < 2 * length:
        raise NotEnoughDataError(f"choosing stocks needs {2 * length} days, and it has {len(dates)}")
    rows, profits_of = universe.rows(workspace, workers)
    if not (folds := list(walk(rows, length))):
        raise NotEnoughDataError("no stock could be traded in two periods running")
    last_day = datetime.date.fromisoformat(folds[-1]["trained_on"])
    learned = rows.filter(pl.col("date") <= last_day).rows()
    until = max(day.period[1] for day in universe.days if day.date == last_day) - 1
    record = SelectionRecord(
        universe.venue,
        profits_of,
        folds,
        universe.digest(workspace.settings, until),
        fingerprint=fingerprint(learned, length, code_version("models/crosslisted/*.py")),
        model_name=universe.model_name,
        trained_until=until,
    )
    previous = last_training(workspace, SelectionRecord, universe.model_name)
    if previous and previous.fingerprint == record.fingerprint:
        status, record = "unchanged", dataclasses.replace(previous, folds=folds, inputs=record.inputs)
    else:
        status, record = "registered", _register(workspace, universe, record)
    record.save(workspace)
    outcome.summary += [f"{universe}: {status}, {record.model_uri}", f"  {presenting.headline(record)}"]
    facts = {"accuracies": record.accuracies, "folds": folds}
    return {"status": status, "model_uri": record.model_uri, "run_id": record.run_id} | facts


def _register(workspace: Workspace, universe: Universe, record: SelectionRecord) -> SelectionRecord:
    last = record.folds[-1]
    with training_run(
        workspace,
        "crosslisted",
        f"{universe.venue} {last['trained_on']}",
        universe.about,
        note=presenting.headline(record),
        parameters=workspace.settings.crosslisted.model_dump(exclude={"pairs"}) | {"profits": record.profits_of},
        inputs=[own.lineage for day in universe.days for own in day.listings if day.period[0] < record.trained_until],
    ) as run:
        tracking.log_metrics(run.id, [{f"{name}_accuracy": own for name, own in record.accuracies.items()}])
        mlflow.log_figure(presenting.tree_figure(record), "plots/tree.png")
        signature = tracking.signature(dict.fromkeys(FEATURES, "double"), {"selected": "boolean"})
        return run.register(record, partial(loader.save, last["tree"]), loader, signature)
