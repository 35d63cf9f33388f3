"""Score alerts against a list of known cases."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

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


class KnownCaseScores(TypedDict):
    """How a detector's alerts compare with the known cases."""

    cases: int
    found: int
    false_alerts: int
    symbol_weeks: float
    false_per_week: float
    delays_ns: list[int | None]  # from each case to its first alarm; None if it was missed


def cases_within(cases: pl.DataFrame, venue: str, watched: Sequence[Watched]) -> list[tuple[str, int]]:
    """Return the symbol and time of each case that could have been found. A list may name a pair by its first part.

    Entries within the tolerance of each other are one case.
    """
    is_of_venue = pl.col("venue").str.to_lowercase().fill_null(venue.lower()) == venue.lower()
    found: list[tuple[str, int]] = []
    for listed, ts in cases.filter(is_of_venue).sort("ts").select("symbol", "ts").iter_rows():
        for period in watched:
            if not period.start <= ts < period.end:
                continue
            is_new = all(symbol != period.symbol or ts - earlier > TOLERANCE for symbol, earlier in found)
            name = period.symbol.casefold()
            first_part = re.split("[/_-]", name)[0]
            if is_new and listed.casefold() in (name, first_part):
                found.append((period.symbol, ts))
    return found


def score_alerts(cases: Sequence[tuple[str, int]], watched: Sequence[Watched]) -> KnownCaseScores:
    """A case is found by an alert that is raised within the tolerance. Every other alert counts as false."""
    alarms = [(period.symbol, ts) for period in watched for ts in period.alarms]

    def is_near(alarm: tuple[str, int], case: tuple[str, int]) -> bool:
        return alarm[0] == case[0] and abs(alarm[1] - case[1]) <= TOLERANCE

    delays_by_case = [[alarm[1] - case[1] for alarm in alarms if is_near(alarm, case)] for case in cases]
    weeks = sum(period.end - period.start for period in watched) / HOUR / HOURS_A_WEEK
    false_alerts = sum(not any(is_near(alarm, case) for case in cases) for alarm in alarms)
    return {
        "cases": len(cases),
        "found": sum(1 for delays in delays_by_case if delays),
        "false_alerts": false_alerts,
        "symbol_weeks": weeks,
        "false_per_week": false_alerts / weeks,
        "delays_ns": [min(delays, default=None) for delays in delays_by_case],
    }
