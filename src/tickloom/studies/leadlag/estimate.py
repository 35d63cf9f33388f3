"""Who leads whom: the lagged correlations of two instruments, or of all venues of a symbol."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.compiled import Ints
from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.features.leadlag.continuous import continuous_mids, spliced
from tickloom.features.leadlag.correlation import LagProfile, lag_profile
from tickloom.features.leadlag.reliability import lead_in
from tickloom.features.leadlag.series import Series
from tickloom.lake.atomic import replacing
from tickloom.lake.partition import encode
from tickloom.models.leadlag.record import LagEstimate
from tickloom.outcome import Outcome, counted
from tickloom.report.text import table_lines
from tickloom.tables.instruments import Instruments, SharedDay
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND, origin, to_ns
from tickloom.workspace import Workspace

_MOST_SYMBOLS_LISTED = 30


@dataclass(frozen=True)
class Scope:
    """The lags to try and the data to use. ``start`` and ``end`` are on the clock of ``tz``, or of the first venue."""

    lags: Ints
    date: datetime.date | None = None
    start: datetime.time | None = None
    end: datetime.time | None = None
    tz: str | None = None

    def periods(self, day: SharedDay) -> list[Span]:
        """List the times of a day that lie in both venues' hours and in the window."""
        sessions = [stored.venue.session(stored.partition.date) for stored in day.partitions]
        opens = max(opens for opens, _ in sessions)
        closes = min(closes for _, closes in sessions)
        if self.start is None and self.end is None:
            return [(opens, closes)]
        zone = ZoneInfo(self.tz or day.partitions[0].venue.tz)
        start = self.start or datetime.time()
        end = self.end or datetime.time()
        periods = []
        for step in range(-2, 2):  # a venue's day may start on the date before
            date = day.date + datetime.timedelta(step)
            last_date = date + datetime.timedelta(end <= start)
            since = max(opens, to_ns(datetime.datetime.combine(date, start, zone)))
            until = min(closes, to_ns(datetime.datetime.combine(last_date, end, zone)))
            if since < until:
                periods.append((since, until))
        return periods


def prices_of(stored: StoredPartition, other: StoredPartition, period: Span) -> tuple[Series, int]:
    """Read the mids of continuous trading, or the trade prices where there are no quotes. Count the unsound quotes."""
    is_within = pl.col("ts").cast(pl.Int64).is_between(*period, closed="left")
    left_out = 0
    if stored.has_quotes:
        prices, left_out = continuous_mids(stored.read_continuous("quotes", [other]).filter(is_within))
    else:
        trades = stored.read_continuous("trades", [other]).filter(is_within, ~pl.col("broken"))
        prices = Series.of(trades, pl.col("price"))
    return spliced(prices, [(start - 1, end) for start, end in (*stored.pauses, *other.pauses)]), left_out


def _profile(instruments: Instruments, names: tuple[str, str], scope: Scope) -> tuple[LagProfile, LagEstimate]:
    step = int(scope.lags[1] - scope.lags[0])
    left_out = []
    resolutions = dict.fromkeys(names, SECOND)

    def observed(stored: StoredPartition, other: StoredPartition, period: Span) -> Series:
        prices, count = prices_of(stored, other, period)
        left_out.append(count)
        resolutions[stored.instrument] = int(np.gcd.reduce(prices.ts, initial=resolutions[stored.instrument]))
        # A quote is known at all times, and a trade price only when it trades.
        return prices.every(step) if stored.has_quotes else prices

    def pairs(days: list[SharedDay]) -> Iterator[tuple[Series, Series]]:
        for stretch in (stretch for day in days for stretch in day.stretches):
            first, second = stretch.partitions
            for period in scope.periods(stretch):
                yield observed(first, second, period), observed(second, first, period)

    try:
        days = [day for day in instruments.shared_days(names) if scope.date in (None, day.date)]
        profile = lag_profile(pairs(days), scope.lags)
    except NotEnoughDataError as error:
        when = f" on {scope.date}" if scope.date else ""
        window = " in that window" if scope.start or scope.end else ""
        raise NotEnoughDataError(f"{' and '.join(names)}{when}{window}: {error}") from None
    is_one_asset = len({stored.partition.symbol for stored in days[0].partitions}) == 1
    lead = lead_in(profile, is_one_asset, resolutions.values())
    return profile, LagEstimate(
        first=names[0],
        second=names[1],
        lag_seconds=int(scope.lags[profile.best]) / SECOND,
        lag_low_seconds=lead.low / SECOND,
        lag_high_seconds=lead.high / SECOND,
        is_reliable=lead.doubt is None,
        doubt=lead.doubt,
        correlation=float(profile.correlations[profile.best]),
        llr=profile.ratio,
        days=len(days),
        prices=["mids" if stored.has_quotes else "trades" for stored in days[0].partitions],
        quotes_left_out=sum(left_out),
        data=origin(names[0]),
    )


def estimate_pair(workspace: Workspace, names: tuple[str, str], scope: Scope) -> Outcome:
    profile, estimate = _profile(Instruments(workspace), names, scope)
    curve = {"lags_seconds": (scope.lags / SECOND).tolist(), "correlations": profile.correlations.tolist()}
    lines = _lines([estimate])
    if count := estimate["quotes_left_out"]:
        lines.append(f"Left out {counted(count, 'quote')} that were crossed, locked, one-sided or very wide.")
    return Outcome("leadlag", lines, {**estimate, **curve})


def _finding(estimate: LagEstimate) -> str:
    if estimate["doubt"]:
        return f"no reliable lead: {estimate['doubt']}"
    return f"{estimate['first'] if estimate['lag_seconds'] > 0 else estimate['second']} leads"


def _lines(estimates: list[LagEstimate]) -> list[str]:
    header = ["First", "Second", "Lag, s", "95% interval", "Correlation", "Ratio", "Days", "Prices", "Finding"]
    rows = [
        [
            estimate["first"],
            estimate["second"],
            f"{estimate['lag_seconds']:+g}",
            f"{estimate['lag_low_seconds']:+g} to {estimate['lag_high_seconds']:+g}",
            f"{estimate['correlation']:.4f}",
            "n/a" if estimate["llr"] is None else f"{estimate['llr']:.3g}",
            str(estimate["days"]),
            " and ".join(dict.fromkeys(estimate["prices"])),
            _finding(estimate),
        ]
        for estimate in estimates
    ]
    heading = f"{estimates[0]['data'].capitalize()} data. A positive lag means that the first moves earlier."
    return table_lines(heading, (header, rows))[:-1]


def estimate_symbol(workspace: Workspace, symbol: str, scope: Scope) -> Outcome:
    """Estimate every pair of a symbol's venues, each with the earlier one first, and draw them."""
    from tickloom.report.leadlag import venue_pairs

    instruments = Instruments(workspace)
    listings = instruments.by_symbol()
    if symbol not in listings:
        hint = f"; {suggest(symbol, listings)}" if 0 < len(listings) <= _MOST_SYMBOLS_LISTED else ""
        raise UsageError(f"the lake has no symbol {symbol!r}; give a symbol, or two instruments as VENUE:SYMBOL{hint}")
    one_clock = scope.tz or next(iter(instruments.days[listings[symbol][0]].values())).venue.tz
    scope = replace(scope, tz=one_clock)
    found = []
    notes = []
    for first, second in combinations(listings[symbol], 2):
        try:
            profile, estimate = _profile(instruments, (first, second), scope)
            if estimate["lag_seconds"] < 0 or (not estimate["lag_seconds"] and 0 < (estimate["llr"] or 1) < 1):
                profile, estimate = _profile(instruments, (second, first), scope)
            found.append((profile, estimate))
        except NotEnoughDataError as error:
            notes.append(str(error))
    if not found:
        raise NotEnoughDataError(notes[0] if notes else f"{symbol} is on one venue only")
    found.sort(key=lambda pair: -abs(pair[1]["correlation"]))
    path = workspace.reports / f"leadlag_{encode(symbol)}.png"
    with replacing(path) as temporary:
        venue_pairs(symbol, found).savefig(temporary, format="png")
    estimates = [estimate for _, estimate in found]
    return Outcome("leadlag", [*_lines(estimates), str(path)], {"pairs": estimates, "plot": str(path)}, notes)
