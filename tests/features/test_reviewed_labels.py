"""What a verdict says about the ticks and the orders around it."""

from dataclasses import replace

import polars as pl

from support.desk import SECOND, a_verdict, an_alert
from tickloom.features.spoofing.reviewed import reviewed_orders, reviewed_ticks
from tickloom.verdicts.record import JudgedOrder, made_before

EPISODE = an_alert(kind="spoofing_risk", side="buy", start_ts=100 * SECOND, end_ts=120 * SECOND)
FALSE_ORDER = JudgedOrder(7, 113 * SECOND, "buy", True)


def ticks(verdicts, look_alikes=()):
    alike = pl.DataFrame(look_alikes, {"order_id": pl.UInt64, "ts": pl.Int64, "side": pl.String}, orient="row")
    rows = reviewed_ticks(verdicts, alike).cast({"ts": pl.Int64, "known_ts": pl.Int64}).rows()
    return {(ts // SECOND, side): (label, known) for ts, side, label, known in rows}


def test_only_the_reviewed_ticks_get_a_label_which_is_known_from_the_verdict():
    assert ticks([a_verdict(EPISODE, "confirmed", 999, [FALSE_ORDER])]) == {
        (100, "buy"): (0, 999),
        (100, "sell"): (0, 999),
        (110, "buy"): (1, 999),
        (110, "sell"): (0, 999),
    }


def test_a_tick_with_a_suspect_order_that_nobody_judged_is_unknown():
    found = ticks([a_verdict(EPISODE, "dismissed")], [(8, 101 * SECOND, "sell")])
    assert set(found) == {(100, "buy"), (110, "buy"), (110, "sell")}


def test_an_escalation_a_confirmation_of_no_order_and_another_kind_teach_nothing():
    verdicts = [
        a_verdict(EPISODE, "escalated", orders=[FALSE_ORDER._replace(is_confirmed=False)]),
        a_verdict(EPISODE, "confirmed"),
        a_verdict(an_alert(kind="wash_trading"), "confirmed", orders=[FALSE_ORDER]),
    ]
    assert ticks(verdicts) == {}
    assert reviewed_orders(verdicts).is_empty()


def test_a_change_of_mind_counts_from_its_time():
    cleared = FALSE_ORDER._replace(is_confirmed=False)
    verdicts = [a_verdict(EPISODE, "dismissed", 900, [cleared]), a_verdict(EPISODE, "confirmed", 500, [FALSE_ORDER])]
    assert ticks(made_before(verdicts, 500)) == {}
    assert ticks(made_before(verdicts, 900))[110, "buy"] == (1, 500)
    assert ticks(verdicts)[110, "buy"] == (0, 900)


def test_a_verdict_on_an_alert_that_has_shrunk_leaves_the_rest_of_the_earlier_one():
    early = JudgedOrder(6, 103 * SECOND, "buy", True)
    cleared = early._replace(is_confirmed=False)
    alert = an_alert(kind="layering", order_ids=[6, 7])
    for whole, shrunk in [(EPISODE, replace(EPISODE, end_ts=110 * SECOND)), (alert, replace(alert, order_ids=[6]))]:
        verdicts = [
            a_verdict(whole, "confirmed", 500, [early, FALSE_ORDER]),
            a_verdict(shrunk, "dismissed", 900, [cleared]),
        ]
        assert dict(reviewed_orders(verdicts)["order_id", "label"].rows()) == {6: 0, 7: 1}
        assert ticks(verdicts)[100, "buy"] == (0, 900)
        assert ticks(verdicts)[110, "buy"] == (1, 500)
