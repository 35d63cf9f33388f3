import numpy as np
import polars as pl
import pytest

from tickloom.backtest.strategies import forecast
from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.clusters import cluster_rows
from tickloom.features.leadlag.correlation import lag_grid, lag_profile
from tickloom.features.leadlag.series import Series
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.settings import LeadLagSettings


def series(*points):
    return Series(np.array([ts for ts, _ in points]), np.array([price for _, price in points], float))


def random_series(rng, count, span):
    return Series(np.sort(rng.choice(span, count, replace=False)), rng.integers(-2, 3, count).cumsum().astype(float))


def follower(rng, leader, lag):
    return Series(leader.ts + lag, leader.prices + (rng.random(len(leader.ts)) < 0.2))


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_the_double_sum_and_swapping_mirrors_it(seed):
    rng = np.random.default_rng(seed)
    lags = lag_grid(40, 4)
    x = random_series(rng, 40, 150)
    y = random_series(rng, 60, 150)
    dx = np.diff(x.prices)
    dy = np.diff(y.prices)
    expected = [
        sum(
            dx[i] * dy[j]
            for i in range(len(dx))
            for j in range(len(dy))
            if x.ts[i] + lag < y.ts[j + 1] and y.ts[j] < x.ts[i + 1] + lag
        )
        / np.sqrt((dx @ dx) * (dy @ dy))
        for lag in lags
    ]
    assert lag_profile([(x, y)], lags).correlations == pytest.approx(expected)
    assert lag_profile([(y, x)], lags).correlations == pytest.approx(expected[::-1])


@pytest.mark.parametrize("lag", [-7, 0, 12])
def test_a_planted_lag_is_recovered(lag):
    rng = np.random.default_rng(0)
    leader = random_series(rng, 5000, 20_000)
    profile = lag_profile([(leader, follower(rng, leader, lag))], lag_grid(30, 1))
    assert profile.lags[profile.best] == lag
    assert (profile.ratio > 2) == (lag > 0)
    assert (profile.ratio < 0.5) == (lag < 0)


def test_series_that_do_not_overlap_or_never_move_are_named():
    early = series((0, 1), (5, 2))
    with pytest.raises(NotEnoughDataError, match="do not overlap"):
        lag_profile([(early, series((9, 1), (12, 2)))], lag_grid(1, 1))
    with pytest.raises(NotEnoughDataError, match="second series never changes"):
        lag_profile([(early, series((1, 1), (4, 1)))], lag_grid(1, 1))


def test_clusters_by_hand_with_a_tie_that_is_not_foreseen():
    leader = series((0, 10), (2, 11), (3, 13), (6, 12), (8, 15))
    lagger = series((0, 20), (1, 21), (4, 22), (5, 24), (8, 27), (9, 26))
    rows = cluster_rows(leader, lagger, 1).select(pl.col("ts").cast(pl.Int64), "leader_1", "lagger_1", "move", "label")
    assert rows.rows() == [(3, 3, 1, 3, 1), (6, -1, 3, 3, 1), (8, 3, 3, -1, -1)]


def test_the_strategys_signal_is_the_models_at_the_end_of_each_cluster():
    rng = np.random.default_rng(1)
    leader = random_series(rng, 3000, 60_000)
    lagger = follower(rng, leader, 9)
    rows = cluster_rows(leader, lagger, 3)
    model = Adlmlr.fit(rows, LeadLagSettings(lags=3, min_signal_share=0.5))
    clusters = forecast.new_clusters(3)
    signals = {}
    updates = [
        (ts, instrument, price)
        for instrument, observed in enumerate((lagger, leader))
        for ts, price in zip(observed.ts, observed.prices, strict=True)
    ]
    for ts, instrument, price in sorted(updates):
        if forecast.note_price(clusters, instrument, price) and instrument == forecast.LEADER:
            signals[ts] = forecast.signal(clusters, forecast.packed(model, 0))
    expected = model.predict(rows)["signal"].to_list()
    assert set(expected) == {-1, 0, 1}
    assert [signals[ts] for ts in rows["ts"].cast(pl.Int64)] == expected
