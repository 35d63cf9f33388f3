"""What the static report says of the review: the alerts that wait, and how good the judged ones were."""

from collections.abc import Mapping

import polars as pl

from tickloom.review.desk import Desk
from tickloom.review.queue import IS_WAITING, Filters
from tickloom.sql.connection import rows_of
from tickloom.sql.named import named_queries
from tickloom.studies.views import connect
from tickloom.verdicts.record import ESCALATED
from tickloom.workspace import Workspace

_LISTED = 8


def precision_rows(desk: Desk) -> list[dict[str, object]]:
    """Give none while a verdict is damaged, since the figures would leave it out."""
    desk.verdicts()
    if desk.damaged:
        return []
    with connect(desk.workspace, ["verdicts"]) as connection:
        return rows_of(connection, named_queries()["alert_precision"])


def attention(workspace: Workspace) -> Mapping[str, object]:
    desk = Desk(workspace)
    queue = desk.queue()
    of_latest_day = queue.rows.filter(pl.col("date") == pl.col("date").max().over("venue"), IS_WAITING)
    waiting = of_latest_day if of_latest_day.height else queue.rows.filter(IS_WAITING)
    caption = "The first to review" + (", of each venue's latest day with alerts." if of_latest_day.height else ".")
    return {
        "waiting": queue.rows.select(IS_WAITING.sum()).item(),
        "escalated": queue.count_states(Filters())[ESCALATED],
        "lists": [
            ("Escalated.", queue.filtered(Filters(state=ESCALATED)).head(_LISTED).to_dicts()),
            (caption, waiting.head(_LISTED).to_dicts()),
        ],
        "precision": precision_rows(desk),
        "damaged": desk.damaged,
    }
