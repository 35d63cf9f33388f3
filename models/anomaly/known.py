"""Score alerts against a list of known cases."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from tickloom.models.anomaly.detector import HOURS_A_WEEK
from tickloom.venues import HOUR, MINUTE

TOLERANCE = 2 * MINUTE


class Watched(NamedTuple):
    """A period in which a symbol was scored, and when each of its alerts was raised."""

    symbol: str
    start: int
    end: int
    alarms: list[int]


def cases_within(cases: pl.DataFrame, venue: str, watched: Sequence[Watched]) -> list[tuple[str, int]]:
    """Return the symbol and time of each case that could have been found. A list may name a pair by its first part.

    Entries within the tolerance of each other are one case.
    """
    own = cases.filter(pl.col("venue").str.to_lowercase().fill_null(venue.lower()) == venue.lower()).sort("ts")
    found: list[tuple[str, int]] = []
    for listed, ts in own.select("symbol", "ts").iter_rows():
        for each in (each for each in watched if each.start <= ts < each.end):
            is_new = all(symbol != each.symbol or ts - earlier > TOLERANCE for symbol, earlier in found)
            if is_new and listed.casefold() in (each.symbol.casefold(), re.split("[/_-]", each.symbol.casefold())[0]):
                found.append((each.symbol, ts))
    return found


def score_alerts(cases: Sequence[tuple[str, int]], watched: Sequence[Watched]) -> dict[str, Any]:
    """A case is found by an alert that is raised within the tolerance. Every other alert counts as false."""
    alarms = [(each.symbol, ts) for each in watched for ts in each.alarms]
    near = [
        [ts - time for own, ts in alarms if own == symbol and abs(ts - time) <= TOLERANCE] for symbol, time in cases
    ]
    weeks = sum(each.end - each.start for each in watched) / HOUR / HOURS_A_WEEK
    false = sum(all(own != symbol or abs(ts - time) > TOLERANCE for symbol, time in cases) for own, ts in alarms)
    return {
        "cases": len(cases),
        "found": sum(map(bool, near)),
        "false_alerts": false,
        "symbol_weeks": weeks,
        "false_per_week": false / weeks,
        "delays_ns": [min(delays, default=None) for delays in near],
    }
