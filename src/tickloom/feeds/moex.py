"""The Moscow Exchange's full order log (type A)."""

from collections.abc import Iterator

import polars as pl

from tickloom.feeds.base import Batch, Feed, RawFile
from tickloom.feeds.clocks import midnight, packed_clock, to_utc
from tickloom.feeds.delimited import Column
from tickloom.feeds.layout import Layout, find_header
from tickloom.feeds.rows import Rows
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.venues import KNOWN_VENUES

CANCEL, PLACE, TRADE = 0, 1, 2
_COLUMNS = {
    "NO": "integer",
    "SECCODE": "text",
    "BUYSELL": "text",
    "TIME": "integer",
    "ORDERNO": "id",
    "ACTION": "integer",
    "PRICE": "number",
    "VOLUME": "number",
    "TRADENO": "id",
    "TRADEPRICE": "number",
}
HEADER = tuple(_COLUMNS)
_ONLY_ON_TRADES = ("TRADENO", "TRADEPRICE")
_LARGEST_TIME_IN_MILLISECONDS = 235959999


class MoexOrderLog(Feed):
    name = "moex"
    venue = "MOEX"

    def recognises(self, file: RawFile) -> bool:
        return _layout(file) is not None

    def read(self, file: RawFile) -> Iterator[Batch]:
        layout = _layout(file)
        if layout is None:
            raise file.error(f"expected the header {','.join(HEADER)}", 1)
        lacking = [name for name in HEADER if layout.find(name) is None]
        if lacking:
            raise file.error(f"the header lacks {', '.join(lacking)}", layout.first_line - 1)
        columns = [
            Column(name, layout.names.index(name.lower()), kind, optional=name in _ONLY_ON_TRADES)  # type: ignore[arg-type]
            for name, kind in _COLUMNS.items()
        ]
        day, last_number, cut_short = file.required_date(), None, None
        for rows in whole_instants(timed(file, file.table(layout).read(columns))):
            _check(rows)
            number = pl.col("NO")
            before = number.shift(1).fill_null(number.first() - 1 if last_number is None else last_number)
            last_number = rows.frame["NO"][-1]
            events = _events(rows).with_columns(rows.frame.select(count_sequence_gap=number != before + 1), date=day)
            cut_short = (
                rows.frame["line"][-1] if events["count_unpaired_trade"][-1] and events["side"][-1] == BUY else None
            )
            yield Batch(events, ("orders", "trades"))
        if cut_short:
            raise file.error("the file is truncated: it ends between the two rows of a trade", cut_short)


def _layout(file: RawFile) -> Layout | None:
    return find_header(file.lines, {"seccode", "orderno", "action"}.issubset)


def timed(file: RawFile, batches: Iterator[Rows]) -> Iterator[Rows]:
    """Add ``ts``. The first row says whether TIME ends in milliseconds, as before 2016, or microseconds."""
    start, digits = midnight(file.required_date()), 0
    for rows in batches:
        digits = digits or fraction_digits(rows.frame["TIME"][0])
        wall_clock = packed_clock(rows, "TIME", digits) + start
        yield rows.with_columns(ts=to_utc(rows, "TIME", wall_clock, file.options.tz or KNOWN_VENUES["MOEX"].tz))


def fraction_digits(packed_time: int) -> int:
    return 6 if packed_time > _LARGEST_TIME_IN_MILLISECONDS else 3


def whole_instants(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Cut the batches again so that rows of one time stay together."""
    held: Rows | None = None
    for rows in batches:
        frame = pl.concat([held.frame, rows.frame]) if held else rows.frame
        earlier = (frame["ts"] != frame["ts"][-1]).arg_true()
        cut = earlier[-1] + 1 if len(earlier) else 0
        if cut:
            yield Rows(frame.head(cut), rows.file, rows.unit)
        held = Rows(frame.slice(cut), rows.file, rows.unit)
    if held:
        yield held


def unsettled_within_an_instant(symbol: str) -> pl.Expr:
    """Flag every row but the last of a symbol's rows at one time."""
    followed = (pl.col("ts") == pl.col("ts").shift(-1).over(symbol)).fill_null(False)
    return followed.cast(pl.Int16) * Flag.UNSETTLED.value


def side_code(rows: Rows) -> pl.Series:
    sides = rows.frame["BUYSELL"].replace_strict({"B": BUY, "b": BUY, "S": SELL, "s": SELL}, default=None)
    rows.refuse(sides.is_null(), "BUYSELL", "must be B or S")
    return sides


def _check(rows: Rows) -> None:
    rows.refuse(~pl.col("ACTION").is_in([CANCEL, PLACE, TRADE]), "ACTION", "must be 0 (cancel), 1 (place) or 2 (trade)")
    rows.refuse(pl.col("VOLUME") <= 0, "VOLUME", "must be positive")
    trades = Rows(rows.frame.filter(pl.col("ACTION") == TRADE), rows.file)
    for name in _ONLY_ON_TRADES:
        trades.refuse(pl.col(name).is_null(), name, "a trade needs it; the file may be truncated")
    for name in ("TRADEPRICE", "VOLUME"):
        differs = pl.col(name) != pl.col(name).first().over("SECCODE", "TRADENO")
        trades.refuse(differs, name, "differs from the other row of its trade; the file may be truncated")


def _events(rows: Rows) -> pl.DataFrame:
    """Of a trade's two rows, the resting order's is the trade; the aggressor's only fills its order."""
    trade, order = ("SECCODE", "TRADENO"), pl.col("ORDERNO")
    roles = rows.frame.filter(pl.col("ACTION") == TRADE).select(
        "line", rests=order == order.min().over(trade), count_unpaired_trade=pl.len().over(trade) != 2
    )
    action = pl.col("ACTION")
    return rows.frame.join(roles, on="line", how="left", maintain_order="left").select(
        "ts",
        "count_unpaired_trade",
        symbol="SECCODE",
        action=pl.when(action == PLACE)
        .then(Action.ADD.value)
        .when(action == CANCEL)
        .then(Action.CANCEL.value)
        .when("rests")
        .then(Action.EXECUTE.value)
        .otherwise(Action.FILL.value),
        side=side_code(rows),
        order_id=order,
        price=pl.when(action == TRADE).then("TRADEPRICE").when(pl.col("PRICE") != 0).then("PRICE"),
        size="VOLUME",
        flags=unsettled_within_an_instant("SECCODE"),
    )
