"""Hand-worked fills. Every link takes a millisecond unless a test says otherwise."""

from decimal import Decimal

import pytest

from support.trading import Run, listing
from tickloom.backtest.trader import BUY, SELL, cancel, immediate_order, limit_order, market_order, stop_limit_order
from tickloom.errors import NotEnoughDataError, TickloomError

MODELS = ["conservative", "paper", "queue"]
BOOK = [(0, "add", "buy", 1, 10.00, 100), (0, "add", "sell", 2, 10.03, 100)]


def buy_at(price, size):
    return lambda market: limit_order(market, 0, BUY, price, size)


def buy(size):
    return lambda market: market_order(market, 0, BUY, size)


def sale(ms, price, size):
    return (ms, "trade", "buy", None, price, size)


@pytest.mark.parametrize("model", MODELS)
def test_four_of_ten_filled_gives_position_four(model):
    events = [
        *BOOK,
        (10, "add", "buy", 3, 10.00, 50),
        (20, "execute", "buy", 1, 10.00, 100),
        (21, "execute", "buy", 3, 10.00, 4),
    ]
    run = Run([listing(events)], {5: buy_at(10.00, 10)}, model)
    assert run.fills == [(21, 10.00, 4, "maker")]
    assert run.position == 4


@pytest.mark.parametrize("model", MODELS)
def test_an_order_filled_exactly_is_never_filled_again(model):
    events = [*BOOK, sale(20, 10.00, 110), sale(21, 10.00, 500), sale(22, 9.90, 500), (23, "add", "sell", 9, 9.99, 50)]
    run = Run([listing(events)], {5: buy_at(10.00, 10), 30: lambda market: cancel(market, 1)}, model)
    assert run.fills == [(20, 10.00, 10, "maker")]
    assert run.status(1) == "FILLED"


@pytest.mark.parametrize("model", MODELS)
def test_behind_a_and_b_a_cancel_of_a_and_a_trade_of_fifty_leave_us_unfilled(model):
    queue = [
        *BOOK,
        (1, "add", "buy", 3, 10.00, 100),
        (10, "cancel", "buy", 1, 10.00, 100),
        (20, "execute", "buy", 3, 10.00, 50),
    ]
    assert Run([listing(queue)], {5: buy_at(10.00, 10)}, model).fills == []
    further = Run([listing([*queue, sale(30, 10.00, 53)])], {5: buy_at(10.00, 10)}, model)
    assert further.position == (0 if model == "paper" else 3)  # the paper's queue never shrinks by cancels


@pytest.mark.parametrize(
    ("cancelled", "model", "position"), [(1, "queue", 10), (3, "queue", 0), (1, "conservative", 0)]
)
def test_only_order_ids_tell_whether_a_cancel_was_ahead(cancelled, model, position):
    events = [
        *BOOK,
        (8, "add", "buy", 3, 10.00, 100),
        (10, "cancel", "buy", cancelled, 10.00, 100),
        sale(20, 10.00, 30),
    ]
    assert Run([listing(events)], {5: buy_at(10.00, 10)}, model).position == position


@pytest.mark.parametrize(("size", "position"), [(150, 10), (90, 0)])
def test_an_order_that_grows_loses_its_place(size, position):
    events = [*BOOK, (10, "modify", "buy", 1, 10.00, size), sale(20, 10.00, 30)]
    assert Run([listing(events)], {5: buy_at(10.00, 10)}, "queue").position == position


@pytest.mark.parametrize(("hit", "size", "position"), [(1, 150, 0), (3, 4, 4)], ids=["an iceberg ahead", "one behind"])
def test_fills_that_name_their_orders_settle_who_was_ahead(hit, size, position):
    first = [sale(2, 10.00, 1), (2, "fill", "buy", 1, 10.00, 1)]
    events = [
        *BOOK,
        *first,
        (8, "add", "buy", 3, 10.00, 50),
        sale(20, 10.00, size),
        (20, "fill", "buy", hit, 10.0, size),
    ]
    assert Run([listing(events)], {5: buy_at(10.00, 10)}, "queue").position == position


def test_a_trade_and_the_quote_that_it_shrank_count_once():
    quotes = [(0, "quote", "buy", None, 10.00, 500), (0, "quote", "sell", None, 10.03, 100)]
    events = [*quotes, (10, "quote", "buy", None, 10.00, 100), sale(10, 10.00, 400), sale(20, 10.00, 103)]
    assert Run([listing(events, depth=1)], {5: buy_at(10.00, 10)}).fills == [(20, 10.00, 3, "maker")]


def test_behind_the_top_of_a_quote_feed_we_join_last_when_the_level_shows():
    quotes = [(0, "quote", "buy", None, 10.01, 50), (0, "quote", "sell", None, 10.03, 100)]
    events = [*quotes, sale(9, 10.00, 70), (10, "quote", "buy", None, 10.00, 300), sale(20, 10.00, 302)]
    assert Run([listing(events, depth=1)], {5: buy_at(10.00, 10)}).fills == [(20, 10.00, 2, "maker")]


def test_the_papers_rules_fill_inside_the_spread_and_when_the_bid_drops():
    falls = [*BOOK, (0, "add", "buy", 3, 9.99, 100), (20, "cancel", "buy", 1, 10.00, 100)]
    for price, when in ((10.01, 6), (10.00, 20)):
        assert Run([listing(falls)], {5: buy_at(price, 10)}, "paper").fills == [(when, price, 10, "maker")]
        assert Run([listing(falls)], {5: buy_at(price, 10)}).fills == []


def test_a_trade_through_or_a_crossing_order_fills_at_our_price_for_its_size():
    events = [
        *BOOK,
        sale(10, 10.00, 3),
        (11, "trade", "sell", None, 10.01, 50),
        (20, "add", "sell", 3, 10.01, 4),
        sale(30, 10.02, 9),
    ]
    assert Run([listing(events)], {5: buy_at(10.01, 10)}).fills == [(10, 10.01, 3, "maker"), (20, 10.01, 4, "maker")]


def test_two_of_our_orders_share_a_trade_by_price():
    run = Run([listing([*BOOK, sale(20, 10.00, 12)])], {5: buy_at(10.01, 10), 6: buy_at(10.02, 10)})
    assert run.fills == [(20, 10.02, 10, "maker"), (20, 10.01, 2, "maker")]


def test_displayed_size_cannot_be_taken_twice():
    events = [*BOOK, (0, "add", "sell", 3, 10.05, 30), (20, "add", "sell", 4, 10.03, 7)]
    run = Run([listing(events)], {5: buy(120), 10: buy(50), 30: buy(50)})
    assert run.fills == [
        (6, 10.03, 100, "taker"),
        (6, 10.05, 20, "taker"),
        (11, 10.05, 10, "taker"),
        (31, 10.03, 7, "taker"),
    ]


def test_a_quote_that_comes_back_from_behind_a_better_one_is_still_taken():
    def asks(*prices):
        quotes = [(10 * index, "quote", "sell", None, price, 100) for index, price in enumerate(prices)]
        events = [(0, "quote", "buy", None, 10.0, 1), *quotes]
        return Run([listing(events, depth=1)], {5: buy(100), 25: buy(100)}).position

    assert asks(10.03, 10.02, 10.03) == 100
    assert asks(10.03, 10.04, 10.03) == 200


def test_a_marketable_limit_rests_with_its_remainder_and_an_immediate_one_does_not():
    events = [*BOOK, (0, "add", "sell", 3, 10.05, 30), sale(20, 10.00, 500)]
    assert Run([listing(events)], {5: buy_at(10.04, 130)}).fills == [(6, 10.03, 100, "taker"), (20, 10.04, 30, "maker")]
    assert Run([listing(events)], {5: lambda market: immediate_order(market, 0, BUY, 10.04, 130)}).position == 100


@pytest.mark.parametrize(("sent", "position"), [(18.5, 0), (19, 10), (20.5, 10)])
def test_a_cancel_can_lose_the_race(sent, position):
    run = Run([listing([*BOOK, sale(20, 10.00, 500)])], {5: buy_at(10.00, 10), sent: lambda market: cancel(market, 1)})
    assert run.position == position


@pytest.mark.parametrize(("multiplier", "position"), [(0, 10), (1, 10), (3, 0)])
def test_no_fill_precedes_its_orders_arrival(multiplier, position):
    run = Run([listing([*BOOK, sale(8, 9.99, 500)])], {5: buy_at(10.00, 10)}, multiplier=multiplier)
    assert run.position == position


def test_a_stop_limit_waits_for_its_price():
    events = [*BOOK, (10, "trade", "sell", None, 10.02, 1), (20, "execute", "sell", 2, 10.03, 40)]
    run = Run([listing(events)], {5: lambda market: stop_limit_order(market, 0, BUY, 10.03, 10.03, 80)})
    assert run.fills == [(20, 10.03, 60, "taker")]


def test_nothing_trades_in_a_halt_or_outside_the_hours():
    events = [
        *BOOK,
        (20, "halt", None, None, None, None),
        sale(25, 9.9, 500),
        (30, "resume", None, None, None, None),
        sale(50, 9.9, 500),
    ]
    run = Run([listing(events, hours=(10, 40))], {5: buy(1), 15: buy_at(10.00, 5), 22: buy(2), 35: buy(3), 45: buy(4)})
    assert run.fills == [(36, 10.03, 3, "taker")]
    assert run.table("backtests").select("orders", "rejected").row(0) == (5, 3)


@pytest.mark.parametrize(
    ("price", "size", "status"), [(10.005, 1, "OFF_TICK"), (float("nan"), 1, "OFF_TICK"), (10.0, 0, "BAD_SIZE")]
)
def test_a_bad_order_is_rejected_and_the_strategy_is_told(price, size, status):
    run = Run([listing(BOOK)], {5: buy_at(price, size)})
    assert run.status(1) == status
    assert run.seen[-1][:2] == (7, "END")


def test_the_strategy_learns_of_quotes_and_of_its_own_fills_late():
    run = Run([listing([*BOOK, (10, "add", "buy", 3, 10.01, 5)], feed_latency_ms=4)], {11: buy(7)})
    assert [(ms, kind, tops["bid"][0], tops["position"][0]) for ms, kind, _, tops in run.seen[2:]] == [
        (11, "TIMER", 10.00, 0),
        (14, "QUOTE", 10.01, 0),
        (16, "FILL", 10.01, 7),
    ]


def test_a_burst_brings_extreme_latency_and_no_message_overtakes_it():
    events = [*BOOK, *(sale(ms, 10.00, 1) for ms in (10, 10.25, 10.5, 12, 30))]
    run = Run([listing(events, extreme_above=2, extreme_feed_latency_ms=8)], {})
    assert [ms for ms, kind, *_ in run.seen if kind == "TRADE"] == [11, 11.25, 18.5, 18.5, 31]


@pytest.mark.parametrize("venue", ["V", "W"])
def test_an_unrelated_instrument_changes_nothing(venue):
    traded = listing([*BOOK, sale(20, 10.00, 104)])
    other = listing([*BOOK, *(sale(ms, 9.00, 900) for ms in range(1, 40))], venue=venue, symbol="B")
    script = {5: buy_at(10.00, 10), 25: buy(3)}
    expected = [(20, 10.0, 4, "maker"), (26, 10.03, 3, "taker")]
    assert Run([traded], script).fills == expected
    assert Run([traded, other], script).fills == expected


@pytest.mark.parametrize(
    ("costs", "gross", "fees", "rebates"),
    [
        ({"taker_fee": 0.003, "maker_fee": -0.002}, "-0.1", "0.03", "0.02"),
        ({"taker_fee": 0.32, "maker_fee": 0.32, "fee_unit": "contract", "multiplier": 50}, "-5", "6.4", "0"),
        ({"taker_fee": 0.3, "maker_fee": -0.15, "fee_unit": "bps"}, "-0.1", "0.003009", "0.001503"),
    ],
)
def test_fees_and_cash_are_exact(costs, gross, fees, rebates):
    events = [*BOOK, (20, "trade", "sell", None, 10.03, 10)]
    run = Run([listing(events, **costs)], {5: buy(10), 10: lambda market: limit_order(market, 0, SELL, 10.02, 10)})
    net = Decimal(gross) - Decimal(fees) + Decimal(rebates)
    assert run.table("backtests").select("trades", "gross", "fees", "rebates", "net").row(0) == (
        1,
        *map(float, (gross, fees, rebates, net)),
    )
    assert Decimal(run.table("positions")["cash"].item()) == net


def test_a_fill_through_zero_ends_one_trade_and_what_stays_open_is_marked_at_the_mid():
    run = Run([listing(BOOK)], {5: buy(10), 10: lambda market: market_order(market, 0, SELL, 14)})
    assert run.table("round_trips").select("side", "size", "gross", "is_closed").rows() == [
        ("buy", 10, -0.3, True),
        ("sell", 4, -0.06, False),
    ]


def test_an_order_outlives_any_number_of_later_ones():
    def churn(market):
        for _ in range(120):
            cancel(market, limit_order(market, 0, BUY, 9.00, 1))

    script = {5: buy_at(10.00, 10)} | {10 + 3 * index: churn for index in range(200)}
    run = Run([listing([*BOOK, sale(900, 10.00, 500)])], script | {1000 + 3 * index: churn for index in range(600)})
    assert run.fills == [(900, 10.00, 10, "maker")]
    assert run.result.orders == [(96_001, 0)]
    assert run.status(1) == "SENT"  # the first order has been forgotten
    assert run.status(92_000) == "CANCELLED"


def test_what_cannot_be_simulated_is_named():
    with pytest.raises(NotEnoughDataError, match="V:A has no sizes"):
        Run([listing([(0, "quote", "buy", None, 10.0, None)], depth=1)], {})
    with pytest.raises(TickloomError, match="requests in one decision"):
        Run([listing(BOOK)], {5: lambda market: [buy(1)(market) for _ in range(300)]})
