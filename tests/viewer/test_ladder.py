"""The ladder and the picture, which enter a day anywhere, against the tables, which replay it from its open."""

import random
from unittest import mock

import numpy as np
import polars as pl
import pytest

from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.viewer import event_file
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.ladder import ladder_after, ladder_at
from tickloom.viewer.scene import COLUMNS, MOST_POINTS, scene_of

REAL = [
    "lobster/LOBSTER_SampleFile_GOOG_2012-06-21_10.zip",
    "shanghai/orders.csv.gz",
    "itch/ex20101224.TEST_ITCH_50.gz",
    "databento/arl_mbo.csv",
    "crypto/binance_futures_stream_20240808.gz",
]


@pytest.fixture(autouse=True)
def _short_days_have_checkpoints():
    with (
        mock.patch("tickloom.tables.checkpoints.LONG_DAY", 0),
        mock.patch("tickloom.lake.events.BATCH_ROWS", 1000),
        mock.patch("tickloom.lake.events.read_events.__defaults__", (1000,)),
    ):
        yield


def built(home, *files):
    """Return the longest day's events, and its books at every event."""
    home.ok("ingest", *files)
    home.ok("build", "--every", "event", "--table", "books", "--table", "trades", "--table", "checkpoints")
    day = Partition(*home.rows("SELECT venue, symbol, date FROM books GROUP BY ALL ORDER BY count(*) DESC")[0])
    books = home.frame(
        f"FROM books WHERE venue = '{day.venue}' AND symbol = '{day.symbol}' AND date = '{day.date}' ORDER BY seq"
    )
    return EventFile.of(Lake(home.path / "lake"), day), books.cast({"ts": pl.Int64})


def simulated(home, feed):
    home.ok("simulate", "--feed", feed, "--symbols", 1, "--days", 1, "--events", 30_000)
    return built(home, home.path / "inbox")


def levels_of(book, side):
    levels = [(book[f"{side}_px_{level}"], book[f"{side}_sz_{level}"]) for level in range(1, 11)]
    return [level for level in levels if level[0] is not None]


def assert_ladders_equal(events, books):
    seqs = [None, *books["seq"], None]
    for row in [0, books.height - 1, *random.Random(0).sample(range(books.height), 60)]:
        book = books.row(row, named=True)
        ladder = ladder_after(events, book["seq"], 10)
        assert ladder.bids == levels_of(book, "bid")
        assert ladder.asks == levels_of(book, "ask")
        assert ladder.ts == book["ts"]
        assert [ladder.earlier, ladder.seq, ladder.later] == seqs[row : row + 3]
        assert ladder_at(events, book["ts"], 10).seq == books.filter(pl.col("ts") < book["ts"])["seq"].max()


@pytest.mark.parametrize("feed", ["lobster", "moex", "venues", "fx"])
def test_the_ladder_equals_the_books_view(home, feed):
    assert_ladders_equal(*simulated(home, feed))


@pytest.mark.parametrize("name", REAL)
def test_the_ladder_equals_the_books_view_of_real_files(home, data, name):
    assert_ladders_equal(*built(home, data / name))


def test_the_last_book_is_not_replayed_from_the_open(home):
    events, books = simulated(home, "moex")
    with mock.patch.object(event_file, "apply", wraps=event_file.apply) as apply:
        ladder_after(events, books["seq"][-1], 10)
    assert 0 < sum(call.args[1].height for call in apply.call_args_list) < len(events) / 2


def test_checkpoints_of_other_events_are_not_used(home):
    simulated(home, "moex")
    home.ok("simulate", "--feed", "moex", "--symbols", 1, "--days", 1, "--events", 30_000, "--seed", 1)
    home.ok("ingest", home.path / "inbox")
    home.ok("build", "--every", "event", "--table", "books")
    day = Partition(*home.rows("SELECT venue, symbol, date FROM books LIMIT 1")[0])
    books = home.frame("FROM books ORDER BY seq").cast({"ts": pl.Int64})
    assert_ladders_equal(EventFile.of(Lake(home.path / "lake"), day), books)


def test_each_column_of_the_heatmap_is_the_book_at_its_middle(home):
    events, books = simulated(home, "moex")
    start = books["ts"][books.height // 2]
    heatmap = scene_of(events, (start, start + COLUMNS * 10**8), []).heatmap
    for column in range(0, COLUMNS, 25):
        book = books.filter(pl.col("ts") < start + (2 * column + 1) * 10**8 // 2).row(-1, named=True)
        for sizes, side in zip(heatmap.sizes, ("bid", "ask"), strict=True):
            for price, size in levels_of(book, side)[:3]:
                assert sizes[round((price - heatmap.first_price) / heatmap.row_height), column] == size


def test_the_picture_of_a_whole_day_is_small_and_loses_no_volume(home):
    events, _ = simulated(home, "moex")
    day = events.info.first_ts, events.info.last_ts + 1
    replayed = scene_of(events, day, [])
    with mock.patch("tickloom.viewer.scene._MOST_REPLAYED", 0), mock.patch.object(events, "replay_at") as replay:
        from_overview = scene_of(events, day, [])
    assert not replay.called
    assert home.value("SELECT count(*) FROM trades") > MOST_POINTS
    for scene in (replayed, from_overview):
        assert scene.trades.height <= MOST_POINTS
        assert scene.trades["size"].sum() == home.value("SELECT sum(size) FROM trades")
        assert scene.quotes.height == COLUMNS
    assert np.nanmedian(abs(replayed.quotes["bid"] - from_overview.quotes["bid"])) <= 0.011
