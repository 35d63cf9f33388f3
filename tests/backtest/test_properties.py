"""A strategy that acts at random, on random order books."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from support.trading import MS, listing
from tickloom.backtest import trader
from tickloom.backtest.ledger import accounts
from tickloom.backtest.performance import deflated_sharpe, drawdowns
from tickloom.backtest.review import Review
from tickloom.backtest.simulation import Scenario, simulate
from tickloom.backtest.strategy import Strategy

COSTS = {"taker_fee": 0.003, "maker_fee": -0.002, "feed_latency_ms": 2, "order_latency_ms": 3}


def random_book(seed, count=500):
    rng = np.random.default_rng(seed)
    live = {}
    events = []
    ms = 0
    for order in range(1, count):
        ms += int(rng.integers(0, 4))
        if len(live) < 8 or rng.random() < 0.5:
            side = "buy" if rng.random() < 0.5 else "sell"
            sign = -1 if side == "buy" else 1
            live[order] = (side, (1000 + sign * int(rng.integers(1, 5))) / 100, int(rng.integers(1, 30)))
            events.append((ms, "add", side, order, *live[order][1:]))
        else:
            gone = list(live)[rng.integers(len(live))]
            side, price, size = live.pop(gone)
            events.append((ms, rng.choice(["cancel", "execute"]), side, gone, price, size))
    return events


def wander(books, model, seed):
    """Return the run, and what the strategy saw and did at each event."""
    rng = np.random.default_rng(seed)
    log = []
    listings = [listing(events, venue=venue, **COSTS) for venue, events in zip("VW", books, strict=False)]

    def decide(market):
        instrument = int(rng.integers(len(books)))
        side = int(rng.choice([-1, 1]))
        size = int(rng.integers(1, 20))
        price = (1000 + int(rng.integers(-5, 6))) / 100
        choice = rng.integers(16)
        if choice == 0:
            trader.market_order(market, instrument, side, size)
        elif choice == 1:
            trader.stop_limit_order(market, instrument, side, price, price, size)
        elif choice < 4:
            trader.limit_order(market, instrument, side, price, size)
        elif choice < 8:
            trader.cancel(market, int(rng.integers(market.desk["orders"][0] + 1)))
        log.append((market.event["ts"][0], market.tops.tobytes(), market.desk["orders"][0]))
        wander.last = market.tops.copy()
        wander.sizes = market.tickets["size"]

    return listings, simulate(listings, [(Strategy(decide, is_compiled=False), Scenario(model))])[0], log


@pytest.mark.parametrize("model", ["conservative", "paper", "queue"])
@pytest.mark.parametrize("seed", range(4))
def test_cash_and_position_follow_from_the_fills(model, seed):
    listings, result, _ = wander([random_book(seed), random_book(seed + 100)], model, seed)
    for number, instrument in enumerate(listings):
        tables = accounts(instrument, result, number, "", Review())
        position = 0
        cash = Decimal(0)
        for side, price, size, liquidity in tables["fills"]["side", "price", "size", "liquidity"].iter_rows():
            signed = int(size) * (1 if side == "buy" else -1)
            position += signed
            cash -= signed * Decimal(str(price)) + int(size) * Decimal("0.003" if liquidity == "taker" else "-0.002")
        held = tables["positions"].row(0, named=True)
        assert tables["fills"].height > 10
        assert Decimal(held["position"]) == position
        assert Decimal(held["cash"]) == cash
        assert wander.last["position"][number] == position
        assert tables["backtests"]["net"].item() == pytest.approx(float(cash) + position * held["mark"])
        assert tables["fills"].filter(pl.col("ts") < pl.col("sent_ts") + 3 * MS).is_empty()
    filled = np.bincount(result.fills["order"], result.fills["size"])
    assert (filled <= wander.sizes[: len(filled)]).all()


@pytest.mark.parametrize("model", ["conservative", "paper", "queue"])
@pytest.mark.parametrize("seed", range(3))
def test_later_data_changes_no_earlier_decision(model, seed):
    book = random_book(seed)
    other = random_book(seed + 100)
    rest = [(ms + 400, action, side, order + 1000, *more) for ms, action, side, order, *more in random_book(seed + 7)]
    changed = [*(event for event in book if event[0] < 400), *rest]
    first = wander([book, other], model, seed)[2]
    second = wander([changed, other], model, seed)[2]
    before = [[row for row in log if row[0] < 402 * MS] for log in (first, second)]  # the feed takes 2 ms
    assert len(before[0]) > 100
    assert before[0] == before[1]
    assert first != second


def test_drawdown_counts_from_the_start_and_from_each_high():
    assert drawdowns(np.array([-2.0, 5, -1, -3, 9])).tolist() == [2, 0, 1, 4, 0]


def test_the_deflated_sharpe_ratio_is_passed_by_luck_as_often_as_it_says():
    runs = np.random.default_rng(0).normal(size=(400, 10, 120))
    best = [trials[(trials.mean(axis=1) / trials.std(axis=1)).argmax()] for trials in runs]
    assert np.mean([deflated_sharpe(profits, 10) > 0.5 for profits in best]) == pytest.approx(0.47, abs=0.08)
    assert np.mean([deflated_sharpe(trials[0], 1) > 0.9 for trials in runs]) == pytest.approx(0.1, abs=0.04)
