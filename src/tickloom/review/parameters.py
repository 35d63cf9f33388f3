"""What the routes take from a request."""

import datetime
from typing import Annotated

from fastapi import Depends, Request

from tickloom.errors import UsageError
from tickloom.review.desk import Desk
from tickloom.review.queue import Filters
from tickloom.venues import parse_time


def _desk(request: Request) -> Desk:
    desk: Desk = request.app.state.desk
    return desk


def date_from(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if text else None
    except ValueError:
        raise UsageError(f"{text!r} is not a date such as 2012-06-21") from None


def time_from(text: str) -> int:
    """Read an ISO time, or the whole nanoseconds that a page's script counts in."""
    try:
        return int(text) if text.isdecimal() and 12 < len(text) < 20 and int(text) < 7 * 10**18 else parse_time(text)
    except ValueError as error:
        raise UsageError(str(error)) from None


def _filters(
    first: str = "",
    last: str = "",
    venue: str = "",
    symbol: str = "",
    kind: str = "",
    participant: str = "",
    state: str = "",
) -> Filters:
    return Filters(date_from(first), date_from(last), venue, symbol, kind, participant, state)


TheDesk = Annotated[Desk, Depends(_desk)]
TheFilters = Annotated[Filters, Depends(_filters)]
