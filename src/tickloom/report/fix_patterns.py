"""Drift, reversal and month ends around a currency pair's fix."""

from collections.abc import Iterator

import duckdb

from tickloom.features.fix.moves import MINUTES_AFTER, MINUTES_BEFORE
from tickloom.models.fix.patterns import Estimate, patterns
from tickloom.report.fix_market import OF_PAIR, select
from tickloom.report.parts import Part
from tickloom.venues import origin

_TITLES = {
    "drift": f"Drift: follow the last {MINUTES_BEFORE} minutes through the window",
    "reversal": f"Reversal: oppose the whole move for {MINUTES_AFTER} minutes after it",
    "size": "Size of the whole move",
}


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return "too few days"
    return f"{estimate.mean:.2f} ({estimate.low:.2f} to {estimate.high:.2f}), {estimate.days} days"


def parts(connection: duckdb.DuckDBPyConnection, instrument: str) -> Iterator[Part]:
    """Yield the table of patterns, if there are days enough for any."""
    moves = select(connection, f"FROM moves_fix WHERE {OF_PAIR} ORDER BY date", instrument)
    found = patterns(moves)
    if any(by_days[False] for by_days in found.values()):
        rows = [[title, _cell(found[name][False]), _cell(found[name][True])] for name, title in _TITLES.items()]
        spread = moves["spread_pips"].drop_nulls().to_numpy().mean()
        caption = (
            f"{origin(instrument).capitalize()} data, in pips at the mid, with 95% intervals. Drift and reversal show "
            f"only if their interval leaves out 0. A round trip costs the spread, {spread:.2f} pips."
        )
        yield Part("Patterns", caption, (["", "Other days", "Month ends"], rows))
