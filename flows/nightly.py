"""The nightly flow: ingest, build, retrain, register, score, backtest, report."""

from collections.abc import Sequence
from pathlib import Path

from prefect import flow

from tickloom.errors import TickloomError
from tickloom.feeds.options import ReadOptions
from tickloom.tasks.ingest import ingest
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
    home: Path, paths: Sequence[Path] = (), studies: Sequence[str] = (), options: ReadOptions | None = None
) -> list[Outcome]:
    """Bring a workspace up to date with the raw files under ``paths``, else with those in its inbox."""
    workspace, chosen = Workspace.open(home), select_studies(studies)
    if not paths and any(workspace.inbox.glob("[!.]*")):
        paths = [workspace.inbox]
    with workspace.writing(), Workers(workspace, always_dask=True) as workers:
        outcomes = [
            run_stage("ingest", ingest, workspace, paths, options or ReadOptions(), workers),
            run_stage("build", build_for, workspace, chosen, workers),
        ]
        for study in chosen:
            outcomes.append(run_stage(f"train {study.name}", study.train, workspace, workers))
            outcomes.append(run_stage(f"score {study.name}", study.score, workspace))
            if study.trades:
                outcomes.append(run_stage(f"backtest {study.name}", study.backtest, workspace, workers))
        outcomes.append(run_stage("report", report, workspace))
    if any(outcome.failures for outcome in outcomes):
        raise NightFailedError(outcomes)
    return outcomes
