"""The routes that a page's script calls. Times and ids go as text, since JavaScript's numbers would round them."""

import base64
import datetime
from typing import Annotated, NamedTuple

import polars as pl
from fastapi import APIRouter, Depends, Query
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict

from tickloom.calendars import Span
from tickloom.errors import UsageError
from tickloom.lake.partition import Partition
from tickloom.report.templating import amount, exact_clock
from tickloom.review.case import Case
from tickloom.review.judging import Decision, judge
from tickloom.review.parameters import TheDesk, time_from
from tickloom.tables.checkpoints import DEPTH
from tickloom.venues import DAY, iso_time
from tickloom.viewer import overlays
from tickloom.viewer.axis import time_ticks
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.ladder import ladder_after, ladder_at
from tickloom.viewer.scene import COLUMNS, Heatmap, column_of, scene_of

router = APIRouter(prefix="/api")
_SHORTEST = 1000  # nanoseconds of a picture
_LONGEST = 3 * DAY
_HIGHEST = 1e19  # no stored price is as high
_MOST_MARKS = 300
_TIMES = ("ts", "since", "until")


class _Source(NamedTuple):
    partition: Partition
    events: EventFile
    case: Case | None


def _source(
    desk: TheDesk,
    alert: str = "",
    case: str = "",
    venue: str = "",
    symbol: str = "",
    date: datetime.date | None = None,
) -> _Source:
    if alert:
        seen = desk.as_seen(alert, case)
        return _Source(seen.alert.partition, seen.market, seen)
    if date is None:
        raise UsageError("give an alert, or a venue, a symbol and a date")
    partition = Partition(venue, symbol, date)
    return _Source(partition, desk.day(partition), None)


Source = Annotated[_Source, Depends(_source)]


@router.get("/scene")
def scene(
    desk: TheDesk,
    source: Source,
    start: str,
    end: str,
    low: float | None = None,
    high: float | None = None,
    study: str = "",
    backtest: str = "",
) -> JSONResponse:
    """Give the picture of a period. Its times are nanoseconds from the period's start."""
    period = _period(time_from(start), time_from(end))
    prices = (low, high) if low is not None and high is not None and -_HIGHEST < low < high < _HIGHEST else None
    involved = source.case.involved if source.case else None
    lives = involved.lives(period) if involved else None
    marks = involved.marks(period) if involved else None
    shown = scene_of(source.events, period, [] if lives is None else lives["price"].to_list(), prices)
    lines = overlays.predictions(desk.lake, source.partition, study, period) if study else {}
    fills = overlays.fills(desk.lake, source.partition, backtest, period) if backtest else None
    if marks is not None:
        marks = marks.select("ts", "action", "side", "order_id", "price", "size", "participant")
        if marks.height > _MOST_MARKS:  # they would only cover each other
            marks = marks.filter(pl.struct(column_of(period) // 5, "action").is_first_distinct())
    return JSONResponse(
        {
            "start": str(period[0]),
            "end": str(period[1]),
            "start_time": iso_time(period[0]),
            "end_time": iso_time(period[1]),
            "ticks": [(ts - period[0], label) for ts, label in time_ticks(period)],
            "prices": shown.prices,
            "events": shown.events,
            "heatmap": shown.heatmap and _heatmap(shown.heatmap),
            "quotes": _columns(shown.quotes, period),
            "trades": _columns(shown.trades, period),
            "lives": _columns(lives, period),
            "marks": _columns(marks, period),
            "predictions": {title: _columns(line, period) for title, line in lines.items()},
            "fills": _columns(fills, period),
        }
    )


@router.get("/ladder")
def ladder(
    source: Source,
    seq: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    at: str = "",
    depth: Annotated[int, Query(ge=1, le=DEPTH)] = 10,
) -> JSONResponse:
    """Give the book after the event ``seq``, or just before the time ``at``."""
    events = source.events
    book = ladder_at(events, time_from(at), depth) if seq is None else ladder_after(events, seq, depth)
    involved = set(source.case.involved.events["seq"]) if source.case else set()
    later = [number for number in involved if number > (book.seq or 0)]
    earlier = [number for number in involved if number < book.step_from]
    return JSONResponse(
        {
            "seq": book.seq,
            "ts": book.ts and str(book.ts),
            "time": book.ts and iso_time(book.ts),
            "is_halted": book.is_halted,
            "bids": [[amount(value) for value in level] for level in book.bids],
            "asks": [[amount(value) for value in level] for level in book.asks],
            "events": [
                {
                    "seq": event["seq"],
                    "time": exact_clock(event["ts"]),
                    **{name: str(event[name] or "") for name in ("action", "side", "order_id", "participant")},
                    **{name: amount(event[name]) for name in ("price", "size")},
                    "is_new": event["seq"] >= book.step_from,
                    "is_involved": event["seq"] in involved,
                }
                for event in book.events.cast({"ts": pl.Int64}).iter_rows(named=True)
            ],
            "earlier": book.earlier,
            "later": book.later,
            "earlier_involved": max(earlier, default=None),
            "later_involved": min(later, default=None),
        }
    )


class Posted(BaseModel):
    """A verdict. ``case`` is the key of what the page showed."""

    model_config = ConfigDict(extra="forbid")

    verdict: str
    note: str = ""
    reviewer: str | None = None
    order_ids: list[int] | None = None
    case: str | None = None


@router.post("/alerts/{alert_id}/verdicts", status_code=201)
def post_verdict(desk: TheDesk, alert_id: str, posted: Posted) -> dict[str, str]:
    decision = Decision(posted.verdict, posted.note, posted.reviewer, posted.order_ids)
    verdict = judge(desk.workspace, desk.as_seen(alert_id, posted.case), decision)
    return {"verdict_id": verdict.verdict_id, "decided_ts": iso_time(verdict.decided_ts)}


def _period(start: int, end: int) -> Span:
    if end < start:
        raise UsageError("the period ends before it starts")
    length = min(max(end - start, _SHORTEST), _LONGEST)
    start += (end - start - length) // 2
    return start, start + length


def _columns(rows: pl.DataFrame | None, period: Span) -> dict[str, list[object]] | None:
    if rows is None:
        return None
    times = [pl.col(name) - period[0] for name in _TIMES if name in rows]
    ids = [pl.col("order_id").cast(pl.String)] if "order_id" in rows else []
    finite = [pl.when(pl.col(name).is_finite()).then(name) for name, kind in rows.schema.items() if kind.is_float()]
    return rows.with_columns(*times, *ids, *finite).to_dict(as_series=False)


def _heatmap(heatmap: Heatmap) -> dict[str, object]:
    """Each side's sizes go as 32-bit floats, row by row."""
    return {
        "first_price": heatmap.first_price,
        "row_height": heatmap.row_height,
        "columns": COLUMNS,
        "darkest": heatmap.darkest,
        "sizes": [base64.b64encode(sizes.astype("<f4").tobytes()).decode() for sizes in heatmap.sizes],
    }
