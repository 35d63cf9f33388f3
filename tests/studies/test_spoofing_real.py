"""The forecast on three real Nasdaq stocks, with the rule's labels."""

import pytest
from sklearn.metrics import roc_auc_score

from support.home import Home

FILES = ("AAPL_2012-06-21_1", "AMZN_2012-06-21_1", "GOOG_2012-06-21_10")
# RTSP is made cheap. Risk does not depend on it, and has its defaults.
SETTINGS = "[spoofing]\nmembers = ['ridge']\ncalibration = 'rate'"


@pytest.fixture(scope="module")
def nasdaq(data, tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("nasdaq"), SETTINGS)
    home.ok("ingest", *(data / "lobster" / f"LOBSTER_SampleFile_{name}.zip" for name in FILES))
    (home.trained,) = home.ok("train", "spoofing")["spoofing"]["models"]
    return home


def test_risk_is_ahead_of_the_decayed_counts(nasdaq):
    rows = nasdaq.frame("FROM predictions_spoofing WHERE label IS NOT NULL")
    auc = {name: roc_auc_score(rows["label"], rows[name]) for name in ("risk", "decayed_counts", "rtsp", "probability")}
    assert auc["risk"] >= 0.75
    assert auc["risk"] > auc["decayed_counts"] > 0.72
    assert auc["probability"] > auc["rtsp"] - 0.02


def test_alerts_are_few_and_far_better_than_a_guess(nasdaq):
    rows = nasdaq.frame("FROM predictions_spoofing WHERE label IS NOT NULL")
    assert rows["alert"].mean() < 0.03
    assert rows.filter("alert")["label"].mean() > 3 * rows["label"].mean()


def test_orders_are_scored_among_the_rules_candidates_and_hidden_ends_are_unknown(nasdaq):
    (counts,) = nasdaq.frame("""
        WITH candidates AS (
            SELECT outcome = 'open' AND filled = 0 AS is_hidden,
                outcome = 'cancelled' AND filled = 0 AND lifetime_ns BETWEEN 1 AND 2e9 AS is_fleeting
            FROM orders
            WHERE relative_size >= 2 AND ticks_from_best <= 5
                AND ts >= (SELECT min(ts) FROM predictions_spoofing) AND ts < '2012-06-21 19:30'
        )
        SELECT count(*) FILTER (NOT is_hidden) AS orders, count(*) FILTER (is_fleeting) AS positives,
            count(*) FILTER (is_hidden) AS hidden
        FROM candidates
    """).to_dicts()
    evaluation = nasdaq.trained["orders"]
    assert {name: evaluation[name] for name in counts} == counts
    assert counts["hidden"] > 500
    assert 0.717 < evaluation["forecasts"]["risk"]["roc_auc"] < 0.95  # among all orders the bare rule has 0.984
