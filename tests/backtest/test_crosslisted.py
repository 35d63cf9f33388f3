"""Hand-written markets. Times are seconds, and messages take a millisecond."""

import datetime

import numba
import numpy as np
import polars as pl
import pytest

from support.trading import listing
from tickloom.backtest.ledger import accounts
from tickloom.backtest.simulation import Scenario, simulate
from tickloom.backtest.strategies.crosslisted import bounds, crossing, pairs
from tickloom.backtest.strategies.crosslisted.review import review
from tickloom.backtest.strategies.crosslisted.state import (
    BASELINE_PARAMETERS,
    PARAMETERS,
    Portfolio,
    Stock,
    Style,
    new_memory,
)
from tickloom.backtest.strategy import Strategy
from tickloom.features.crosslisted.futures import ContractDay, chain
from tickloom.features.crosslisted.spreads import relative_spreads, stationarity
from tickloom.features.leadlag.series import Series
from tickloom.settings import CrossListedSettings

CLOSE = 3600
S = 10**9
HOME = (0, 100.00, 100.02)
AWAY = (0, 75.00, 75.02)
RATE = (0, 0.75, 0.75)
OVER = (130, 75.30, 75.32)  # the away listing becomes dear


def quoted(venue, quotes, trades=(), size=1000, **terms):
    """Quotes are second, bid, ask; and trades second, resting side, price, size."""
    events = [(1000 * second, "trade", side, None, price, amount, 0) for second, side, price, amount in trades]
    for second, bid, ask in quotes:
        events += [
            (1000 * second, "quote", "buy", None, bid, size, 1),
            (1000 * second, "quote", "sell", None, ask, size, 0),
        ]
    events.sort(key=lambda event: event[0])
    return listing(events, venue=venue, hours=(0, 1000 * CLOSE), depth=1, **{"lot": 100} | terms)


def future(quotes, **terms):
    return quoted("F", quotes, tick=0.0001, lot=1, multiplier=10_000, fee_unit="contract", **terms)


class Arbitrage:
    def __init__(
        self,
        *listings,
        style=Style.MARKET,
        stocks=None,
        decide=pairs.decide,
        max_age=CLOSE,
        ratio=1,
        is_inverted=False,
        **values,
    ):
        has_future = listings[-1].venue == "F"
        stock_listings = len(listings) - 1 if has_future else len(listings)
        stocks = stocks or [Stock([0], range(1, stock_listings), ratio)]
        portfolio = Portfolio(
            stocks, len(listings) - 1 if has_future else -1, max_age=max_age * S, is_inverted=is_inverted
        )
        defaults = PARAMETERS if decide is pairs.decide else BASELINE_PARAMETERS
        strategy = Strategy(decide, memory=new_memory(portfolio, listings, style, defaults | values))
        (result,) = simulate(listings, [(strategy, Scenario())])
        rates = None
        if has_future:
            (batch,) = listings[-1].recording.batches()
            scale = 10 ** listings[-1].recording.instrument.price_decimals
            rates = Series(batch.ts[::2], (batch.price[::2] + batch.price[1::2]) / 2 / scale)
            if is_inverted:
                rates = Series(rates.ts, 1 / rates.prices)
        self.review = review(portfolio, rates, CrossListedSettings(), decide is pairs.decide, listings, result)
        self.tables = [accounts(leg, result, number, "", self.review) for number, leg in enumerate(listings)]
        self.net = sum(tables["backtests"]["net"].item() for tables in self.tables)
        self.opportunities = self.tables[0].get("opportunities")

    def fills(self, number):
        signed = pl.when(side="buy").then("size").otherwise(-pl.col("size"))
        fills = self.tables[number]["fills"]
        return fills.select(pl.col("ts") // S, signed, "price").rows() if fills.height else []


@pytest.mark.parametrize(
    ("side", "is_passive", "gamma", "bound"),
    [  # With w = (0.7501 / 0.75)(75.02 / 75) = 1.00040004, and costs of 0.004 + 0.008 / tau + 2e-5 S2 / tau:
        (1, False, 75.02 / 100 / 0.75, 1.001 * 1.00040004 * (100.02 + 0.01349051) / 100),
        (-1, False, 75 / 100.02 / 0.7501, 0.999 / 1.00040004 * (100 - 0.01350991) / 100.02),
        (1, True, 75 / 100.02 / 0.7501, 0.999 / 1.00040004 * (100 + 0.01350991) / 100.02),
        (-1, True, 75.02 / 100 / 0.75, 1.001 * 1.00040004 * (100.02 - 0.01349051) / 100),
    ],
)
def test_the_four_bounds_by_hand(side, is_passive, gamma, bound):
    signal = numba.njit(lambda *arguments: bounds.signal(*arguments))
    result = signal(
        (100.0, 100.02), (75.0, 75.02), (0.75, 0.7501), (1.001, 0.999), (0.002, 0.003, 1e-5), side, is_passive
    )
    assert result[0] == pytest.approx(gamma, abs=1e-8)
    assert result[2] == pytest.approx(bound, abs=1e-8)


def test_a_round_trip_earns_what_the_papers_formula_says():
    """The rate rises meanwhile. The away leg is worth 10.04 contracts, so ten hedge all but 0.4% of it."""
    home = quoted("H", [HOME], taker_fee=0.0015)
    away = [AWAY, OVER, (140, 76.30, 76.32), (150, 76.00, 76.02)]
    run = Arbitrage(home, quoted("A", away, taker_fee=0.003), future([RATE, (140.001, 0.76, 0.76)]), stop_loss_bps=500)
    assert run.fills(0) == [(130, 1000, 100.02), (150, -1000, 100)]
    assert run.fills(1) == [(130, -1000, 75.3), (150, 1000, 76.02)]
    assert run.fills(2) == [(130, 10, 0.75), (150, -10, 0.76)]
    gross = 1000 * ((75.30 - 76.02) / 0.76 + (100.00 - 100.02) + 75.30 / 0.76 * (0.76 / 0.75 - 1))
    fees = 1000 * (2 * 0.0015 + 0.003 / 0.75 + 0.003 / 0.76)
    assert run.opportunities["size", "gross", "net", "is_captured"].row(0) == pytest.approx(
        (1000, gross, gross - fees, True)
    )
    assert run.net == pytest.approx(gross - fees - 400 * (1 - 0.75 / 0.76), abs=0.1)
    assert run.tables[2]["exposures"]["peak_margin"].max() == pytest.approx(0.3 * 200_420 + 0.03 * 100_000, rel=0.01)


@pytest.mark.parametrize("rate", [0.70, 0.82])
def test_a_pure_currency_move_leaves_the_hedged_portfolio_flat_within_one_contract(rate):
    def net(moved):
        away = [AWAY, OVER, (140, round(75.30 * moved / 0.75, 2), round(75.30 * moved / 0.75 + 0.02, 2))]
        rates = [RATE, (140, moved, moved)]
        # Both moves reach the strategy at once, and no exit may come between them.
        run = Arbitrage(quoted("H", [HOME]), quoted("A", away), future(rates), exit_band=-1e9, stop_loss_bps=1e9)
        return run.net, run.tables[2]["backtests"]["net"].item()

    hedged, of_future = net(rate)
    still, _ = net(0.75)
    a_contract = 10_000 * abs(1 - 0.75 / rate)
    assert abs(hedged - still) < a_contract
    assert a_contract < abs(of_future) / 9


def test_a_rate_quoted_the_other_way_round_hedges_by_buying_the_away_currency():
    """It falls from 1.25 to 1.2, so the away listing rises from 80 to 83.33 with no change in its worth at home."""
    away = quoted("A", [(0, 80.00, 80.02), (130, 80.30, 80.32), (140, 83.63, 83.65), (150, 83.33, 83.35)])
    rate = future([(0, 1.25, 1.25), (140, 1.2, 1.2)])
    run = Arbitrage(quoted("H", [HOME]), away, rate, is_inverted=True, stop_loss_bps=500)
    assert run.fills(1) == [(130, -1000, 80.3), (150, 1000, 83.35)]
    assert run.fills(2) == [(130, -8, 1.25), (150, 8, 1.2)]
    assert run.net == pytest.approx(1000 * (-0.02 + (80.30 - 83.35) * 1.2) + 80_000 * 0.05)
    assert run.tables[2]["exposures"]["peak_margin"].max() == pytest.approx(0.3 * 200_395 + 0.03 * 100_000, rel=0.01)


@pytest.mark.parametrize(("settle_ms", "lasts", "price"), [(250, 0.03, 100.00), (0, 0.03, 100.08), (250, 2, 100.08)])
def test_a_limit_order_follows_a_jump_only_once_it_has_settled(settle_ms, lasts, price):
    """The away listing is to be bought back at its bid of 100, which jumps for a while before a seller comes."""
    home = quoted("H", [HOME], [(140, "buy", 100.00, 2000)])
    spike = [(155, 100.08, 100.10), (155 + lasts / 2, 100.08, 100.11), (155 + lasts, 100.00, 100.02)]
    away = [HOME, (130, 100.10, 100.12), (150, 100.00, 100.02), *spike]
    away = quoted("A", away, [(141, "sell", 100.12, 2000), (161, "buy", 100.00, 2000)])
    run = Arbitrage(home, away, style=Style.PASSIVE, settle_ms=settle_ms, last_entry_seconds=3460)
    assert run.fills(1)[1][1:] == (1000, price)


@pytest.mark.parametrize(("allowed", "hedged"), [(1, [(131, 10, 0.7502)]), (10, [])])
def test_a_passive_hedge_crosses_the_spread_only_when_too_far_behind(allowed, hedged):
    """The offer away is lifted, which needs ten contracts. Nobody sells at the future's bid."""
    away = quoted("A", [AWAY, (130, 75.00, 75.40)], [(131, "sell", 75.41, 5000)])
    rate = future([(0, 0.75, 0.7502)])
    run = Arbitrage(quoted("H", [HOME]), away, rate, style=Style.PASSIVE, max_unhedged_contracts=allowed)
    assert run.fills(1)[0] == (131, -1000, 75.40)
    assert [fill for fill in run.fills(2) if fill[0] == 131] == hedged


def test_opposite_pairs_need_no_future_and_a_large_profit_goes_home():
    legs = [
        quoted("H", [HOME]),
        quoted("A", [AWAY, OVER]),
        quoted("H", [HOME]),
        quoted("A", [AWAY, (130, 74.70, 74.72)]),
    ]
    slow = future([RATE], feed_latency_ms=5)
    netted = Arbitrage(*legs, slow, stocks=[Stock([0], [1]), Stock([2], [3])])
    assert netted.fills(1)[0][1] == -1000
    assert netted.fills(3)[0][1] == 1000
    assert sum(size for second, size, _ in netted.fills(4) if second == 130) == 0
    away = [AWAY, (130, 90.00, 90.02), (150, 75.00, 75.02)]
    kept = Arbitrage(quoted("H", [HOME]), quoted("A", away), future([RATE, (3000, 0.6, 0.6)]), last_entry_seconds=3400)
    assert kept.net == pytest.approx(14_980 / 0.75 - 20)


def test_of_three_venues_the_pair_furthest_out_is_taken_in_round_lots():
    legs = quoted("H", [HOME], size=1000), quoted("A", [HOME, (130, 100.1, 100.12)], size=350)
    cheap = quoted("B", [(0, 100.00, 100.02), (129, 99.98, 100.00)], size=1000)
    run = Arbitrage(*legs, cheap)
    assert run.fills(0) == []
    assert run.fills(1)[0] == (130, -300, 100.1)
    assert run.fills(2)[0] == (130, 300, 100.0)


def test_a_share_ratio_scales_the_legs():
    run = Arbitrage(quoted("H", [HOME]), quoted("A", [(0, 200.00, 200.04), (130, 201.0, 201.04)], size=300), ratio=2)
    assert run.fills(0)[0][1] == 600
    assert run.fills(1)[0][1] == -300


@pytest.mark.parametrize(
    ("quotes", "values", "times"),
    [
        ([OVER], {}, [130, 1030]),
        ([OVER, (200, 76.0, 76.02)], {"last_entry_seconds": 3450}, [130, 200]),
        ([(2690, 75.3, 75.32)], {}, [2690, 3540]),
        ([(2710, 75.3, 75.32)], {}, []),
        ([(100, 75.3, 75.32), (101, 75.0, 75.02)], {}, []),
    ],
    ids=["timer", "stop-loss", "flat at the close", "too late", "warm-up"],
)
def test_the_risk_rules(quotes, values, times):
    run = Arbitrage(quoted("H", [HOME]), quoted("A", [AWAY, *quotes]), future([RATE]), **values)
    assert [second for second, *_ in run.fills(1)] == times
    if times:
        assert run.opportunities["is_captured"].to_list() == [False]
    assert [tables["backtests"]["open_position"].item() for tables in run.tables] == [0, 0, 0]


@pytest.mark.parametrize("leg", [0, 2])
@pytest.mark.parametrize("fault", ["stale", "crossed", "missing"])
def test_an_unsound_quote_opens_nothing_and_is_counted(leg, fault):
    quotes = [[HOME, (119, 100.00, 100.03)], [AWAY, OVER], [RATE, (119, 0.75, 0.7501)]]
    _, bid, ask = quotes[leg].pop()
    quotes[leg] += {"stale": [], "crossed": [(119, ask, bid)], "missing": [(119, None, ask)]}[fault]
    run = Arbitrage(quoted("H", quotes[0]), quoted("A", quotes[1]), future(quotes[2]), max_age=60)
    assert run.fills(1) == []
    assert [number for number, counts in run.review.counts.items() if counts[f"{fault}_quotes"]] == [leg]


def test_limit_orders_follow_the_best_price_and_earn_both_spreads():
    home = quoted("H", [HOME, (135, 100.01, 100.02)], [(140, "buy", 100.01, 2000), (160, "sell", 100.02, 2000)])
    away = [HOME, (130, 100.10, 100.12), (150, 100.00, 100.02)]
    away = quoted("A", away, [(141, "sell", 100.12, 2000), (161, "buy", 100.00, 2000)])
    run = Arbitrage(home, away, style=Style.PASSIVE)
    assert run.fills(0) == [(140, 1000, 100.01), (160, -1000, 100.02)]
    assert run.opportunities["bought", "sold", "net", "is_captured"].rows() == [
        ("H:A", "A:A", pytest.approx(130), True)
    ]


def test_a_lone_leg_is_offset_when_the_other_has_run_away():
    home = quoted("H", [HOME], [(140, "buy", 100.00, 1400)])
    away = quoted("A", [HOME, (130, 100.10, 100.12), (150, 99.90, 99.92)])
    run = Arbitrage(home, away, style=Style.PASSIVE, last_entry_seconds=3460)
    assert run.fills(0) == [(140, 400, 100.00), (150, -400, 100.00)]
    assert run.fills(1) == []
    assert run.opportunities["is_captured"].to_list() == [False]


@pytest.mark.parametrize(("jump", "crosses"), [(0, 2), (2, 1)], ids=["wah", "budish"])
def test_the_baselines_close_on_paper_what_stays_in_practice(jump, crosses):
    away = [HOME, (200, 100.03, 100.05), (201, 100.00, 100.02), (400, 100.12, 100.14), (401, 100.00, 100.02)]
    run = Arbitrage(quoted("H", [HOME]), quoted("A", away, size=300), decide=crossing.decide, least_jump_bps=jump)
    assert run.opportunities["net"].to_list() == pytest.approx([3, 30][-crosses:])
    assert [tables["backtests"]["open_value"].item() for tables in run.tables] == pytest.approx(
        [30_003 * crosses, -30_003 * crosses]
    )


def test_a_move_of_both_listings_at_one_instant_is_no_opportunity():
    legs = [quoted(venue, [HOME, (130, 101.00, 101.02)]) for venue in "HA"]
    assert Arbitrage(*legs).fills(0) == Arbitrage(*legs, decide=crossing.decide).fills(0) == []


def test_the_spreads_use_prevailing_quotes_and_a_mean_of_the_past():
    def frame(*rows):
        return pl.DataFrame(rows, ["ts", "bid", "ask"], orient="row")

    legs = [
        frame((1, 10.0, 11.0), (4, 12.0, 11.0), (5, 10.0, 11.0)),
        frame((0, 16.0, 18.0), (3, 18.0, 20.0)),
        frame((0, 0.4, 0.5)),
    ]
    spreads = relative_spreads(legs, 2, np.array([0, 1, 3, 4, 5, 9]), 3, 8)
    assert spreads["fault"].to_list() == ["missing", None, None, "crossed", None, "stale"]
    assert spreads["gamma_long"].to_list() == pytest.approx([None, 2.25, 2.5, None, 2.5, None])
    assert spreads["gamma_short"][1] == pytest.approx(16 / 11)
    assert spreads["tau_long"].to_list() == pytest.approx([None, None, 2.375, 2.375, 7.25 / 3, 7.25 / 3])


def test_noise_is_stationary_and_a_walk_is_not():
    noise = np.random.default_rng(0).normal(size=2000)
    result = stationarity(pl.DataFrame({"gamma_long": noise, "gamma_short": noise.cumsum(), "fault": ["stale"] * 2000}))
    assert result["p_long"] < 0.001
    assert result["p_short"] > 0.05
    assert result["stale"] == 2000


def test_futures_roll_the_day_after_the_volume_does_once_and_without_a_jump():
    volumes = [(9, 1), (4, 6), (7, 3), (1, 9)]
    days = {
        datetime.date(2024, 3, 4 + offset): {"H": ContractDay(old, old, 0.75), "M": ContractDay(new, new, 0.80)}
        for offset, (old, new) in enumerate(volumes)
    }
    assert list(chain(days).values()) == [("H", 1), ("H", 1), ("M", 0.75 / 0.80), ("M", 0.75 / 0.80)]


def test_a_missing_day_of_the_front_future_bans_neither_contract():
    volumes = [(9, 1), (9, 1), (None, 1), (9, 1), (9, 1), (1, 9), (1, 9)]
    days = {
        datetime.date(2024, 3, 4 + offset): {
            name: ContractDay(volume, volume, 0.75) for name, volume in zip("HM", day, strict=True) if volume
        }
        for offset, day in enumerate(volumes)
    }
    assert "".join(name for name, _ in chain(days).values()) == "HHMMHHM"
