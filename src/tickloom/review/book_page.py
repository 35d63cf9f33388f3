"""The viewer for any symbol and time in the lake."""

import datetime
from urllib.parse import unquote

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from tickloom.book.recording import venue_of
from tickloom.errors import NotEnoughDataError
from tickloom.lake.events import EventsInfo
from tickloom.lake.layout import DATA_FILE, Lake
from tickloom.lake.partition import Partition, encode
from tickloom.review.desk import Desk
from tickloom.review.parameters import TheDesk, date_from, time_from
from tickloom.review.queue import Filters
from tickloom.review.rendering import render
from tickloom.venues import HOUR, MINUTE, SECOND, from_ns, origin
from tickloom.viewer import overlays
from tickloom.viewer.event_file import EventFile

router = APIRouter(default_response_class=HTMLResponse)
_LISTED = 300


def about_viewer(desk: Desk, partition: Partition, events: EventFile) -> dict[str, object]:
    """Give what the viewer's template needs."""
    zone = venue_of(partition, events.info, desk.workspace.settings).tz
    return {
        "partition": partition,
        "info": events.info,
        "has_book": events.has_book,
        "zone": f"{zone} is UTC{from_ns(events.info.first_ts, zone).isoformat()[-6:]}" if zone != "UTC" else "",
        "studies": overlays.studies_of(desk.lake, partition),
        "backtests": overlays.backtests_of(desk.lake, partition),
    }


@router.get("/book")
def book_page(desk: TheDesk, venue: str = "", symbol: str = "", date: str = "", at: str = "") -> str:
    """Show the time ``at``, else the ``date``, else the latest day. Until one instrument is named, list them."""
    if len(at) == len("2012-06-21") and not date:
        date = at
        at = ""
    instruments = [
        (its_venue, its_symbol)
        for its_venue, its_symbol in _instruments(desk.lake)
        if venue in ("", its_venue) and symbol.upper() in its_symbol.upper()
    ]
    named = [instrument for instrument in instruments if instrument[1] == symbol]
    named = named or [instrument for instrument in instruments if instrument[1].upper() == symbol.upper()]
    if len(named) != 1:
        listed = named or instruments
        content = {"instruments": listed[:_LISTED], "total": len(listed), "symbol": symbol, "at": at or date}
        return render("instruments.html", **content)
    moment = time_from(at) if at else None
    days = _days(desk.lake, *named[0])
    partition = _choose(desk.lake, days, date_from(date), moment)
    events = desk.day(partition)
    reach = 30 * SECOND if events.has_book else 30 * MINUTE
    period = (moment - reach, moment + reach) if moment else (events.info.first_ts, events.info.last_ts + 1)
    place = days.index(partition)
    of_day = Filters(partition.date, partition.date, partition.venue, partition.symbol)
    return render(
        "book.html",
        **about_viewer(desk, partition, events),
        data=origin(partition.venue),
        period=period,
        cursor=moment or sum(period) // 2,
        at=at,
        day_before=days[place - 1] if place else None,
        day_after=days[place + 1] if place + 1 < len(days) else None,
        alerts=desk.queue().filtered(of_day).sort("start_ts").head(_LISTED).to_dicts(),
    )


def _instruments(lake: Lake) -> list[tuple[str, str]]:
    """A day that was forgotten leaves its folders, which ``_days`` finds empty."""
    folders = (lake.root / "events").glob("venue=*/symbol=*")
    names = ((folder.parent.name.removeprefix("venue="), folder.name.removeprefix("symbol=")) for folder in folders)
    return sorted((unquote(venue), unquote(symbol)) for venue, symbol in names)


def _days(lake: Lake, venue: str, symbol: str) -> list[Partition]:
    folder = lake.root / "events" / f"venue={encode(venue)}" / f"symbol={encode(symbol)}"
    days = sorted(Partition.from_folder(path.parent) for path in folder.glob(f"date=*/{DATA_FILE}"))
    if not days:
        raise NotEnoughDataError(f"the lake no longer has events of {venue}:{symbol}")
    return days


def _choose(lake: Lake, days: list[Partition], date: datetime.date | None, moment: int | None) -> Partition:
    """A trading date need not be the date in UTC, so a time is looked for on the days beside it too."""
    found = [day for day in days if date in (None, day.date)]
    if moment is not None and date is None:
        beside = (day for day in days if abs(day.date - from_ns(moment).date()).days <= 1)
        distances = {day: _distance(EventsInfo.read(lake.path("events", day)), moment) for day in beside}
        found = sorted((day for day in distances if distances[day] < 12 * HOUR), key=lambda day: -distances[day])
    if not found:
        asked = date or from_ns(moment or 0).date()
        name = f"{days[0].venue}:{days[0].symbol}"
        raise NotEnoughDataError(
            f"{name} has no events on {asked}; its days are from {days[0].date} to {days[-1].date}"
        )
    return found[-1]


def _distance(info: EventsInfo, moment: int) -> int:
    return max(info.first_ts - moment, moment - info.last_ts, 0)
