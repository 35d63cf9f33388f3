"""The order of the queue, with and without what verdicts teach."""

import random

from support.desk import SECOND, a_verdict, an_alert
from tickloom.review.queue import Queue
from tickloom.verdicts.record import JudgedOrder
from tickloom.viewer.raised import as_frame

WAITING = [
    an_alert(alert_id="rare", kind="quote_stuffing", rarity=3.0),
    an_alert(alert_id="usual", kind="layering", rarity=0.1),
]


def judged(count, is_confirmed, venue="NASDAQ", seed=0):
    rng = random.Random(seed)
    verdicts = []
    for number in range(count):
        kind = rng.choice(["layering", "quote_stuffing"])
        start = (number + 10) * SECOND
        alert = an_alert(
            alert_id=str(number), venue=venue, kind=kind, rarity=rng.random(), start_ts=start, end_ts=start + SECOND
        )
        verdicts.append(a_verdict(alert, "confirmed" if is_confirmed(alert, rng) else "dismissed"))
    return verdicts


def layering_is_real(alert, rng):
    return rng.random() < (0.85 if alert.kind == "layering" else 0.15)


def first_of(verdicts):
    return Queue.of(as_frame(WAITING), verdicts).rows["alert_id"][0]


def test_enough_verdicts_raise_the_kind_that_reviewers_confirm():
    assert first_of([]) == "rare"
    assert first_of(judged(30, layering_is_real)) == "rare"
    assert first_of(judged(200, layering_is_real)) == "usual"


def test_verdicts_on_simulated_alerts_do_not_rank_real_ones():
    assert first_of(judged(200, layering_is_real, venue="SIM_NASDAQ")) == "rare"


def test_verdicts_by_a_coin_seldom_replace_the_ranking():
    queues = [Queue.of(as_frame([]), judged(150, lambda _, rng: rng.random() < 0.5, seed=seed)) for seed in range(30)]
    assert sum(queue.rankings[0].ranker is not None for queue in queues) <= 3


def episode(key, start, end):
    return an_alert(alert_id=key, kind="spoofing_risk", side="buy", start_ts=start * SECOND, end_ts=end * SECOND)


def test_an_episode_under_a_new_key_keeps_its_state_only_if_all_of_it_was_seen():
    raised = as_frame([episode("within", 20, 30), episode("beyond", 30, 50)])
    rows = Queue.of(raised, [a_verdict(episode("old", 10, 40), "dismissed")]).rows
    assert dict(rows["alert_id", "state"].rows()) == {"old": "dismissed", "within": "dismissed", "beyond": "new"}


def test_only_the_part_of_an_episode_with_a_confirmed_order_inherits_the_confirmation():
    verdict = a_verdict(episode("old", 10, 50), "confirmed", orders=[JudgedOrder(7, 30 * SECOND, "buy", True)])
    rows = Queue.of(as_frame([episode("before", 20, 30), episode("with", 30, 40)]), [verdict]).rows
    assert dict(rows["alert_id", "state"].rows()) == {"old": "confirmed", "before": "new", "with": "confirmed"}


def test_a_closed_alert_that_has_grown_keeps_its_state_and_waits_again():
    verdicts = [a_verdict(episode(key, 10, 40), "dismissed") for key in ("a same", "b shorter", "c longer")]
    raised = as_frame([episode("a same", 10, 40), episode("b shorter", 10, 20), episode("c longer", 10, 50)])
    assert Queue.of(raised, verdicts).rows["alert_id", "state", "has_grown"].rows() == [
        ("c longer", "dismissed", True),
        ("a same", "dismissed", False),
        ("b shorter", "dismissed", False),
    ]
