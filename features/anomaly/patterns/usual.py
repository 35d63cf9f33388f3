"""What is usual at each move, from the quarter of an hour before it. One burst of activity changes it little."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.pauses import during
from tickloom.calendars import Span
from tickloom.lake.codes import Flag
from tickloom.venues import SECOND

BLOCK = 20 * SECOND
_BLOCKS = 45
_LONG_BLOCKS = 360
_CLIPPED_AT = 0.8  # the quantile of earlier blocks beyond which a block counts no more
_LEAST_MOVE = 0.5e-4  # of the price

IS_ADD = (pl.col("move") == Move.ADD) & ~pl.col("is_silent")
IS_CANCEL = (pl.col("move") == Move.CANCEL) & ~pl.col("is_silent")
IS_TRADE = pl.col("move") == Move.TRADE
MOVES_THE_TOP = pl.col("bid").ne_missing(pl.col("next_bid")) | pl.col("ask").ne_missing(pl.col("next_ask"))


def with_usuals(moves: Iterable[pl.DataFrame], pauses: Sequence[Span], has_book: bool) -> Iterator[pl.DataFrame]:
    """Keep continuous trading, and add ``mid``, ``next_mid``, a trade's ``direction`` and the ``usual_*`` columns.

    Those are null in the first block of time. Rates are for a second in which anything happens.
    """
    blocks = None
    held = None  # the last block, which may go on
    for frame in moves:
        is_regular = ~IS_TRADE | ((pl.col("flags") & Flag.IRREGULAR) == 0)
        rows = frame.filter(
            ~during(pauses), pl.col("move") <= Move.TRADE, is_regular, ~pl.col("is_silent") | MOVES_THE_TOP
        )
        if not rows.height:
            continue
        tape = _signed(rows, held, has_book).with_columns(block=pl.col("ts") // BLOCK)
        whole = tape if held is None else pl.concat([held, tape])
        latest = _summaries(whole)
        blocks = latest if blocks is None else pl.concat([blocks[:-1], latest])
        held = whole.filter(pl.col("block") == pl.col("block").last())
        usuals = _usuals(blocks)
        yield tape.hstack(usuals.drop("block")[usuals["block"].search_sorted(tape["block"])])


def _signed(rows: pl.DataFrame, before: pl.DataFrame | None, has_book: bool) -> pl.DataFrame:
    """Where a feed names no aggressor, a trade above the mid is a purchase. With no book, the mid is the last price."""
    last = {} if before is None else before.row(-1, named=True)
    price = pl.col("price").cast(pl.Float64)

    def mid(bid: str, ask: str) -> pl.Expr:
        return pl.when(pl.col(bid) <= pl.col(ask)).then((pl.col(bid) + pl.col(ask)) / 2)

    next_mid = mid("next_bid", "next_ask") if has_book else price
    rows = rows.with_columns(next_mid=next_mid.forward_fill().fill_null(pl.lit(last.get("next_mid"), pl.Float64)))
    last_mid = pl.col("next_mid").shift(fill_value=pl.lit(last.get("next_mid"), pl.Float64))
    rows = rows.with_columns(mid=mid("bid", "ask").fill_null(last_mid))
    guess = (price - pl.col("mid")).sign().cast(pl.Int64)
    if not has_book:
        guess = guess.replace(0, None).forward_fill().fill_null(last.get("direction", 0))
    direction = pl.when(pl.col("side") != 0).then(-pl.col("side")).otherwise(guess)
    return rows.with_columns(direction=pl.when(IS_TRADE).then(direction).fill_null(0), size=pl.col("size").fill_null(1))


def _summaries(tape: pl.DataFrame) -> pl.DataFrame:
    size = pl.col("size").cast(pl.Float64)
    return tape.group_by("block", maintain_order=True).agg(
        order_size=size.filter(IS_ADD).mean(),
        volume=size.filter(IS_TRADE).sum(),
        instants=pl.col("ts").filter(IS_TRADE).n_unique().cast(pl.Float64),
        cancels=IS_CANCEL.sum().cast(pl.Float64),
        move=pl.col("next_mid").max() - pl.col("next_mid").min(),
        spread=(pl.col("ask") - pl.col("bid")).clip(0).median(),
        price=pl.col("next_mid").last().abs(),
    )


def _most(name: str) -> pl.Expr:
    return pl.col(name).replace(0, None).rolling_quantile(_CLIPPED_AT, "lower", window_size=_BLOCKS, min_samples=1)


def _usuals(blocks: pl.DataFrame) -> pl.DataFrame:
    """Take it in steps, so that no rolling window is computed twice."""
    names = "volume", "cancels", "move"
    amounts = pl.col(names)
    blocks = blocks.with_columns(
        *(pl.min_horizontal(name, _most(name)) for name in names),
        trade_size=pl.when(pl.col("volume") > 0).then(pl.col("volume") / pl.col("instants")),
    )
    blocks = blocks.with_columns(
        pl.col("order_size", "trade_size", "spread").rolling_median(_BLOCKS, min_samples=1).forward_fill(),
        amounts.rolling_mean(_BLOCKS, min_samples=1).clip(0),
        amounts.rolling_mean(_LONG_BLOCKS, min_samples=1).clip(0).name.prefix("long_"),
    )

    def mean(name: str) -> pl.Expr:
        # A lull counts half, or the first stir after it would stand out.
        return pl.max_horizontal(name, (pl.col(name) * pl.col(f"long_{name}")).sqrt())

    seconds = BLOCK / SECOND
    usuals = {
        "size": pl.coalesce("order_size", "trade_size"),
        "trade_size": pl.coalesce("trade_size", "order_size"),
        "volume": mean("volume") / seconds,
        "cancels": mean("cancels") / seconds,
        "spread": pl.col("spread"),
        "move": pl.max_horizontal(mean("move"), pl.col("spread") / 2, pl.col("price") * _LEAST_MOVE, 0.5),
    }
    return blocks.select("block", **{f"usual_{name}": value.shift() for name, value in usuals.items()})
