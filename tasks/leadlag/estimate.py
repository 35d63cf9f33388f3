"""Who leads whom: the lagged correlations of two instruments, or of all venues of a symbol."""

import datetime
from itertools import combinations
from typing import Any

import polars as pl

from tickloom.compiled import Ints
from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.features.leadlag.correlation import LagProfile, lag_profile
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.lake.atomic import replacing
from tickloom.lake.files import read_frame
from tickloom.lake.partition import encode
from tickloom.tasks.instruments import Instruments, SharedDay, has_quotes, quotes_of
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.venues import SECOND, origin
from tickloom.workspace import Workspace


def _prices(day: SharedDay) -> tuple[Series, Series]:
    """Read the mids in the hours of both venues, or the trade prices where there are no quotes."""
    opens, closes = zip(*(own.venue.session(own.partition.date) for own in day.targets), strict=True)
    first, second = (
        Series.of(quotes_of(own), PRICES["mid"])
        if has_quotes(own)
        else Series.of(read_frame(own.path("trades")).filter(~pl.col("broken")), pl.col("price"))
        for own in day.targets
    )
    return first.within(max(opens), min(closes)), second.within(max(opens), min(closes))


def _profile(
    lake: Instruments, names: tuple[str, str], lags: Ints, date: datetime.date | None
) -> tuple[LagProfile, dict[str, Any]]:
    try:
        days = [day for day in lake.shared_days(names) if date in (None, day.date)]
        profile = lag_profile((_prices(own) for day in days for own in day.stretches), lags)
    except NotEnoughDataError as error:
        raise NotEnoughDataError(f"{' and '.join(names)}{f' on {date}' * bool(date)}: {error}") from None
    return profile, {
        "first": names[0],
        "second": names[1],
        "lag_seconds": int(lags[profile.best]) / SECOND,
        "correlation": float(profile.correlations[profile.best]),
        "llr": profile.ratio,
        "days": len(days),
        "prices": ["mids" if has_quotes(target) else "trades" for target in days[0].targets],
        "data": origin(names[0]),
    }


def estimate_pair(
    workspace: Workspace, names: tuple[str, str], lags: Ints, date: datetime.date | None
) -> dict[str, Any]:
    profile, facts = _profile(Instruments(workspace), names, lags, date)
    return facts | {"lags_seconds": (lags / SECOND).tolist(), "correlations": profile.correlations.tolist()}


def lines_of(pairs: list[dict[str, Any]]) -> list[str]:
    header = ["First", "Second", "Lag, s", "Correlation", "Lead-lag ratio", "Days", "Prices"]
    rows = [
        [
            *(own[name] for name in ("first", "second")),
            f"{own['lag_seconds']:+g}",
            f"{own['correlation']:.4f}",
            "n/a" if own["llr"] is None else f"{own['llr']:.3g}",
            str(own["days"]),
            " and ".join(dict.fromkeys(own["prices"])),
        ]
        for own in pairs
    ]
    heading = f"{pairs[0]['data'].capitalize()} data. The first leads if the lag is positive and the ratio above 1."
    return table_lines(heading, (header, rows))[:-1]


def estimate_symbol(workspace: Workspace, symbol: str, lags: Ints, date: datetime.date | None) -> Outcome:
    """Estimate every pair of a symbol's venues, each with its leader by the ratio first, and draw them."""
    from tickloom.report.leadlag import venue_pairs

    lake, outcome, found = Instruments(workspace), Outcome("leadlag"), []
    listings = lake.by_symbol()
    if symbol not in listings:
        raise UsageError(
            f"the lake has no symbol {symbol!r}; give a symbol, or two instruments as VENUE:SYMBOL"
            + f"; {suggest(symbol, listings)}" * (0 < len(listings) <= 30)
        )
    for names in combinations(listings[symbol], 2):
        try:
            profile, facts = _profile(lake, names, lags, date)
            found.append(
                _profile(lake, (names[1], names[0]), lags, date) if 0 < (facts["llr"] or 1) < 1 else (profile, facts)
            )
        except NotEnoughDataError as error:
            outcome.notes.append(str(error))
    if not found:
        raise NotEnoughDataError(outcome.notes[0] if outcome.notes else f"{symbol} is on one venue only")
    found.sort(key=lambda pair: -abs(pair[1]["correlation"]))
    path, pairs = workspace.reports / f"leadlag_{encode(symbol)}.png", [facts for _, facts in found]
    with replacing(path) as temporary:
        venue_pairs(symbol, found).savefig(temporary, format="png")
    outcome.summary, outcome.facts = [*lines_of(pairs), str(path)], {"pairs": pairs, "plot": str(path)}
    return outcome
