"""The nightly flow. Each call below is a Prefect task, and each argument that another task gave is an edge."""

import datetime
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from prefect import flow

from tickloom.feeds.options import ReadOptions
from tickloom.flows import steps
from tickloom.flows.night import Night, StageFailedError, open_night, run_name
from tickloom.outcome import Outcome
from tickloom.studies.base import BaseStudy
from tickloom.tables.stored import events_settled
from tickloom.tasks.build import Built


@flow(name="tickloom-nightly", flow_run_name=run_name, persist_result=False)
def nightly(
    home: Path,
    paths: Sequence[str | Path] = (),
    studies: Sequence[str] = (),
    options: ReadOptions | None = None,
    backfill_from: datetime.date | None = None,
    backfill_to: datetime.date | None = None,
    wait: bool = False,
) -> list[Outcome]:
    """Bring a workspace up to date with the raw files under ``paths``, else with those in its inbox.

    A backfill builds its days again and evaluates each. To ``wait`` is to queue behind another writer.
    """
    with open_night(home, backfill_from, backfill_to, wait) as night:
        ingested = steps.ingest(night, paths, options or ReadOptions())
        loaded = steps.load_studies(night, studies)
        books = steps.build_books(night, ingested)
        with nullcontext() if books.failed else events_settled():  # a later build may still assemble what failed
            steps.monitor(night, books)
            tables = {}
            for study in loaded.registry.selected:  # in turn, since one may draw on another's
                with suppress(StageFailedError):  # it stops the rest of this study, and no other
                    tables[study] = steps.build_features(night, study, loaded, books)
            night.side_by_side({study: partial(_run_study, night, study, tables[study]) for study in tables})
            reported = steps.report(night, loaded, night.loose_ends())
            if night.workspace.settings.retention.model_dump(exclude_none=True):
                steps.retention(night, loaded, reported)
    return night.outcomes()


def _run_study(night: Night, study: BaseStudy, tables: Built) -> None:
    standing = steps.check_last_challenger(night, study, tables)
    walked = steps.walk_forward(night, study, tables)
    registered = steps.register(night, study, walked, standing)
    if not registered.is_all_skipped:
        promoted = steps.promote(night, study, registered)
        steps.score(night, study, promoted)
    if study.strategy_names:
        steps.backtest(night, study, registered)
