"""The nightly flow: ingest, build, retrain, register, score, backtest, report."""

import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from prefect import flow

from tickloom.errors import TickloomError
from tickloom.feeds.options import ReadOptions
from tickloom.tasks.backfill import add_backfill
from tickloom.tasks.ingest import ingest, ingest_inbox
from tickloom.tasks.notices import call_webhook, link_results
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.report import report
from tickloom.tasks.stages import run_stage
from tickloom.tasks.studies import build_for, select_studies
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


class NightFailedError(TickloomError):
    """Some stage failed. The others ran, and ``outcomes`` has them all."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        super().__init__(outcomes)
        self.outcomes = outcomes

    def __str__(self) -> str:
        return "\n".join(failure for outcome in self.outcomes for failure in outcome.failures)


@flow(name="tickloom-nightly", persist_result=False)
def nightly(
    home: Path,
    paths: Sequence[Path] = (),
    studies: Sequence[str] = (),
    options: ReadOptions | None = None,
    backfill_from: datetime.date | None = None,
    backfill_to: datetime.date | None = None,
    wait: bool = False,
) -> list[Outcome]:
    """Bring a workspace up to date with the raw files under ``paths``, else with those in its inbox.

    A backfill builds its days again and evaluates each. To ``wait`` is to queue behind another writer.
    """
    workspace, chosen, options = Workspace.open(home), select_studies(studies), options or ReadOptions()
    stage, first, last = partial(run_stage, workspace.settings.run), backfill_from, backfill_to
    again = (first or datetime.date.min, last or datetime.date.max) if first or last else None
    with workspace.writing(wait=wait), Workers(workspace, always_dask=True) as workers:
        if again:
            add_backfill(workspace, again)
        outcomes = [
            stage("ingest", ingest, workspace, paths, options, workers)
            if paths
            else stage("ingest", ingest_inbox, workspace, options, workers),
            stage("build", build_for, workspace, chosen, workers, None, (), again),
        ]
        for study in chosen:
            outcomes.append(stage(f"train {study.name}", study.train, workspace, workers))
            if any(model["status"] != "skipped" for model in outcomes[-1].facts.get("models", [{"status": ""}])):
                outcomes.append(stage(f"score {study.name}", study.score, workspace))
            if study.trades:
                outcomes.append(stage(f"backtest {study.name}", study.backtest, workspace, workers))
        outcomes.append(stage("report", report, workspace))
        if (linked := stage("links", link_results, workspace, outcomes)).failures:
            outcomes.append(linked)
    if failures := [failure for outcome in outcomes for failure in outcome.failures]:
        if workspace.settings.run.webhook and (fault := call_webhook(workspace, failures)):
            outcomes[-1].failures.append(fault)
        raise NightFailedError(outcomes)
    return outcomes
