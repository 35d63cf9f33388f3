"""Stream a partition's patterns. None uses a move later than its ``ts``."""

from collections.abc import Iterable, Iterator

import polars as pl

from tickloom.book.moves import Flow
from tickloom.book.pauses import during
from tickloom.features.anomaly.patterns import flickers, loops, pushes, withdrawals
from tickloom.features.anomaly.patterns.columns import (
    FLICKER,
    JUMP,
    LOOP,
    MARK,
    MEASURES,
    PATTERN_COLUMNS,
    PUSH,
    REVERSAL,
)
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.features.anomaly.patterns.strengths import STRENGTHS
from tickloom.features.anomaly.patterns.usual import IS_TRADE, MOVES_THE_TOP, with_usuals
from tickloom.lake.ahead import ahead
from tickloom.lake.frames import cast_to, schema_of, side_name
from tickloom.venues import MINUTE, SECOND

LOOKBACK = 6 * MINUTE  # for trades and the best prices
_LOOKBACK_FOR_ORDERS = 15 * SECOND
_OUTSHONE_WITHIN = SECOND
_BEYOND_ROUNDING = 1 + 1e-9  # sums round differently from batch to batch
PATTERN_SCHEMA = schema_of(PATTERN_COLUMNS)
_WORKING = PATTERN_SCHEMA | dict.fromkeys(("ts", "start_ts", "side"), pl.Int64())


def tapes_of(flow: Flow, hours: Hours, moves: Iterable[pl.DataFrame] | None = None) -> Iterator[pl.DataFrame]:
    """Stream the moves of continuous trading, with what is usual at each."""
    return with_usuals(flow.moves() if moves is None else moves, hours.pauses, flow.has_book)


def stream_patterns(flow: Flow, hours: Hours, moves: Iterable[pl.DataFrame] | None = None) -> Iterator[pl.DataFrame]:
    """Stream frames in the columns of the table, in the order of time. A caller may lend the flow's ``moves``."""
    named = None
    count = 0
    told_until = -1
    unsettled = pl.DataFrame(schema=PATTERN_SCHEMA)  # later moves may change these
    for tape, new in _with_lookback(ahead(tapes_of(flow, hours, moves))):
        found: dict[str, pl.DataFrame] = {}
        if (flow.has_book or hours.marks) and tape["direction"].abs().max():
            found[PUSH] = pushes.pushes(tape).with_columns(strength=STRENGTHS[PUSH])
        if flow.has_book:
            found |= withdrawals.withdrawals(tape)
            found[FLICKER] = flickers.flickers(tape)
            if PUSH in found:
                found[REVERSAL] = pushes.reversals(tape, found[PUSH])
            found[JUMP] = pushes.jumps(tape)
        latest = new.filter(loops.IS_NAMED).with_row_index("trades_so_far", count + 1)
        count += latest.height
        named = latest if named is None else pl.concat([named.tail(loops.MOST_SCANNED), latest])
        if latest.height:
            found[LOOP] = loops.loops(named, named.height - latest.height)
        kept = (_strongest(_conformed(rows), scenario) for scenario, rows in found.items() if rows.height)
        rows = pl.concat([pl.DataFrame(schema=_WORKING), *kept], how="diagonal")
        rows = _finished(rows.filter(pl.col("ts") > told_until), hours, "trades" in flow.content)
        if not flow.has_book:
            rows = rows.filter(pl.col("scenario").is_in([MARK, LOOP]))
        told_until = tape["ts"][-1]
        unsettled = rows.filter(pl.col("ts").cast(pl.Int64) > told_until)
        yield rows.head(rows.height - unsettled.height)
    yield unsettled


def _strongest(rows: pl.DataFrame, scenario: str) -> pl.DataFrame:
    """Rate patterns, and drop those that a stronger one of their sort has just outshone. A busy day has millions."""
    rated = rows.with_columns(strength=STRENGTHS[scenario], scenario=pl.lit(scenario)).filter(pl.col("strength") > 0)
    if scenario == LOOP:
        return rated
    before = pl.col("strength").rolling_max_by("ts", f"{_OUTSHONE_WITHIN}i", closed="left").over("span_ns", "side")
    return rated.sort("ts", maintain_order=True).filter(
        (pl.col("strength") > before * _BEYOND_ROUNDING).fill_null(True)
    )


def _conformed(rows: pl.DataFrame) -> pl.DataFrame:
    present = set(rows.columns)
    return cast_to(rows[[name for name in _WORKING if name in present]], _WORKING)


def _finished(rows: pl.DataFrame, hours: Hours, has_trades: bool) -> pl.DataFrame:
    scenario = pl.col("scenario")
    rows = rows.filter(withdrawals.LAST_EVENT.is_between(*hours.session, closed="left"))
    is_mark = during(hours.marks) & (scenario == (PUSH if has_trades else JUMP))
    rows = rows.with_columns(pl.col(MEASURES).fill_nan(None)).with_columns(
        scenario=pl.when(is_mark).then(pl.lit(MARK)).otherwise(scenario),
        seconds_to_close=pl.when(is_mark & during([hours.close] if hours.close else [])).then(
            (hours.session[1] - pl.col("ts")) / SECOND
        ),
        side=side_name(pl.col("side")),
        time_of_day=hours.time_of_day(rows.select(withdrawals.LAST_EVENT).to_series().to_numpy()),
    )
    return rows.sort("ts", "seq", "scenario", "span_ns", "side", "key_seq").cast(PATTERN_SCHEMA)


def _with_lookback(tapes: Iterator[pl.DataFrame]) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Yield each part of a tape with what came shortly before it, and alone. A part is longer than its lookback."""
    earlier: list[pl.DataFrame] = []
    parts: list[pl.DataFrame] = []
    for tape in tapes:
        parts.append(tape)
        if sum(map(len, parts)) >= sum(map(len, earlier)):
            whole = pl.concat([*earlier, *parts], rechunk=True)
            yield whole, pl.concat(parts)
            age = whole["ts"][-1] - pl.col("ts")
            earlier = [whole.filter((age <= _LOOKBACK_FOR_ORDERS) | ((age <= LOOKBACK) & (IS_TRADE | MOVES_THE_TOP)))]
            parts = []
    if parts:
        yield pl.concat([*earlier, *parts], rechunk=True), pl.concat(parts)
