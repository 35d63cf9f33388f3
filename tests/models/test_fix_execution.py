import numpy as np
import pytest
from scipy.optimize import approx_fprime

from tickloom.errors import UsageError
from tickloom.models.fix.execution import Conditions
from tickloom.models.fix.replay import replanned, slippage
from tickloom.settings import ExecutionSettings

COUNT = 361
WAVE = 1 + 0.5 * np.sin(np.arange(COUNT) / 40)
MARKET = Conditions(0.2 * WAVE, 0.15 / WAVE, 25 / WAVE, 0.3 * WAVE[::-1])


def test_with_no_impact_the_schedule_is_twap_over_the_window():
    free = Conditions(0.2 * WAVE, np.full(COUNT, 0.15), np.zeros(COUNT), np.zeros(COUNT))
    for aversion in (0.01, 1, 100):
        assert free.plan(aversion) == pytest.approx([0] * 60 + [1 / 301] * 301, abs=1e-6)


def test_the_costs_mean_and_variance_agree_with_monte_carlo():
    """A seller, second by second, as the thesis describes him."""
    rng = np.random.default_rng(0)
    trades = MARKET.plan(0.01)
    drift = 0.003
    price = np.zeros(20_000)
    proceeds = 0
    fix = 0
    for at, trade in enumerate(trades):
        proceeds += trade * (price - MARKET.half_spread[at] - MARKET.temporary[at] * trade)
        if at >= 60:
            fix += price / 301
        price = price + drift + MARKET.volatility[at] * rng.normal(size=len(price)) - MARKET.permanent[at] * trade
    mean, variance = MARKET.cost(trades, drift)
    assert (fix - proceeds).mean() == pytest.approx(mean, abs=3 * (variance / len(price)) ** 0.5)
    assert (fix - proceeds).var() == pytest.approx(variance, rel=0.04)
    assert abs(mean - MARKET.cost(MARKET.twap)[0]) > 0.02


@pytest.mark.parametrize(("aversion", "drift", "done"), [(0.01, 0, 0), (1, 0, 0), (0.1, 0.01, 100), (0.1, -0.01, 100)])
def test_no_other_schedule_is_better(aversion, drift, done):
    trades = MARKET.plan(aversion, np.full(done, 0.002), drift)
    slopes = approx_fprime(trades, lambda schedule: np.dot(MARKET.cost(schedule, drift), [1, aversion]), 1e-8)[done:]
    used = trades[done:] > 1e-9
    assert trades.sum() == pytest.approx(1)
    assert trades.min() >= 0
    assert np.ptp(slopes[used]) < 1e-3
    assert slopes.min() > slopes[used].max() - 1e-3


def test_less_risk_costs_more_and_a_wild_impact_is_refused():
    means, variances = np.transpose([MARKET.cost(MARKET.plan(aversion)) for aversion in (0.001, 0.1, 10)])
    assert (np.diff(means) > 0).all()
    assert (np.diff(variances) < 0).all()
    with pytest.raises(UsageError, match="permanent impact"):
        Conditions(WAVE, WAVE, 0 * WAVE, WAVE).plan(0)


@pytest.mark.parametrize("side", [1, -1])
def test_a_right_forecast_gains_and_twap_pays_half_the_spread(side):
    mids = 0.02 * np.arange(COUNT)
    settings = ExecutionSettings(replan_seconds=120)
    naive = [np.minimum(mids[60:], mids[at]).mean() if at >= 60 else mids[at] for at in range(COUNT)]
    rises = mids[60:].mean() - np.array(naive)
    free = Conditions(MARKET.volatility, MARKET.half_spread, 0 * WAVE, 0 * WAVE)
    assert slippage(free, free.twap, side, mids - 0.2, mids + 0.2) == pytest.approx(0.2)
    blind = replanned(MARKET, np.zeros(COUNT), side, settings)
    told = replanned(MARKET, rises, side, settings)
    assert blind == pytest.approx(MARKET.plan(1), abs=1e-5)
    assert slippage(MARKET, told, side, mids, mids) < slippage(MARKET, blind, side, mids, mids) - 0.2
