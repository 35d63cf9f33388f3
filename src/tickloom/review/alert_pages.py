"""The queue, one alert, its exports, and the verdicts."""

import dataclasses
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote, urlencode

import polars as pl
from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from tickloom.review.attention import precision_rows
from tickloom.review.book_page import about_viewer
from tickloom.review.export import case_html, events_csv
from tickloom.review.judging import usual_reviewer
from tickloom.review.parameters import TheDesk, TheFilters
from tickloom.review.queue import IS_WAITING, NEW, Filters
from tickloom.review.rendering import about_case, render
from tickloom.verdicts.record import RaisedAlert

router = APIRouter(default_response_class=HTMLResponse)
PAGE_ROWS = 50
_RELATED = 10
_MOST_ORDERS = 100
_SUGGESTIONS = 500
Page = Annotated[int, Query(ge=1, le=10**9)]


def query_of(filters: Filters, **changes: object) -> str:
    """Spell filters as the end of an address."""
    values = {name: value for name, value in (dataclasses.asdict(filters) | changes).items() if value}
    return f"?{urlencode(values)}" if values else ""


@router.get("/")
def queue_page(desk: TheDesk, filters: TheFilters, page: Page = 1) -> str:
    queue = desk.queue()
    rows = queue.filtered(filters)
    pages = max(1, -(-rows.height // PAGE_ROWS))
    page = min(page, pages)
    participants = queue.rows["participants"].explode().drop_nulls()
    return render(
        "queue.html",
        damaged=desk.damaged,
        filters=filters,
        query=lambda **changes: query_of(filters, **changes),
        alerts=rows.slice((page - 1) * PAGE_ROWS, PAGE_ROWS).to_dicts(),
        first_number=(page - 1) * PAGE_ROWS + 1,
        total=queue.rows.height,
        page=page,
        pages=pages,
        states=queue.count_states(replace(filters, state="")),
        rankings=queue.rankings,
        latest=queue.rows["date"].max(),
        choices={name: queue.rows[name].unique().sort()[:_SUGGESTIONS] for name in ("venue", "symbol", "kind")},
        participants=participants.unique().sort()[:_SUGGESTIONS],
    )


@router.get("/alerts/{alert_id}")
def alert_page(desk: TheDesk, filters: TheFilters, alert_id: str, verdict: str | None = None) -> str:
    """With a ``verdict``'s id, show the alert as that saw it."""
    case = desk.case(alert_id, verdict)
    alert = case.alert
    queue = desk.queue()
    is_this = pl.col("alert_id").eq(alert_id)
    unlisted: dict[str, Any] = {"state": NEW, "is_raised": True}
    row = next(queue.rows.filter(is_this).iter_rows(named=True), unlisted)
    verdicts = desk.verdicts_for(alert_id)
    others = queue.rows.lazy().filter(~is_this, venue=pl.lit(alert.venue))
    in_queue = queue.rows.lazy().filter(pl.all_horizontal(filters.conditions()) | is_this)
    return render(
        "alert.html",
        **about_case(case, verdicts, _MOST_ORDERS),
        **about_viewer(desk, alert.partition, case.market),
        damaged=desk.damaged,
        row=row,
        shown_verdict=verdict,
        has_changed=bool(verdicts) and verdicts[-1].alert.facts != alert.facts,
        query=query_of(filters),
        beside=_beside(in_queue.select("alert_id", is_waiting=IS_WAITING).collect(), alert_id),
        overlapping=_overlapping(others, alert).head(_RELATED).to_dicts(),
        by_participant=[(name, _of_participant(others, name)) for name in alert.participants],
        reviewer=usual_reviewer(),
    )


def _beside(rows: pl.DataFrame, alert_id: str) -> dict[str, str]:
    """Find the alerts before and after one. A verdict moves it to the end, and then the next is the first new one."""
    keys = rows["alert_id"]
    place = keys.index_of(alert_id)
    if place is None:
        return {}
    found = {"previous": keys[place - 1]} if place else {}
    if place + 1 < len(keys):
        found["next"] = keys[place + 1]
    if rows["is_waiting"][0] and not rows["is_waiting"][place]:
        found["first_new"] = keys[0]
    return found


def _overlapping(others: pl.LazyFrame, alert: RaisedAlert) -> pl.DataFrame:
    is_at_that_time = pl.col("start_ts") <= alert.end_ts, pl.col("end_ts") >= alert.start_ts
    return others.filter(is_at_that_time, symbol=pl.lit(alert.symbol)).collect()


def _of_participant(others: pl.LazyFrame, name: str) -> dict[str, object]:
    rows = others.filter(Filters(participant=name).conditions()).sort("start_ts", descending=True).collect()
    return {
        "count": rows.height,
        "states": sorted(rows["state"].value_counts().rows()),
        "latest": rows.head(_RELATED).to_dicts(),
    }


@router.get("/alerts/{alert_id}/case.html")
def case_file(desk: TheDesk, alert_id: str, verdict: str | None = None) -> Response:
    case = desk.as_judged(alert_id, verdict)
    return _download(case_html(case, desk.verdicts_for(alert_id)), "text/html", f"case-{alert_id}.html")


@router.get("/alerts/{alert_id}/events.csv")
def events_file(desk: TheDesk, alert_id: str, verdict: str | None = None) -> Response:
    case = desk.as_judged(alert_id, verdict)
    return _download(events_csv(case), "text/csv", f"case-{alert_id}.csv")


def _download(text: str, media_type: str, name: str) -> Response:
    return Response(
        text, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{quote(name)}"'}
    )


@router.get("/verdicts")
def verdicts_page(desk: TheDesk, page: Page = 1) -> str:
    verdicts = desk.verdicts()[::-1]
    pages = max(1, -(-len(verdicts) // PAGE_ROWS))
    page = min(page, pages)
    return render(
        "verdicts.html",
        damaged=desk.damaged,
        precision=precision_rows(desk),
        rankings=desk.queue().rankings,
        verdicts=verdicts[(page - 1) * PAGE_ROWS : page * PAGE_ROWS],
        total=len(verdicts),
        page=page,
        pages=pages,
        query=lambda **changes: query_of(Filters(), **changes),
        labels=desk.workspace.settings.spoofing.labels,
    )
