from itertools import product

import numpy as np
import polars as pl
import pytest

from support.trading import listing
from tickloom.backtest.strategies.foresight import best_orders, dealable

FEE = 0.004


def profit(units, bids, asks):
    return -(units * np.where(units > 0, asks + FEE, bids - FEE)).sum()


@pytest.mark.parametrize("seed", range(5))
def test_no_path_of_positions_earns_more(seed):
    rng = np.random.default_rng(seed)
    bids = 10 + rng.permutation(7) / 50
    asks = bids + rng.integers(1, 3, 7) / 200
    quotes = pl.DataFrame({"ts": range(7), "bid": bids, "ask": asks, "bid_size": 200, "ask_size": 200})
    venue = listing([(0, "quote", "buy", None, 10.0, 1)], taker_fee=FEE)
    orders = best_orders(dealable(quotes, venue, 100))
    paths = (np.diff([0, *held, 0]) for held in product((-1, 0, 1), repeat=6))
    best = max(profit(units, bids, asks) for units in paths)
    at = orders["ts"].to_numpy()
    assert profit(orders["units"].to_numpy(), bids[at], asks[at]) == pytest.approx(best)
