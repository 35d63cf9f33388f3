"""Every kind of feed as moves."""

from collections import Counter

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.order_log import flow_of
from support.plain_book import PlainBook, random_events
from tickloom.book.move_loops import Move
from tickloom.book.moves import book_after
from tickloom.lake.codes import Flag
from tickloom.tables.stored import stored_partitions
from tickloom.workspace import Workspace

MS = 10**6


def told(flow, *columns):
    """List the moves that the feed shows, each by its name and some columns."""
    moves = pl.concat(flow.moves()).filter(is_silent=False)
    return [(Move(move).name.lower(), *rest) for move, *rest in moves.select("move", *columns).rows()]


def test_a_changed_order_is_a_cancel_and_an_add_unless_it_only_shrinks():
    flow = flow_of([(1, "add", "buy", 7, 100, 9), (2, "modify", None, 7, 100, 6), (3, "modify", None, 7, 99, 6)])
    assert told(flow, "price", "size", "placed") == [
        ("add", 100, 9, MS),
        ("cancel", 100, 3, MS),
        ("cancel", 100, 6, MS),
        ("add", 99, 6, 3 * MS),
    ]


def test_what_takes_an_announced_fill_off_the_book_is_no_cancel():
    rows = [
        (1, "add", "sell", 7, 101, 9),
        (2, "trade", "sell", None, 101, 4),
        (2, "fill", "sell", 7, 101, 4, Flag.ANNOUNCED),
        (2, "cancel", "sell", 7, 101, 9),
    ]
    assert told(flow_of(rows), "size") == [("add", 9), ("trade", 4), ("fill", 4), ("cancel", 5)]


def test_an_order_keeps_its_participant_through_a_replacement_to_its_trade():
    rows = [
        (1, "add", "sell", 7, 101, 9, 0, "GSCO"),
        (2, "cancel", None, 7, None, None, Flag.WHOLE | Flag.UNSETTLED),
        (2, "add", None, 8, 102, 5, Flag.SAME_ROW),
        (3, "execute", None, 8, None, 5),
    ]
    assert told(flow_of(rows), "participant", "seller")[1:4] == [
        ("cancel", "GSCO", None),
        ("add", "GSCO", None),
        ("trade", "GSCO", "GSCO"),
    ]


def test_levels_give_adds_and_cancels_but_not_for_trades_or_for_what_comes_into_view():
    rows = [
        (1, "level", "buy", None, 100, 5),
        (2, "level", "buy", None, 99, 5),
        (3, "level", "buy", None, 99, 905),
        (4, "level", "buy", None, 99, 910),
        (5, "level", "buy", None, 99, 10),
        (6, "trade", "buy", None, 100, 5),
        (7, "level", "buy", None, 100, 0, Flag.UNSETTLED),
        (7, "level", "buy", None, 98, 40),
    ]
    assert told(flow_of(rows, ("levels", "trades"), depth=2), "size", "placed")[2:] == [
        ("add", 900, 3 * MS),
        ("add", 5, 4 * MS),
        ("cancel", 900, 3 * MS),
        ("trade", 5, None),
        ("fill", 5, None),
    ]


def test_a_quote_that_is_bettered_was_not_cancelled():
    rows = [(1, "quote", "buy", None, 100, 5), (2, "quote", "buy", None, 101, 3), (3, "quote", "buy", None, 100, 5)]
    assert told(flow_of(rows, ("quotes",), depth=1), "price") == [("add", 100), ("add", 101), ("cancel", 101)]


@pytest.mark.parametrize("seed", range(5))
def test_the_moves_add_up_to_the_book_however_the_events_are_cut(seed):
    book = PlainBook()
    rows = []
    for ts, action, side, order_id, price, size, *flags in random_events(seed, 600):
        book.apply(ts, action, side, order_id, price, size, *flags)
        rows.append((ts - 10**18, action, side, order_id, price and round(100 * price), round(2 * size), *flags))
    moves = pl.concat(flow_of(rows).moves())
    levels = Counter()
    for move, side, price, size in (
        moves.filter(pl.col("move") <= Move.FILL).select("move", "side", "price", "size").rows()
    ):
        levels[side, price] += size if move == Move.ADD else -size
    sides = (("buy", 1), ("sell", -1))
    assert +levels == {
        (sign, round(100 * price)): 2 * size for side, sign in sides for price, size in book.levels(side)
    }
    assert not -levels
    summed = book_after(moves).group_by("side", "price").agg(pl.col("size").sum())
    assert {(side, price): size for side, price, size in summed.rows()} == +levels
    assert_frame_equal(pl.concat(flow_of(rows, batch_rows=37).moves()), moves)


def test_real_moves_are_lobsters_messages(home, data):
    home.ok("ingest", data / "lobster" / "LOBSTER_SampleFile_AMZN_2012-06-21_1.zip")
    (stored,) = stored_partitions(Workspace.open(home.path))
    moves = pl.concat(stored.flow().moves()).filter(is_silent=False)
    assert moves.filter(move=Move.ADD).height == 27_845
    assert moves.filter(move=Move.CANCEL).height / 27_845 == pytest.approx(0.6554, abs=1e-4)
    assert moves.filter(move=Move.TRADE)["size"].sum() == 810_755
