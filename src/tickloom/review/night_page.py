"""What the latest run did, what is still failed, and what became champion."""

import time

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from tickloom.lake.failures import open_failures
from tickloom.lake.nights import NightRecord
from tickloom.review.parameters import TheDesk
from tickloom.review.rendering import render
from tickloom.sql.connection import rows_of
from tickloom.studies.views import connect

router = APIRouter(default_response_class=HTMLResponse)
_DECISIONS = """
    SELECT model_name, decision, challenger, champion, reason, epoch_ns(decided_at) AS ts FROM promotions
    WHERE epoch_ns(decided_at) >= ? ORDER BY decision NOT IN ('promoted', 'rolled back'), decided_at DESC LIMIT 200
"""


@router.get("/night")
def night_page(request: Request, desk: TheDesk) -> str:
    night = NightRecord.load(desk.workspace)
    with connect(desk.workspace, ["promotions"]) as connection:
        decisions = rows_of(connection, _DECISIONS, night.started_ts if night else 0)
    told = [failure for task in night.tasks for failure in task["failures"]] if night else []
    others = [failure["message"] for failure in open_failures(desk.workspace) if failure["message"] not in told]
    return render(
        "night.html",
        night=night,
        now=time.time_ns(),
        failures=list(dict.fromkeys(told)),
        open_failures=list(dict.fromkeys(others)),
        decisions=decisions,
        services=request.app.state.services,
    )
