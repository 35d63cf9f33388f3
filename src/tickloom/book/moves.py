"""Any feed as one stream of moves: adds, cancels, fills and trades, at every level that it shows.

The adds, cancels and fills so far add up to the book. Where a feed has no orders, they are inferred from its levels.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.book import move_loops
from tickloom.book.move_loops import LEVEL, MOVE, ORDER, Edges, Move
from tickloom.book.replay import Instrument, Replay
from tickloom.compiled import Array, Ints
from tickloom.lake.codes import BUY, SELL, Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.frames import cast_to, frame_of
from tickloom.lake.scaling import NO_VALUE

_DEEPEST_EDGE = 100  # levels; what enters a deeper view is too far away to matter
_MOVES_AN_EVENT = 4
_MAY_LACK = ("size", "placed", "bid", "ask", "next_bid", "next_ask", "top_size")
# ``placed`` is when the order was. ``bid`` and ``ask`` are from before the event. ``side`` is a trade's resting side,
# or 0. ``participant`` owns the order, and ``buyer`` and ``seller`` are a trade's.
MOVE_SCHEMA = pl.Schema(
    dict.fromkeys(("seq", "ts", "move", "side", "order_id", "price", "size", "placed", "flags"), pl.Int64())
    | dict.fromkeys(("bid", "ask", "next_bid", "next_ask", "top_size"), pl.Int64())
    | {"is_silent": pl.Boolean()}
    | dict.fromkeys(("participant", "buyer", "seller"), pl.String())
)


@dataclass(frozen=True)
class Flow:
    """A partition's stored events, which can be streamed as moves any number of times."""

    frames: Callable[[], Iterator[pl.DataFrame]]
    instrument: Instrument
    content: tuple[str, ...]

    @property
    def has_book(self) -> bool:
        return self.content != ("trades",)

    @property
    def has_orders(self) -> bool:
        return "orders" in self.content

    @property
    def has_levels(self) -> bool:
        """Say whether the book comes from levels or quotes, and not from orders."""
        return "levels" in self.content or "quotes" in self.content

    def moves(self) -> Iterator[pl.DataFrame]:
        """Stream frames of MOVE_SCHEMA. No instant is split between two."""
        follower = _Follower(self)
        for frame in _whole_instants(self.frames()):
            moves = follower.push(frame)
            if moves.height:
                yield moves


def book_after(moves: pl.DataFrame) -> pl.DataFrame:
    """Sum moves up as silent adds, at the time of the last, that give the same book."""
    change = pl.when(pl.col("move") == Move.ADD).then("size").otherwise(-pl.col("size"))
    orders = (
        moves.filter(pl.col("move") <= Move.FILL)
        .group_by("side", "price", "order_id", maintain_order=True)
        .agg(pl.col("participant").first(), size=change.sum())
    )
    # A feed that loses sight of orders leaves some with less than nothing, and only their level's total is right.
    level = "side", "price"
    is_exact = (pl.col("size").min() >= 0).over(level)
    unnamed = orders.filter(~is_exact).group_by(level, maintain_order=True).agg(pl.col("size").sum(), order_id=0)
    book = pl.concat([orders.filter(is_exact), unnamed], how="diagonal_relaxed").filter(pl.col("size") > 0)
    book = book.with_columns(seq=moves["seq"][-1], ts=moves["ts"][-1], move=Move.ADD.value, flags=0, is_silent=True)
    return pl.concat([MOVE_SCHEMA.to_frame(), book], how="diagonal_relaxed").cast(MOVE_SCHEMA)


class _Table:
    """Records by key, for a compiled loop that finds them by bisection."""

    def __init__(self, layout: np.dtype[np.void]) -> None:
        self.keys: Ints = np.empty(0, np.int64)
        self.rows: Array = np.zeros(0, layout)

    def renew(self, kept: Array, wanted: Ints) -> None:
        """Drop all but the ``kept`` records, and give each ``wanted`` key that is new a blank one."""
        keys = pl.Series(np.concatenate([self.keys[kept], wanted])).unique().sort().to_numpy(writable=True)
        rows = np.zeros(len(keys), self.rows.dtype)
        rows[keys.searchsorted(self.keys[kept])] = self.rows[kept]
        self.keys = keys
        self.rows = rows


class _Follower:
    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        depth = flow.instrument.visible_depth
        self._depth = depth if depth and depth <= _DEEPEST_EDGE and not flow.has_orders else None
        self._replay = Replay(flow.instrument, depth=self._depth or 1, every_event=True)
        self._last_book = np.full((1, 3, 2), NO_VALUE)
        self._orders = _Table(ORDER)
        self._levels = _Table(LEVEL)
        self._quoted = np.full(2, NO_VALUE)
        self._clock = NO_VALUE
        self._codes: dict[str, int] = {}

    def push(self, frame: pl.DataFrame) -> pl.DataFrame:
        # As in the replay, the clock never goes back.
        events = EventArrays.from_frame(frame.with_columns(pl.col("ts").cast(pl.Int64).cum_max().clip(self._clock)))
        self._clock = int(events.ts[-1])
        before, after = self._books(events)
        edges = Edges(*map(np.ascontiguousarray, (before[:, 0], before[:, 1], after[:, 1])))
        found = self._of_orders(events, self._coded(frame["participant"]), edges)
        if self._flow.has_levels:
            found = np.concatenate([found.view(np.int64), self._of_levels(events, edges).view(np.int64)]).view(MOVE)
            found = found.take(np.argsort(found["row"], kind="stable"))
        columns = {name: found[name] for name in MOVE.names or ()}
        rows = columns["row"]
        of_events = {"seq": events.seq, "ts": events.ts, "flags": events.flags}
        of_events |= {"bid": before[:, 0, 0], "ask": before[:, 0, 1], "top_size": np.minimum(*before[:, 2].T)}
        of_events |= {"next_bid": after[:, 0, 0], "next_ask": after[:, 0, 1]}
        columns |= {name: values[rows] for name, values in of_events.items()}
        moves = frame_of(columns, {name: columns[name] == NO_VALUE for name in _MAY_LACK})
        if self._codes:
            names = pl.Series([None, *self._codes], dtype=pl.String)
            moves = moves.with_columns(participant=names.gather(moves["party"]))
            moves = _with_parties(moves, frame["trade_id"].gather(rows))
        else:
            moves = moves.with_columns(participant=None, buyer=None, seller=None)
        return cast_to(moves[MOVE_SCHEMA.names()].filter(moves["move"] != Move.PARTY), MOVE_SCHEMA)

    def _books(self, events: EventArrays) -> tuple[Ints, Ints]:
        """Give the settled books before and after each event: the best prices, the last ones and the best sizes."""
        steps = self._replay.push(events)
        books = [np.stack([step.prices[:, :, 0], step.prices[:, :, -1], step.sizes[:, :, 0]], 1) for step in steps]
        settled = np.concatenate([self._last_book, *books])
        if self._depth is None:
            settled[:, 1] = NO_VALUE
        self._last_book = settled[-1:].copy()
        settles = (events.flags & Flag.UNSETTLED) == 0
        earlier = settles.cumsum() - settles
        return settled[earlier], settled[np.minimum(earlier + 1, len(settled) - 1)]

    def _coded(self, names: pl.Series) -> Ints:
        if names.null_count() == len(names):
            return np.zeros(len(names), np.int64)
        for name in names.drop_nulls().unique(maintain_order=True):
            self._codes.setdefault(name, len(self._codes) + 1)
        return names.replace_strict(self._codes, default=0, return_dtype=pl.Int64).to_numpy(writable=True)

    def _of_orders(self, events: EventArrays, parties: Ints, edges: Edges) -> Array:
        orders = self._orders
        orders.renew(orders.rows["left"] > 0, events.order_id)
        out = np.empty(_MOVES_AN_EVENT * len(events.ts) + 2 * len(orders.keys), MOVE)
        has_levels = self._flow.has_levels
        return out[: move_loops.order_moves(events, parties, edges.best, has_levels, orders.keys, orders.rows, out)]

    def _of_levels(self, events: EventArrays, edges: Edges) -> Array:
        levels = self._levels
        prices = np.concatenate([events.price, self._quoted])
        asks = 2 * prices[prices != NO_VALUE]
        levels.renew((levels.rows["size"] > 0) | (levels.rows["traded"] > 0), np.concatenate([asks, asks + 1]))
        out = np.empty(_MOVES_AN_EVENT * len(events.ts) + len(levels.keys), MOVE)
        has_orders = self._flow.has_orders
        return out[: move_loops.level_moves(events, edges, has_orders, self._quoted, levels.keys, levels.rows, out)]


def _with_parties(moves: pl.DataFrame, trade_ids: pl.Series) -> pl.DataFrame:
    """Give each trade its buyer and seller, whose rows share its id or its row of the file, or else lie beside it."""
    is_told = moves["move"] >= Move.TRADE
    told = (
        moves[["move", "ts", "size", "side", "flags", "participant"]].with_columns(trade_id=trade_ids).filter(is_told)
    )
    is_party = pl.col("move") == Move.PARTY
    starts_a_row = (pl.col("flags") & Flag.SAME_ROW) == 0

    def is_of_trade(step: int) -> pl.Expr:
        is_alike = pl.struct("ts", "size") == pl.struct("ts", "size").shift(step)
        return (
            is_party & starts_a_row & is_alike & ~is_party.shift(step) & (pl.col("side") != pl.col("side").shift(step))
        )

    file_row = starts_a_row.cum_sum()
    match = pl.when(is_of_trade(-1)).then(file_row + 1).when(is_of_trade(1)).then(file_row - 1).otherwise(file_row)
    told = told.with_columns(match=pl.when(pl.col("trade_id").is_null()).then(match))
    trade = "ts", "trade_id", "match"
    parties = {
        role: pl.when(pl.col("side") == side).then("participant").max().over(trade)
        for role, side in (("buyer", BUY), ("seller", SELL))
    }
    places = pl.select(pl.when(is_told).then(is_told.cum_sum().cast(pl.Int64) - 1)).to_series()
    return moves.hstack(told.select(**parties).select(pl.all().gather(places)))


def _whole_instants(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Cut frames anew, between two instants and where the book is settled."""
    held = None
    for frame in frames:
        held = frame if held is None else pl.concat([held, frame])
        ts = pl.col("ts").cast(pl.Int64)
        is_settled = (pl.col("flags") & Flag.UNSETTLED) == 0
        may_cut = is_settled & (ts.cum_max() < ts.cum_min(reverse=True).shift(-1))
        last = held.select(may_cut.arg_true().last()).item()
        if last is not None:
            yield held[: last + 1].rechunk()
            held = held[last + 1 :]
    if held is not None and held.height:
        yield held.rechunk()
