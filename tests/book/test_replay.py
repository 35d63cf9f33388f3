import dataclasses
import itertools
import random

import numpy as np
import polars as pl
import pytest

from support.plain_book import PlainBook, events_frame, random_events
from tickloom.book import replay as replay_module
from tickloom.book import tables
from tickloom.book.recording import Recording
from tickloom.book.replay import Replay
from tickloom.lake.codes import Flag
from tickloom.lake.events import EventArrays

DEPTH = 6


def rebatched(recording, seed):
    (whole,) = recording.batches()
    rng = random.Random(seed)
    cuts = sorted([0, len(whole.ts), *(rng.randrange(len(whole.ts)) for _ in range(rng.choice([0, 5, 60])))])
    batches = [EventArrays(*(column[a:b] for column in whole)) for a, b in itertools.pairwise(cuts)]
    return dataclasses.replace(recording, batches=lambda: iter(batches))


def run(recording, **options):
    replay = Replay(recording.instrument, **options)
    instrument = recording.instrument
    steps = [
        (
            tables.quotes_frame(step, instrument),
            tables.trades_frame(step, instrument),
            tables.orders_frame(step.orders, instrument),
            tables.books_frame(step, instrument),
        )
        for step in replay.run(recording.batches())
    ]
    frames = (pl.concat(parts).with_columns(pl.col("ts").cast(pl.Int64)) for parts in zip(*steps, strict=True))
    return replay, *frames


def book_row(book):
    bids, asks = ((book.levels(side) + [(None, None)] * DEPTH)[:DEPTH] for side in ("buy", "sell"))
    return tuple(value for bid, ask in zip(bids, asks, strict=True) for value in (*bid, *ask))


@pytest.mark.parametrize("seed", range(12))
def test_compiled_book_equals_a_dictionary_book_at_any_batch_boundaries(seed):
    step_rows = 37 if seed % 2 else 8192  # tiny output buffers make the loop stop and resume everywhere
    events = random_events(seed, 1200)
    plain = PlainBook()
    books = []
    quotes = [(None,) * 5]
    for seq, event in enumerate(events, 1):
        plain.apply(*event)
        if not event[6] & Flag.UNSETTLED:
            books.append((seq, plain.clock, *book_row(plain)))
            if plain.top() != quotes[-1][1:]:
                quotes.append((seq, *plain.top()))
    two_sided = [(bid, ask) for _, bid, _, ask, _ in quotes if None not in (bid, ask)]
    plain.counts.update(crossed_book=sum(b > a for b, a in two_sided), locked_book=sum(b == a for b, a in two_sided))

    recording = rebatched(Recording.from_frame(events_frame(events)), seed)
    replay, got_quotes, trades, orders, got_books = run(recording, depth=DEPTH, every_event=True, step_rows=step_rows)

    assert got_books.rows() == books
    assert got_quotes.drop("ts").rows() == quotes[1:]
    assert trades.select("ts", "price", "size").rows() == plain.trades
    ended = orders.select("order_id", "lifetime_ns", "filled", "outcome").rows()

    def sort_key(row):
        return row[0], row[1] or 0, *row[2:], row[1] is None

    assert sorted(ended, key=sort_key) == sorted(plain.ended, key=sort_key)
    assert set(tables.orders_frame(replay.open_orders(), recording.instrument)["order_id"]) == set(plain.orders)
    assert {check: count for check, count in replay.quality().items() if count} == +plain.counts


@pytest.mark.parametrize("seed", range(4))
def test_a_snapshot_holds_exactly_the_events_before_its_time(seed, monkeypatch):
    monkeypatch.setattr(replay_module, "_STEP_LEVELS", 3 * DEPTH)
    events = random_events(seed, 500)
    times = sorted([0, 2 * 10**18, 2 * 10**18] + [event[0] + offset for event in events[::17] for offset in (0, 1)])
    plain = PlainBook()
    waiting = list(events)
    expected = []
    for time in times:
        while waiting and waiting[0][0] < time:
            plain.apply(*waiting.pop(0))
        expected.append((time, *book_row(plain)))
    *_, books = run(rebatched(Recording.from_frame(events_frame(events)), seed), depth=DEPTH, times=np.array(times))
    assert books.drop("seq").rows() == expected


def test_5000_levels_on_one_side_and_100000_live_orders_cleared_at_once():
    prices = random.Random(0).sample(range(1, 5001), 5000) * 20
    events = [(1, "add", "sell", number, price, 1) for number, price in enumerate(prices)]
    recording = Recording.from_frame(events_frame([*events, (3, "clear", None, None, None, None)]))
    _, quotes, _, orders, books = run(recording, depth=5001, times=np.array([2]))
    assert books.select(pl.col("^ask_px.*$")).row(0) == (*range(1, 5001), None)
    assert set(books.select(pl.col("^ask_sz.*$")).row(0)) == {20, None}
    assert set(books.select(pl.col("^bid.*$")).row(0)) == {None}
    assert orders["outcome"].value_counts().rows() == [("cleared", 100_000)]
    assert quotes.row(-1)[2:] == (None, None, None, None)


def test_orders_are_measured_against_what_came_before_them():
    events = [(n, "add", "buy", n, 10.00, 100) for n in range(20)]
    events += [(20, "add", "buy", 20, 9.97, 300), (21, "add", "buy", 21, 10.02, 100), (22, "add", "sell", 22, 11, 1)]
    recording = Recording.from_frame(events_frame(events), ticks=((0, 0.0001), (1, 0.01)))
    replay, *_ = run(recording)
    orders = tables.orders_frame(replay.open_orders(), recording.instrument).tail(4)
    assert orders["ticks_from_best"].to_list() == [0, 3, -2, None]
    assert orders["relative_size"].to_list()[:3] == [None, 3.0, pytest.approx(100 / (2300 / 21))]


def test_an_inferred_tick_knows_only_earlier_prices():
    prices = [10.0, 9.5, 9.0, 8.75, 9.0]
    recording = Recording.from_frame(events_frame([(n, "add", "buy", n, price, 1) for n, price in enumerate(prices)]))
    replay, *_ = run(recording)
    assert replay.open_orders()["ticks_from_best"].tolist()[1:] == [1, 2, 5, 4]


def test_times_that_do_not_rise_are_refused():
    with pytest.raises(ValueError, match="must rise"):
        Replay(replay_module.Instrument(), times=np.array([2, 1]))
