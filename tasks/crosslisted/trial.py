"""A tree's trial on the period after its training."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import hits, means_on
from tickloom.models.promotion import BASELINE, CHALLENGER, CHAMPION, PromotionScores
from tickloom.tasks.crosslisted.cohort import Universe, find_universes
from tickloom.tasks.outcome import counted
from tickloom.tasks.promotion import Contest
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace


def contests(workspace: Workspace, workers: Workers) -> list[Contest]:
    records = {own.venue: own for own in SelectionRecord.load_all(workspace)}
    return [
        Contest(
            record.model_name, fingerprint(record.fingerprint, len(own.days)), partial(_judge, workspace, workers, own)
        )
        for own in (find_universes(workspace)[0] if records else ())
        if (record := records.get(own.venue))
    ]


def _judge(
    workspace: Workspace, workers: Workers, universe: Universe, load: Callable[[], dict[str, Any]], after: int
) -> PromotionScores:
    """Ask of the last whole period which stocks paid. The baseline says that those of the period before do again."""
    length = workspace.settings.crosslisted.select_every_days
    later = [own for own in universe.days if own.period[0] > after]
    later_dates = {day.date for day in later}
    if len(later_dates) < length:
        raise NotEnoughDataError(f"a trial needs {length} later days")
    rows = universe.rows(workspace, workers)[0]
    if not later_dates.issuperset((dates := sorted(rows["date"].unique()))[-length:]):
        raise NotEnoughDataError(f"a trial needs {length} later days that could be traded")
    found = hits(load(), means_on(rows, dates[-2 * length : -length]), means_on(rows, dates[-length:]))
    right = found["right"] | {BASELINE: found["right"]["as_before"]}
    scores = {role: right[role] / max(1, found["stocks"]) for role in (CHALLENGER, CHAMPION, BASELINE) if role in right}
    span = min(day.period[0] for day in later if day.date in dates[-length:]), max(day.period[1] for day in later)
    return PromotionScores(
        "accuracy", "as before", scores, counted(found["stocks"], "stock"), origin(universe.venue), *span
    )
