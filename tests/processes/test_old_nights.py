"""Retention of what earlier nights left in MLflow and Prefect."""

import sqlite3
from contextlib import closing

from support.home import Home

SETTINGS = "[leadlag]\ntrain_days = 2\nretrain_days = 1\n[backtest]\nlatency_multipliers = [1]\n"


def rows(path, query):
    with closing(sqlite3.connect(path)) as store:
        return store.execute(query).fetchall()


def test_the_reports_and_logs_of_earlier_nights_go_and_a_backtest_by_hand_stays(tmp_path):
    home = Home(tmp_path / "home", SETTINGS)
    prefect = home.path / "prefect" / "prefect.db"

    def night(days):
        home.ok("simulate", "--feed", "venues", "--symbols", 1, "--events", 4000, "--days", days)
        assert home.spawn("run", "--study", "leadlag").code == 0

    def runs():
        query = "SELECT run_uuid FROM tags WHERE key = 'kind' AND value IN ('report', 'backtest', 'variant')"
        return {run_id for (run_id,) in rows(home.path / "mlflow" / "mlflow.db", query)}

    night(3)
    of_first_night = runs()
    ((first_flow_run,),) = rows(prefect, "SELECT id FROM flow_run")
    home.ok("backtest", "leadlag", "--latency", "2")
    by_hand = runs() - of_first_night
    home.configure(f"{SETTINGS}[retention]\nreports = 1\nrun_logs = 1")
    night(4)

    assert by_hand
    assert by_hand <= runs()
    assert len(runs() - by_hand - of_first_night) == len(of_first_night) > 2
    assert not runs() & of_first_night
    assert not [path for path in (home.path / "mlflow").rglob("*") if path.name in of_first_night]
    assert len(list((home.path / "mlflow").rglob("report.html"))) == 1
    assert (home.path / "reports" / "report.html").exists()
    ((last_flow_run,),) = rows(prefect, "SELECT id FROM flow_run")
    assert last_flow_run != first_flow_run
    for table in ("task_run", "log", "artifact"):
        assert rows(prefect, f"SELECT DISTINCT flow_run_id FROM {table}") == [(last_flow_run,)], table
