"""Frauds in days of orders, through the command and back into a lake."""

import polars as pl
import pytest

from support.home import Home
from support.markets import simulated_home
from support.truth import read_truth
from tickloom.simulate.frauds import KINDS

FAULTS = {"book_mismatch", "crossed_book", "locked_book", "clock_stepped_back", "duplicate_order"}


def injected(source, folder, *arguments):
    """Return a workspace with the injected days, and their truth."""
    before = source.lake_contents()
    source.ok("inject", "--out", folder / "out", *arguments)
    assert source.lake_contents() == before
    home = Home(folder / "injected")
    home.ok("ingest", folder / "out" / "raw")
    home.ok("build", "--table", "orders")
    return home, read_truth(folder / "out")


def orders_of(home, fraud):
    return home.frame("FROM orders").filter(pl.col("order_id").is_in(fraud["order_ids"]))


@pytest.mark.parametrize("feed", ["lobster", "moex"])
def test_every_kind_goes_into_a_valid_day_that_is_marked_as_injected(tmp_path, feed):
    source, raw = simulated_home(tmp_path, days=1, symbols=1, feed=feed)
    source.ok("ingest", raw)
    home, truth = injected(source, tmp_path, "--frauds", 5)
    assert dict(truth["kind"].value_counts().rows()) == dict.fromkeys(KINDS, 5) | {"marking_the_close": 1}
    assert home.value("SELECT origin FROM partitions") == "injected"
    assert not FAULTS & set(home.quality())
    if feed == "moex":
        assert home.quality() == {}
    quotes = home.frame("SELECT ts, (bid + ask) / 2 AS mid FROM quotes")
    for fraud in truth.to_dicts():
        orders = orders_of(home, fraud)
        cancelled = orders.filter(outcome="cancelled")
        mids = quotes.filter(pl.col("ts").is_between(fraud["time"], fraud["end"]))["mid"]
        if fraud["kind"] == "quote_stuffing":
            assert cancelled.height >= 25
        elif fraud["kind"] == "spoofing":
            assert cancelled["size"].max() >= 1000
        elif fraud["kind"] == "layering":
            assert cancelled.height >= 3
        elif fraud["kind"] == "pump_and_dump":
            assert mids.max() / mids.min() > 1.008


def test_only_the_kinds_asked_for_and_a_plain_message_if_they_do_not_fit(tmp_path):
    source, raw = simulated_home(tmp_path, days=1, symbols=1)
    source.ok("ingest", raw)
    source.ok("inject", "--out", tmp_path / "out", "--frauds", 2, "--kind", "flipping")
    assert read_truth(tmp_path / "out")["kind"].to_list() == ["flipping"] * 2
    refused = source.call("inject", "--out", tmp_path / "out", "--frauds", 500)
    assert refused.code == 1
    assert "3000 frauds do not fit" in refused.err


def test_a_real_ten_level_day_takes_frauds_in_its_own_habits_at_many_depths(data, home, tmp_path):
    home.ok("ingest", data / "lobster" / "LOBSTER_SampleFile_GOOG_2012-06-21_10.zip")
    written, truth = injected(home, tmp_path)
    assert written.value("SELECT depth FROM partitions") == 10
    assert not FAULTS & set(written.quality())
    orders = written.frame("FROM orders WHERE ts IS NOT NULL ORDER BY seq")
    of_orders = truth.filter(pl.col("kind").is_in(["spoofing", "layering", "flipping", "quote_stuffing"]))
    is_fraud = pl.col("order_id").is_in(
        of_orders.filter(pl.col("variation") != "paper")["order_ids"].explode().implode()
    )
    frauds = orders.filter(is_fraud)
    is_round = (pl.col("size") % 100 == 0).mean()
    assert frauds.select(is_round).item() == pytest.approx(orders.filter(~is_fraud).select(is_round).item(), abs=0.2)
    assert frauds["ticks_from_best"].clip(0).n_unique() > 8
    assert ((frauds["price"] * 100).round(6) % 1 == 0).all()
    assert (frauds["ts"].dt.nanosecond() % 10 == 0).mean() < 0.15
    assert orders["order_id"].is_sorted()


def test_the_real_shanghai_day_ends_with_its_own_book_and_keeps_its_clock(data, home, tmp_path):
    home.ok("ingest", *(data / "shanghai" / f"{name}.csv.gz" for name in ("orders", "trades")))
    written, _ = injected(home, tmp_path, "--frauds", 4)
    assert set(written.quality()) == {"crossed_in_auction"}
    assert written.rows("SELECT bid, bid_size, ask, ask_size FROM quotes ORDER BY seq DESC LIMIT 1") == [
        (1797.0, 5397, 1797.02, 200)
    ]
    assert written.value("SELECT max(epoch_ns(ts) % 10000000) FROM events") == 0
