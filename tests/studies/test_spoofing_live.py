"""Live scores against the batch code's, on a day later than the model's training."""

import json
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tickloom
from support.files import moex_file
from support.markets import QUICK_STUDY, simulated_home
from tickloom.errors import UsageError
from tickloom.features.spoofing.compute import features_at
from tickloom.models.spoofing.orders import order_scores

LAST_DAY = "2024-03-06"
VENUE = "SIM_MOEX"
SECOND = 10**9


def market_with_a_new_day(folder, feed, settings):
    home, raw = simulated_home(folder, feed=feed, settings=settings)
    later = [path for path in raw.iterdir() if LAST_DAY.replace("-", "") in path.name.replace("-", "")]
    home.ok("ingest", *(path for path in raw.iterdir() if path not in later))
    home.ok("train", "spoofing")
    home.ok("ingest", *later)
    home.ok("score", "spoofing")
    return home, sorted(path for path in later if "truth" not in path.name)


@pytest.fixture(scope="module")
def moex(tmp_path_factory):
    return market_with_a_new_day(tmp_path_factory.mktemp("live"), "moex", QUICK_STUDY)


def assert_as_in_batch(home, scores, symbols):
    batch = home.frame(f"FROM predictions_spoofing WHERE date = '{LAST_DAY}' AND symbol IN {symbols}")
    both = batch.join(scores, on=["symbol", "ts", "side"])
    assert both.height == batch.height > 1400
    for name in ("risk", "rtsp", "probability", "alert"):
        np.testing.assert_allclose(both[f"{name}_right"], both[name], rtol=0, atol=1e-12)


def frame_of(scores):
    frame = pl.DataFrame([score[:6] for score in scores], list(scores[0]._fields[:6]), orient="row")
    return frame.with_columns(pl.col("ts").cast(pl.Datetime("ns")), risk=pl.Series([score.risk for score in scores]))


def frame_of_lines(lines):
    frame = pl.DataFrame([json.loads(line) | {"drivers": None} for line in lines])
    return frame.with_columns(pl.col("ts").str.to_datetime("%Y-%m-%dT%H:%M:%S%.9fZ", time_unit="ns"))


def events_of(home, condition="true"):
    columns = "symbol, epoch_ns(ts) AS ts, action, side, order_id, price, size, flags"
    return home.frame(
        f"SELECT {columns} FROM events WHERE date = '{LAST_DAY}' AND {condition} ORDER BY ts, symbol, seq"
    )


def unlisted_events(home):
    """SIM_A's day under a name that no list speaks for."""
    events = events_of(home, "symbol = 'SIM_A'")
    return events.with_columns(pl.col("ts").cast(pl.Datetime("ns")), symbol=pl.lit("X"))


def test_events_one_by_one_give_the_batch_scores(moex):
    scorer = tickloom.live_spoofing(VENUE, moex[0].path)
    scores = [score for event in events_of(moex[0]).iter_rows() for score in scorer.add(*event)]
    assert_as_in_batch(moex[0], frame_of(scores), ["SIM_A", "SIM_B"])
    assert scorer.late_events == 0
    assert not any(score.in_sample for score in scores)
    explained = [score for score in scores if score.drivers]
    assert 10 < len(explained) < sum(score.alert for score in scores)
    assert all(score.alert for score in explained)


def test_flags_given_ahead_of_their_delay_give_the_batch_scores(moex):
    home = moex[0]
    scorer = tickloom.live_spoofing(VENUE, home.path)
    where = f"symbol = 'SIM_A' AND date = '{LAST_DAY}' AND source = 'simulator'"
    for ts, side in home.rows(f"SELECT epoch_ns(ts), side FROM labels_spoofing WHERE {where}"):
        scorer.add_flag("X", ts, side)
    scores = frame_of(scorer.push(unlisted_events(home)))
    assert_as_in_batch(home, scores.with_columns(symbol=pl.lit("SIM_A")), ["SIM_A"])


def test_a_flag_raises_its_sides_risk_only_after_its_delay(moex):
    events = unlisted_events(moex[0]).head(1000)
    placed = (events["ts"].cast(pl.Int64)[500] // (10 * SECOND)) * 10 * SECOND

    def buys_with_a_flag_on(symbol):
        scorer = tickloom.live_spoofing(VENUE, moex[0].path)
        scorer.add_flag(symbol, placed, "buy")
        return frame_of(scorer.push(events)).filter(side="buy")

    flagged = buys_with_a_flag_on("X")
    clean = buys_with_a_flag_on("Y")
    changed = flagged.with_columns(rise=pl.col("risk") - clean["risk"]).filter(pl.col("rise") != 0)
    assert changed["ts"].cast(pl.Int64)[0] == placed + 40 * SECOND  # the first tick after 30 seconds
    assert changed["rise"][0] > 0
    assert flagged["rtsp"].equals(clean["rtsp"])


def test_frames_of_any_size_give_the_batch_scores_between_the_ticks(moex):
    events = unlisted_events(moex[0]).head(4000)
    rng = random.Random(0)
    scorer = tickloom.live_spoofing(VENUE, moex[0].path, every="700ms")
    scores = []
    done = 0
    while done < events.height:
        size = rng.choice([1, 2, 30, 400])
        scores += scorer.push(events.slice(done, size))
        done += size
    live = frame_of(scores)
    features = features_at(tickloom.open_recording(VENUE, "SIM_A", LAST_DAY, moex[0].path), live["ts"])
    assert live.height > 2000
    batch = scorer.model.market.score(features.with_columns(live["side"]))
    np.testing.assert_allclose(live["rtsp"], batch["rtsp"])
    np.testing.assert_allclose(live["risk"], batch["risk"])


def test_an_order_scores_as_in_batch(moex):
    home = moex[0]
    scorer = tickloom.live_spoofing(VENUE, moex[0].path)
    where = f"symbol = 'SIM_A' AND date = '{LAST_DAY}'"
    some = "(seq % 7 = 0 OR relative_size > 2) AND seq < 6000"
    orders = home.frame(f"FROM order_features_spoofing WHERE {where} AND {some} ORDER BY seq")
    wanted = set(orders["order_id"])
    live = []
    for symbol, ts, action, side, order_id, price, size, flags in events_of(home, where).head(6000).iter_rows():
        if action == "add" and order_id in wanted:
            live.append(scorer.score_order(symbol, ts, side, price, size))
        scorer.add(symbol, ts, action, side, order_id, price, size, flags)
    batch = order_scores(scorer.model.orders, orders, scorer.model.rule)
    assert (batch["risk"] != batch["probability"]).sum() > 20
    assert (batch["risk"] == batch["probability"]).sum() > 20
    np.testing.assert_allclose([score.rtsp for score in live], batch["rtsp"])
    np.testing.assert_allclose([score.risk for score in live], batch["risk"])


def test_a_heartbeat_scores_a_quiet_market_and_a_bad_event_changes_nothing(moex):
    scorer = tickloom.live_spoofing(VENUE, moex[0].path)
    start = 1_800_000_000 * SECOND
    scorer.add("X", start + 1, "add", "buy", 1, 10.0, 5)
    scorer.add("X", start + 2, "add", "sell", 2, 10.1, 5)
    for event in (("ad", "buy", 3, 10.0, 5), ("add", "bid", 3, 10.0, 5), ("add", "buy", 3, 10.0, -5)):
        with pytest.raises(UsageError):
            scorer.add("X", start + 15 * SECOND, *event)
    with pytest.raises(UsageError, match="buy or sell"):
        scorer.add_flag("X", start, "bid")
    assert [(score.ts - start) // SECOND for score in scorer.advance(start + 25 * SECOND)] == [10, 10, 20, 20]


def test_a_growing_log_is_scored_before_it_ends(moex, tmp_path):
    home, (log,) = moex
    content = log.read_bytes()
    growing = tmp_path / log.name
    cut = len(content) // 2 + 3  # inside a row
    growing.write_bytes(content[:cut])
    command = [Path(sys.executable).with_name("tickloom"), "--home", home.path, "score", "spoofing"]
    with subprocess.Popen([*command, "--follow", growing, "--idle", "4s"], stdout=subprocess.PIPE, text=True) as reader:
        lines = [reader.stdout.readline()]
        with growing.open("ab") as file:
            file.write(content[cut:])
        lines += reader.stdout
    assert reader.returncode == 0
    assert_as_in_batch(home, frame_of_lines(lines), ["SIM_A", "SIM_B"])


def test_a_lobster_pair_and_a_sequence_model_give_the_batch_scores(tmp_path):
    settings = f"{QUICK_STUDY}members = ['gru', 'markov']\nsides = 'apart'\nalerts_per_day = 20\nlabels = 'rule'\n"
    home, files = market_with_a_new_day(tmp_path, "lobster", settings + "rule.max_lifetime_seconds = 20")
    result = home.call("score", "spoofing", "--follow", files[0], "--idle", "10ms", "--every", "5s")
    assert_as_in_batch(home, frame_of_lines(result.out.splitlines()), ["SIM_A"])


def test_following_with_no_model_is_a_plain_message(moex, home, raw):
    result = home.call("score", "spoofing", "--follow", moex[1][0])
    assert result.code == 1
    assert "no spoofing model is registered; run tickloom train" in result.err
    result = moex[0].call("score", "spoofing", "--follow", moex_file(raw), "--idle", "10ms")
    assert result.code == 1
    assert "for MOEX; there is one for SIM_MOEX" in result.err
