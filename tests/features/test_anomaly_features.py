import io
import zipfile
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.markets import simulated_home
from tickloom.book.recording import Recording
from tickloom.features.anomaly.columns import LEVEL_1, TRADES
from tickloom.features.anomaly.compute import stream_features
from tickloom.lake.events import EventArrays

MS = 10**6
BOOK = [(0, "add", "buy", 1, 100.0, 10), (0, "add", "sell", 2, 101.0, 20)]


def features(events, feature_set=LEVEL_1):
    frame = pl.DataFrame(events, ["ts", "action", "side", "order_id", "price", "size"], orient="row")
    return pl.concat(stream_features(Recording.from_frame(frame.with_columns(pl.col("ts") * MS)), feature_set))


def test_the_fourteen_features_of_a_hand_worked_tape():
    rows = features(
        [
            *BOOK,
            (100, "add", "buy", 3, 99.0, 7),  # behind the top, so no row
            (500, "add", "buy", 4, 100.5, 4),
            (500, "cancel", "buy", 4, 100.5, 4),
            (750, "execute", "sell", 2, 101.0, 5),
        ]
    )
    assert len(LEVEL_1.features) == 14
    assert rows["seq"].to_list() == [1, 2, 4, 5, 6]
    move = np.log(100.5 / 100)
    expected = {
        "return_bid": [0, 0, move, -move, 0],
        "return_rate_bid": [0, 0, move / 0.5, -move / 1e-6, 0],
        "mean_size_bid": [10, 10, 24 / 3, 34 / 4, 44 / 5],
        "mean_size_ask": [0, 10, 40 / 3, 15, 15],
        "cancel_size_bid": [0, 0, 0, 4, 0],
        "cancel_speed_bid": [0, 0, 0, 1e6, 0],
        "trade_size_ask": [0, 0, 0, 0, 5],
        "trade_speed_ask": [0, 0, 0, 0, 4],
    }
    for name in LEVEL_1.features:
        assert rows[name].to_list() == pytest.approx(expected.get(name, [0] * 5)), name


@pytest.mark.parametrize(("order", "seen"), [((5, 4, 3), 3), ((3, 4, 5), 1)])
def test_layers_are_counted_whichever_is_cancelled_first(order, seen):
    prices = {3: 100.1, 4: 100.2, 5: 100.3}
    layers = [(10 * n, "add", "buy", n, price, 6) for n, price in prices.items()]
    cancels = [(900, "cancel", "buy", n, prices[n], 6) for n in order]
    statistics = ["layers_2s", "layers_gone_2s", "layered_size_2s"]
    baited = features([*BOOK, *layers, (60, "execute", "sell", 2, 101.0, 5), *cancels])
    assert baited[statistics].max().row(0) == (seen, 3, 18)
    assert features([*BOOK, *layers, *cancels])[statistics].max().row(0) == (0, 0, 0)


def test_bursts_count_only_the_recent_past():
    flicker = [(ms, action, "sell", ms, 100.9, 1) for ms in range(1000, 1040, 2) for action in ("add", "cancel")]
    last = features([*BOOK, *flicker]).row(-1, named=True)
    names = ("messages_10ms", "messages_1s", "fast_cancels_10ms", "fast_cancels_1s", "orders_per_trade_2s")
    assert [last[name] for name in names] == [10, 40, 5, 20, 41]  # a file's first event has no book before it


def test_trades_with_no_side_are_signed_by_the_last_move():
    prices = [(0, 10.0), (70_000, 10.1), (70_000, 10.1), (75_000, 10.0)]
    rows = features([(ms, "trade", None, None, price, 2) for ms, price in prices], TRADES)
    assert rows["trade_size_ask"].to_list() == [0, 2, 2, 0]
    assert rows["instants_10s"].to_list() == [1, 1, 1, 2]
    assert rows["buying_rush_60s"][2] == pytest.approx(1e4 * np.log(1.01))


def test_batches_change_nothing_and_later_events_change_nothing_earlier(tmp_path):
    home, raw = simulated_home(tmp_path, days=1, symbols=1)
    home.ok("ingest", raw)
    whole = tickloom.open_recording("SIM_NASDAQ", "SIM_A", "2024-03-04", home.path)
    (events,) = whole.batches()
    starts = range(0, len(events.ts) // 2, 997)
    parts = [EventArrays._make(column[start : start + 997] for column in events) for start in starts]
    early = pl.concat(stream_features(replace(whole, batches=lambda: iter(parts)), LEVEL_1))[:-1]
    assert early.height > 2000
    assert_frame_equal(early, pl.concat(stream_features(whole, LEVEL_1)).head(early.height))


def test_real_sizes_are_those_of_lobsters_messages_at_either_depth(home, data):
    def table(depth):
        path = data / "lobster" / f"LOBSTER_SampleFile_GOOG_2012-06-21_{depth}.zip"
        home.ok("ingest", path)
        recording = tickloom.open_recording("NASDAQ", "GOOG", "2012-06-21", home.path)
        return path, pl.concat(stream_features(recording, LEVEL_1))

    path, top = table(1)
    _, deep = table(10)
    with zipfile.ZipFile(path) as archive:
        content = archive.read(next(name for name in archive.namelist() if "message" in name))
    messages = pl.read_csv(
        io.BytesIO(content), has_header=False, new_columns=["time", "type", "id", "size", "px", "side"]
    )
    assert top.height == messages.height == 49_482
    for name, types in (("add", [1]), ("cancel", [2, 3]), ("trade", [4, 5])):
        for side, sign in (("bid", 1), ("ask", -1)):
            expected = messages.select(pl.col("size") * (pl.col("type").is_in(types) & (pl.col("side") == sign)))
            np.testing.assert_array_equal(top[f"{name}_size_{side}"][1:], expected["size"][1:], f"{name} {side}")
    assert_frame_equal(top.select(LEVEL_1.features).tail(49_000), deep.select(LEVEL_1.features).tail(49_000))
