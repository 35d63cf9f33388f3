"""Verdicts as the spoofing study's labels, from a scripted reviewer of simulated spoofers."""

import json
import shutil
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from support.home import Home
from support.markets import QUICK_STUDY, simulated_home
from tickloom.review.desk import Desk
from tickloom.review.judging import Decision, judge
from tickloom.venues import HOUR
from tickloom.workspace import Workspace

STUDY = f'{QUICK_STUDY}members = ["ridge"]\nalerts_per_day = 60\n'
PREDICTIONS = "FROM predictions_spoofing WHERE date = '2024-03-07' ORDER BY symbol, ts, side"


def review(home, keys, spoofs, delay, is_honest=True):
    """Confirm the spoofers' orders, some time after each alert's day."""
    desk = Desk(Workspace.open(home.path))
    for key in keys:
        case = desk.case(key)
        place = case.alert.symbol, case.alert.date
        orders = [order for order in case.involved.orders["order_id"] if is_honest and (*place, order) in spoofs]
        at = case.market.info.last_ts + delay
        judge(desk.workspace, case, Decision("confirmed" if orders else "dismissed", "", "script", orders or None, at))


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    """The truth fills the queue, two days' episodes are judged each evening, and then verdicts are the labels."""
    home, raw = simulated_home(tmp_path_factory.mktemp("taught"), days=4, symbols=3, feed="moex")
    home.configure(STUDY.replace("history_days = 2", "history_days = 1"))
    home.ok("ingest", raw)
    home.ok("train", "spoofing")
    truth = home.frame(PREDICTIONS)["label"]
    spoofs = set(home.rows("SELECT symbol, date, order_id FROM labels_spoofing WHERE source = 'simulator'"))
    keys = home.frame("FROM episodes_spoofing WHERE date < '2024-03-07'")["alert_id"]
    review(home, keys, spoofs, HOUR)
    home.configure(f'{STUDY}labels = "verdicts"\n')
    trained = home.call("train", "spoofing")
    assert trained.code == 0, trained.err
    return SimpleNamespace(home=home, truth=truth, spoofs=spoofs, keys=keys, rows=home.frame(PREDICTIONS))


def test_confirmed_orders_are_labels_known_from_their_verdicts(taught):
    labels = taught.home.rows("SELECT symbol, date, order_id, known_ts FROM labels_spoofing WHERE source = 'verdicts'")
    confirmed = taught.home.rows("SELECT symbol, date, unnest(confirmed_order_ids), decided_ts FROM verdicts")
    assert len(labels) > 30
    assert sorted(labels) == sorted(confirmed)


def test_a_day_that_nobody_reviewed_has_a_forecast_and_no_label(taught):
    assert taught.rows["label"].is_null().all()
    assert taught.rows["model_name"].unique().to_list() == ["spoofing-SIM_MOEX-verdicts"]
    assert roc_auc_score(taught.truth, taught.rows["risk"]) > 0.6


def test_the_report_and_the_queries_take_days_without_labels(taught):
    for command in (["report"], ["score", "spoofing"], ["status"], ["sql", "model_decay"], ["sql", "top_episodes"]):
        taught.home.ok(*command)
    assert "reviewers confirmed" in (taught.home.path / "reports" / "report.html").read_text()


def test_a_comparison_is_of_the_latest_reviewed_day_and_is_blind_to_later_changes_of_mind(taught, tmp_path):
    home = Home(shutil.copytree(taught.home.path, tmp_path / "copy"), f'{STUDY}labels = "verdicts"\n')

    def compared():
        home.ok("compare", "spoofing", "--model", "ridge")
        (path,) = home.path.rglob("comparisons/**/*.json")
        stored = json.loads(path.read_text())
        return stored["days"], [row["roc_auc"] for row in stored["rows"]]

    before = compared()
    assert before[0] == ["2024-03-06"]
    earlier = home.frame("FROM verdicts WHERE date = '2024-03-05'")["alert_id"]
    review(home, earlier[::2], taught.spoofs, 72 * HOUR, is_honest=False)
    assert compared() == before


def test_verdicts_made_after_a_day_do_not_change_its_forecast(taught):
    review(taught.home, taught.keys[::2], taught.spoofs, 72 * HOUR, is_honest=False)
    before = taught.home.value("SELECT count(*) FROM labels_spoofing WHERE source = 'verdicts'")
    taught.home.ok("train", "spoofing")
    assert taught.home.value("SELECT count(*) FROM labels_spoofing WHERE source = 'verdicts'") < before
    forecast = pl.col("risk", "alert", "decayed_counts", "recent_rate")
    assert_frame_equal(taught.home.frame(PREDICTIONS).select(forecast), taught.rows.select(forecast))


def test_with_too_few_verdicts_the_study_says_what_it_lacks(tmp_path):
    home, raw = simulated_home(tmp_path, days=1, symbols=1, settings=f'{STUDY}labels = "verdicts"\n')
    home.ok("ingest", raw)
    result = home.call("train", "spoofing")
    assert "give 0 positive and 0 negative rows" in result.out + result.err
