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
from tickloom.tasks.backtest.plan import Request
from tickloom.tasks.backtest.run import backtest
from tickloom.tasks.cohorts import model_name, record_training, work_through
from tickloom.tasks.crosslisted.cohort import STRATEGY, Universe, find_universes
from tickloom.tasks.crosslisted.plans import FAMILIES
from tickloom.tasks.crosslisted.stocks import NO_PAIRS
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.workers import Workers
from tickloom.venues import from_ns
from tickloom.workspace import Workspace


def train(workspace: Workspace, workers: Workers) -> Outcome:
    universes, reasons = find_universes(workspace)
    outcome = Outcome("crosslisted", [] if universes else [f"skipped: {reasons[0] if reasons else NO_PAIRS}"])
    work_through("crosslisted", universes, partial(_train, workspace, workers), outcome)
    kept = {own["venue"] for own in outcome.facts["models"] if own["status"] != "skipped"}
    for record in (own for own in SelectionRecord.load_all(workspace) if own.venue not in kept):
        SelectionRecord.remove(workspace, record.venue)
    return record_training(workspace, outcome)


def _train(workspace: Workspace, workers: Workers, universe: Universe, outcome: Outcome) -> dict[str, Any]:
    length, dates = workspace.settings.crosslisted.select_every_days, {day.date for day in universe.days}
    if len(dates) < 2 * length:
        raise NotEnoughDataError(f"choosing stocks needs {2 * length} days, and it has {len(dates)}")
    backtest(workspace, workers, STRATEGY, FAMILIES[STRATEGY], Request(workspace.settings.backtest), Outcome(""))
    rows, profits_of = universe.rows(workspace)
    if not (folds := list(walk(rows, length))):
        raise NotEnoughDataError("no stock could be traded in two periods running")
    last_day = datetime.date.fromisoformat(folds[-1]["trained_on"])
    learned = rows.filter(pl.col("date") <= last_day).rows()
    record = SelectionRecord(
        universe.venue,
        profits_of,
        folds,
        fingerprint=fingerprint(learned, length, code_version("models/crosslisted/*.py")),
        model_name=model_name("crosslisted", universe.venue),
        trained_until=max(day.period[1] for day in universe.days if day.date == last_day) - 1,
    )
    previous = SelectionRecord.load(workspace, universe.venue)
    if previous and previous.fingerprint == record.fingerprint and tracking.is_registered(workspace, previous):
        status, record = "unchanged", dataclasses.replace(previous, folds=folds)
    else:
        status, record = "registered", _register(workspace, universe, record)
    record.save(workspace)
    outcome.summary += [f"{universe}: {status}, {record.model_uri}", f"  {presenting.headline(record)}"]
    facts = {"accuracies": record.accuracies, "folds": folds}
    return {"status": status, "model_uri": record.model_uri, "run_id": record.run_id} | facts


def _register(workspace: Workspace, universe: Universe, record: SelectionRecord) -> SelectionRecord:
    tags = universe.about | {"trained_until": from_ns(record.trained_until).isoformat()}
    note, last = {"kind": "training", "mlflow.note.content": presenting.headline(record)}, record.folds[-1]
    with (
        tracking.run(workspace, "crosslisted", f"{universe.venue} {last['trained_on']}", tags | note) as run_id,
        workspace.scratch_folder() as scratch,
    ):
        mlflow.log_params(workspace.settings.crosslisted.model_dump(exclude={"pairs"}) | {"profits": record.profits_of})
        inputs = [own.lineage for day in universe.days for own in day.listings if day.period[0] < record.trained_until]
        tracking.log_inputs(run_id, str(universe), record.fingerprint, inputs)
        tracking.log_metrics(run_id, [{f"{name}_accuracy": own for name, own in record.accuracies.items()}])
        mlflow.log_figure(presenting.tree_figure(record), "plots/tree.png")
        loader.save(last["tree"], scratch / "tree")
        signature = tracking.signature(dict.fromkeys(FEATURES, "double"), {"selected": "boolean"})
        version = tracking.register(run_id, record.model_name, scratch / "tree", loader.__name__, signature, (), tags)
    return dataclasses.replace(record, run_id=run_id, model_version=version)
