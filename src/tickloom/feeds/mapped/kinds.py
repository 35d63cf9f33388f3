"""Turn rows into events, for each kind of table. Rows have columns named by role, ``ts`` and ``symbol``."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tickloom.feeds.mapped.mapping import QUOTE_ROLES, ActionWord, Mapping
from tickloom.feeds.rows import Rows
from tickloom.feeds.sequences import SnapshotStarts, unsettled_within_an_instant, whole_instants, with_clears
from tickloom.feeds.snapshots import SnapshotFeed
from tickloom.feeds.values import decode, is_constant, order_ids
from tickloom.lake.codes import BUY, SELL, Action, Flag

_SIDE_WORDS = {
    "buy": "b buy bid buyer 1 +1 1.0",
    "sell": "s sell ask a offer seller -1 -1.0",
    "none": "unknown none n na",
}
_SIDE_CODES = {"buy": BUY, "sell": SELL, "none": None}
_ACTION_WORDS: dict[ActionWord, str] = {
    "add": "add a new insert place submit",
    "cancel": "cancel c cancelled canceled reduce",
    "delete": "delete d remove",
    "modify": "modify m update amend change",
    "execute": "execute e execution exec executed fill filled match",
    "trade": "trade",
    "clear": "clear reset",
    "halt": "halt",
    "resume": "resume",
}
_ACTION_CODES = {
    "delete": (Action.CANCEL, Flag.WHOLE.value),
    "fill": (Action.FILL, Flag.ANNOUNCED.value),
} | {
    word: (Action[word.upper()], 0)
    for word in ("add", "cancel", "modify", "execute", "trade", "clear", "halt", "resume", "note")
}
_TRUTH = {word: word in ("true", "t", "1", "yes") for word in ("true", "t", "1", "yes", "false", "f", "0", "no")}


def level_roles(depth: int) -> list[list[str]]:
    """Name the columns of the bid prices, bid sizes, ask prices and ask sizes."""
    return [[f"{role} {level}" for level in range(1, depth + 1)] for role in QUOTE_ROLES]


def _shared(frame: pl.DataFrame) -> list[str]:
    return [name for name in ("venue", "symbol", "ts", "line", "count_sequence_gap") if name in frame]


def _sides(rows: Rows, mapping: Mapping) -> pl.Series:
    words = {word: side for side, spellings in _SIDE_WORDS.items() for word in spellings.split()}
    words |= {word.casefold(): side for word, side in mapping.sides.items()}
    codes = {word: _SIDE_CODES[side] for word, side in words.items()}
    return decode(rows, "side", codes, "is neither buy nor sell; a mapping's [sides] can say what it means")


def quotes(rows: Rows) -> pl.DataFrame:
    """Give two events a row: the bid, then the ask."""
    frame = rows.frame
    count = rows.frame.height
    amounts = {}
    for name, suffix in (("price", ""), ("size", "_size")):
        amounts[name] = np.full(2 * count, np.nan)
        for which, side in enumerate(("bid", "ask")):
            if side + suffix in frame:
                amounts[name][which::2] = frame[side + suffix].to_numpy()
    is_empty = (amounts["price"] == 0) & (amounts["size"] == 0)
    amounts["price"][is_empty] = np.nan
    amounts["size"][np.isnan(amounts["price"])] = np.nan
    events = pl.DataFrame(
        {
            **amounts,
            **{name: np.repeat(frame[name].to_numpy(), 2) for name in ("ts", "line")},
            "side": np.tile(np.array([BUY, SELL], np.int8), count),
            "flags": np.tile(np.array([Flag.UNSETTLED, Flag.SAME_ROW], np.int16), count),
        }
    )
    names = (frame[name] for name in ("venue", "symbol") if name in frame)
    events = events.with_columns(*map(_doubled, names), action=pl.lit(Action.QUOTE.value, pl.Int8))
    if "count_sequence_gap" in frame:
        gaps = np.stack([frame["count_sequence_gap"].to_numpy(), np.zeros(count, bool)], axis=1)
        events = events.with_columns(count_sequence_gap=gaps.ravel())
    return events


def _doubled(values: pl.Series) -> pl.Expr | pl.Series:
    """Repeat each row's text for its two events."""
    if is_constant(values):
        return pl.lit(values[0], pl.String).alias(values.name)
    return values.gather(np.arange(2 * len(values)) // 2)


def trades(rows: Rows, mapping: Mapping) -> pl.DataFrame:
    """A row with no price is kept as a note."""
    frame = rows.frame
    trade = pl.lit(Action.TRADE.value, pl.Int8)
    amounts = ["price", "size"] if "size" in frame else ["price"]
    events = frame.select(*_shared(frame), *amounts, action=trade)
    if frame["price"].null_count():
        has_no_price = pl.col("price").is_null()
        events = events.with_columns(
            action=pl.when(has_no_price).then(Action.NOTE.value).otherwise(trade), count_no_price=has_no_price
        )
    if "side" not in frame:
        return events
    return events.with_columns(side=_sides(rows, mapping) * (-1 if mapping.side_is == "aggressor" else 1))


def snapshots(batches: Iterator[Rows], depth: int, keys: list[str]) -> Iterator[pl.DataFrame]:
    """Each row is a whole book. It gives a ``book`` event, followed by the levels that changed."""
    books = SnapshotFeed(level_roles(depth), keys)
    for rows in batches:
        yield books.events(rows, rows.frame.select(*_shared(rows.frame), action=Action.BOOK.value, flags=0))


def levels(batches: Iterator[Rows], mapping: Mapping, keys: list[str]) -> Iterator[pl.DataFrame]:
    """Each row sets the size at a price. The snapshot rows of one time replace the book."""
    snapshot_starts = SnapshotStarts(keys)
    for rows in whole_instants(batches):
        events = rows.frame.select(
            *_shared(rows.frame),
            "price",
            "size",
            action=Action.LEVEL.value,
            side=_sides(rows, mapping),
            flags=unsettled_within_an_instant(keys),
        )
        if "is_snapshot" in rows.frame:
            frame = rows.frame.with_columns(
                is_snapshot=decode(rows, "is_snapshot", _TRUTH, "must be true or false", pl.Boolean)
            )
            events = with_clears(events, snapshot_starts(frame))
        yield events


def orders(rows: Rows, mapping: Mapping) -> pl.DataFrame:
    """Give one event a row. A cancel of size 0 is taken to name no size."""
    words = {word: action for action, spellings in _ACTION_WORDS.items() for word in spellings.split()}
    mapped_words = {word.casefold(): action for word, action in mapping.actions.items()}
    codes = {word: _ACTION_CODES[meaning] for word, meaning in (words | mapped_words).items()}
    action_codes = {word: int(action) for word, (action, _) in codes.items()}
    flag_codes = {word: int(flags) for word, (_, flags) in codes.items()}
    cause = "is not a known action; a mapping's [actions] can say what it means"
    action = decode(rows, "action", action_codes, cause, pl.Int16)
    flags = decode(rows, "action", flag_codes, cause, pl.Int16)
    events = rows.frame.select(
        *_shared(rows.frame),
        "price",
        "size",
        action=action,
        flags=flags,
        side=_sides(rows, mapping),
        order_id=order_ids(rows, "order_id"),
    )
    is_cancel = pl.col("action") == Action.CANCEL
    size = pl.col("size")
    # Unless the mapping says what a trade is, one that names an order executes it.
    executes = (pl.col("action") == Action.TRADE) & (pl.col("order_id") > 0) & ("trade" not in mapped_words.values())
    return events.with_columns(
        action=pl.when(executes).then(Action.EXECUTE.value).otherwise("action"),
        size=pl.when(~is_cancel | (size != 0)).then(size),
    )
