import dataclasses
import datetime
import itertools
import math
import random
import statistics

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.files import lobster_pair
from support.plain_book import PlainBook, events_frame
from tickloom.book import replay
from tickloom.book.recording import Recording
from tickloom.features.spoofing.columns import FEATURES, HISTORY
from tickloom.features.spoofing.compute import features_at, features_of_orders, features_on_clock
from tickloom.features.spoofing.history import FlagHistory
from tickloom.lake.events import EventArrays
from tickloom.settings import RuleSettings

SECOND = 10**9
MS = 10**6
TICK = 0.25
START = 1_700_000_000 * SECOND


def market(seed, count=2500):
    """About a quarter of an hour of an uncrossed book with gaps, trades and fast cancels."""
    rng = random.Random(seed)
    book = PlainBook()
    ts = START
    events = []
    for number in range(count):
        ts += rng.choice([0, MS // 2, 9 * MS, 40 * MS, 300 * MS, 2 * SECOND])
        if rng.random() < 0.58 or len(book.orders) < 5:
            side = rng.choice(["buy", "sell"])
            away = (1 + int(abs(rng.gauss(2, 25)))) * TICK
            events.append((ts, "add", side, number, 100 + (away if side == "sell" else -away), rng.randint(1, 9)))
        else:
            order_id = rng.choice(
                [*list(book.orders)[-2:] * 3, min(book.orders, key=lambda key: abs(book.orders[key]["price"] - 100))]
            )
            order = book.orders[order_id]
            action, order_id = rng.choice([("cancel", order_id)] * 5 + [("execute", order_id), ("cancel", 10**9)])
            events.append((ts, action, order["side"], order_id, order["price"], order["left"]))
        book.apply(*events[-1])
    return events


def recorded(events):
    return Recording.from_frame(events_frame(events), ticks=((0, TICK),))


class History:
    """The manual's definitions, computed the slow way."""

    def __init__(self, events):
        book = PlainBook()
        self.states = []
        self.cancels = []
        self.trades = []
        for event in events:
            before = self.mid(event[0] + 1)
            book.apply(*event)
            self.states.append((event[0], book.levels("buy"), book.levels("sell")))
            if event[1] == "cancel":
                self.cancels.append((event[0], book.ended[-1][1]))
            if event[1] == "execute":
                self.trades.append((event[0], event[4], before))

    def sides(self, time):
        return next(((bids, asks) for ts, bids, asks in reversed(self.states) if ts < time), ([], []))

    def mid(self, time):
        bids, asks = self.sides(time)
        return (bids[0][0] + asks[0][0]) / 2 if bids and asks else None

    def shape(self, time, band):
        bids, asks = self.sides(time)
        mid = self.mid(time)

        def within(side, ticks):
            return [size for price, size in side if abs(price - side[0][0]) <= ticks * TICK]

        def imbalance(ticks):
            bid = sum(within(bids, ticks))
            ask = sum(within(asks, ticks))
            return (bid - ask) / (bid + ask)

        top = (bids[0][1] + asks[0][1]) / 2
        values = {"qs": (asks[0][0] - bids[0][0]) / mid, "imb": imbalance(math.inf), "imb_order": imbalance(band)}
        values |= {f"imb_{ticks}": imbalance(ticks) for ticks in range(6)}
        values |= {"fra": len(within(asks, 49)) / 50, "frb": len(within(bids, 49)) / 50}
        for n in (10, 20, 50):
            ask_prices = [asks[0][0] + k * TICK for k in range(n)]
            bid_prices = [bids[0][0] - k * TICK for k in range(n)]
            values[f"dist_norm_{n}"] = (statistics.mean(ask_prices) - statistics.mean(bid_prices)) / mid
            bid_mean = statistics.mean(price for price, _ in bids[:n])
            ask_mean = statistics.mean(price for price, _ in asks[:n])
            values[f"dist_norm_clean_{n}"] = (ask_mean - bid_mean) / mid
            values[f"dist_vol_{n}"] = sum(within(bids, n - 1) + within(asks, n - 1)) / top
            values[f"dist_vol_clean_{n}"] = sum(size for _, size in bids[:n] + asks[:n]) / top
        return values

    def features(self, time, band=5):
        values, ten, twenty, thirty = (self.shape(time - lag * SECOND, band) for lag in (0, 10, 20, 30))
        for name in ("qs", "imb", "imb_order", "fra", "frb"):
            values |= {f"{name}_delta": ten[name] - twenty[name], f"{name}_delta_t2": ten[name] - thirty[name]}
        trades = [trade for trade in self.trades if trade[0] < time]
        values["es"] = (trades[-1][1] - trades[-1][2]) / trades[-1][2]
        for n in (1, 2, 5, 10):
            mids = [self.mid(time - k * 10 * SECOND) for k in range(6 * n + 1)]
            returns = [math.log(b[1] / a[1]) for a, b in itertools.pairwise(trades) if b[0] >= time - n * 60 * SECOND]
            values[f"vol_1_{n}min"] = statistics.stdev(mids) / mids[0]
            values[f"vol_2_{n}min"] = statistics.stdev(returns) if len(returns) > 1 else None
            values[f"vol_3_{n}min"] = statistics.mean(abs(math.log(a / b)) for a, b in itertools.pairwise(mids[::6]))
        for ms, n in itertools.product((1, 10, 50, 100, 600), range(1, 11)):
            lives = [life for ts, life in self.cancels if time - n * 60 * SECOND <= ts < time - (n - 1) * 60 * SECOND]
            values[f"uf_{ms}ms_{n}"] = sum(life is not None and life <= ms * MS for life in lives) / len(lives)
        return values


@pytest.mark.parametrize("seed", range(3))
def test_every_feature_equals_its_definition_at_times_in_any_order(seed):
    events = market(seed)
    history = History(events)
    times = [events[index][0] + offset for index in (2400, 2000, 2222, 2000) for offset in (0, 1)]
    got = features_at(recorded(events), times)
    assert got["ts"].cast(pl.Int64).to_list() == times
    for time, row in zip(times, got.select(FEATURES).iter_rows(named=True), strict=True):
        assert row == pytest.approx(history.features(time), rel=1e-9, abs=1e-12)


def counted_orders(events, rule):
    """List the times at which orders enter the history, by kind and side, the slow way."""
    book = PlainBook()
    sizes = []
    candidates = {}
    times = {(kind, side): [] for kind in ("placed", "large", "fleeting") for side in ("buy", "sell")}
    for event in events:
        ts, action, side, order_id, price, size = event
        if action == "add":
            times["placed", side].append(ts)
            if len(sizes) >= 20 and size * len(sizes) / sum(sizes) >= rule.size_multiple:
                times["large", side].append(ts)
                levels = book.levels(side)
                if levels and (levels[0][0] - price) * (1 if side == "buy" else -1) <= rule.max_ticks * TICK:
                    candidates[order_id] = ts
            sizes.append(size)
        elif action == "cancel" and 0 < ts - candidates.get(order_id, ts) <= rule.max_lifetime_seconds * SECOND:
            fleeting = times["fleeting", side]
            if not fleeting or fleeting[-1] // (10 * SECOND) != ts // (10 * SECOND):
                fleeting.append(ts)
        book.apply(*event)
    return times


@pytest.mark.parametrize("seed", range(2))
def test_the_history_equals_plain_sums_over_earlier_orders(seed):
    events = market(seed)
    rule = RuleSettings(size_multiple=1.3, max_ticks=12, max_lifetime_seconds=1)
    counted = counted_orders(events, rule)
    spans = {"2s": 2, "10s": 10, "1min": 60, "5min": 300, "30min": 1800}
    # At an order's own time it must not count yet.
    times = [ts + offset for of_kind in counted.values() for ts in of_kind[-3:] for offset in (0, 1, 7 * SECOND)]
    got = features_at(recorded(events), times, rule=rule)
    assert min(map(len, counted.values())) > 10
    for time, row in zip(times, got.select(HISTORY).iter_rows(named=True), strict=True):
        expected = {
            f"history_{kind}_{side}_{name}": sum(math.exp((ts - time) / SECOND / span) for ts in known if ts < time)
            for (kind, side), known in counted.items()
            for name, span in spans.items()
        }
        assert row == pytest.approx(expected, rel=1e-9)


def test_an_orders_imbalance_reaches_to_its_own_price():
    events = market(7)
    history = History(events)
    adds = [event for event in events[2200:] if event[1] == "add"][:25][::-1]
    got = features_of_orders(recorded(events), events_frame(adds).select("ts", "order_id", "side", "price"))
    assert got["order_id"].to_list() == [event[3] for event in adds]
    for (ts, _, side, _, price, _), row in zip(adds, got.iter_rows(named=True), strict=True):
        bids, asks = history.sides(ts)
        band = max((bids[0][0] - price if side == "buy" else price - asks[0][0]) / TICK, 0)
        if band < 50:
            assert {name: row[name] for name in FEATURES} == pytest.approx(history.features(ts, band), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_changing_later_events_changes_no_earlier_feature(seed):
    events = market(seed)
    cut = (events[1800][0] // (10 * SECOND)) * 10 * SECOND
    # The other future starts exactly on the clock, and has finer prices, from which a tick could be inferred.
    future = [(cut + n * SECOND, "add", "buy", 10**6 + n, 99.991 - n, 5000.5) for n in range(60)]
    changed = [event for event in events if event[0] < cut] + future
    original = pl.concat(features_on_clock(Recording.from_frame(events_frame(events))))
    other = pl.concat(features_on_clock(Recording.from_frame(events_frame(changed))))
    is_earlier = pl.col("ts").cast(pl.Int64) <= cut
    assert original.filter(is_earlier).height > 50
    assert_frame_equal(original.filter(is_earlier), other.filter(is_earlier), check_exact=True)
    assert original.filter(~is_earlier)["imb_0"][0] != other.filter(~is_earlier)["imb_0"][0]


def test_batch_boundaries_change_no_digit(monkeypatch):
    recording = recorded(market(1))
    whole = pl.concat(features_on_clock(recording))
    (batch,) = recording.batches()
    parts = [EventArrays(*(column[start : start + 53] for column in batch)) for start in range(0, len(batch.ts), 53)]
    monkeypatch.setattr(replay, "_STEP_LEVELS", 100)
    in_parts = features_on_clock(dataclasses.replace(recording, batches=lambda: iter(parts)))
    assert_frame_equal(pl.concat(in_parts), whole, check_exact=True)


def test_depth_that_the_feed_does_not_show_is_null(home, raw):
    book = "1000100,30,1000000,10,1000400,20,999800,50"  # two levels: asks reach 3 ticks, bids 2
    home.ok("ingest", *lobster_pair(raw, [("34200,5,0,1,1000000,1", book)]))
    recording = tickloom.open_recording("NASDAQ", "XYZ", "2020-01-15", home.path)
    row = features_at(recording, [datetime.datetime(2020, 1, 15, 14, 31)]).row(0, named=True)
    assert [row[f"imb_{ticks}"] for ticks in range(4)] == [-0.5, -0.5, pytest.approx(1 / 3), None]
    assert row["dist_vol_10"] is None
    assert row["dist_vol_clean_10"] is None
    assert row["dist_norm_clean_10"] is None
    assert row["imb"] == pytest.approx(10 / 110)
    assert row["fra"] == pytest.approx(2 / 4)
    assert row["frb"] == pytest.approx(2 / 3)
    assert row["hour"] == pytest.approx(9)


@pytest.mark.parametrize("ask", [None, 99.0])
def test_a_one_sided_or_crossed_book_has_no_book_features(ask):
    events = [(START, "add", "buy", 1, 100, 5), (START, "add", "sell", 2, ask, 5)]
    rows = features_at(recorded(events), [START - 1, START + 1])
    assert set(rows.select(*FEATURES, "mid").null_count().row(0)) == {2}


def test_no_times_give_no_rows():
    assert features_at(recorded(market(0, 20)), []).shape == (0, len(FEATURES) + len(HISTORY) + 4)


def test_a_flag_that_is_added_late_counts_as_if_it_had_come_in_time():
    def flags(*seconds):
        return pl.DataFrame({"side": "buy", "known_ts": np.array(seconds) * 10**9})

    in_time = FlagHistory()
    in_time.add(flags(5, 25))
    late = FlagHistory()
    late.add(flags(25))
    late.at(np.array([30 * 10**9]))
    late.add(flags(5))
    assert late.at(np.array([40 * 10**9])) == pytest.approx(in_time.at(np.array([40 * 10**9])))
