import re

import duckdb
import pytest
from sklearn.metrics import roc_auc_score

from support.files import MOEX_ROWS, moex_file
from support.markets import simulated_home
from tickloom.sql.named import named_queries

VALUES = {"symbol": "SIM_A", "date": "2024-03-05", "at": "2024-03-05 15:00:05"}


def ask(home, name):
    wanted = set(re.findall(r"\$(\w+)", named_queries()[name]))
    return home.ok("sql", name, *(part for key in wanted for part in ("--set", f"{key}={VALUES[key]}")))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    settings = '[spoofing]\nretrain_minutes = 60\ntrim_minutes = 135\nmembers = ["ridge"]\n'
    home, raw = simulated_home(tmp_path_factory.mktemp("queries"), days=2, settings=settings)
    home.load(raw)
    home.ok("train", "spoofing")
    home.ok("train", "anomaly")
    home.ok("verdict", home.value("SELECT min(alert_id) FROM episodes_spoofing"), "dismissed")
    home.ok("report")
    return home


@pytest.mark.parametrize("name", named_queries())
def test_each_query_runs_on_an_empty_workspace_and_on_a_full_one(home, trained, name):
    assert ask(home, name) == []
    assert bool(ask(trained, name)) == (name != "profit_by_day")


def test_the_queries_give_what_the_tables_say(trained):
    rows = trained.frame("FROM predictions_spoofing WHERE label NOTNULL")
    (decay,) = ask(trained, "model_decay")
    assert decay["roc_auc"] == pytest.approx(roc_auc_score(rows["label"], rows["risk"]))
    assert decay["baseline_roc_auc"] == pytest.approx(roc_auc_score(rows["label"], rows["decayed_counts"]))
    top = (
        "SELECT bid, ask_size FROM quotes WHERE symbol = 'SIM_A' AND ts < '2024-03-05 15:00' ORDER BY ts DESC, seq DESC"
    )
    book = ask(trained, "book_at")
    bid, ask_size = trained.rows(top)[0]
    assert book[0]["bid"] == bid
    assert book[0]["ask_size"] == ask_size
    assert [row["level"] for row in book[:3]] == [1, 2, 3]
    known = [row for row in ask(trained, "features_at_trades") if row["features_ts"]]
    for row in known[:100]:
        assert row["features_ts"] <= row["ts"]
        assert row["ts"][:18] == row["features_ts"][:18]


def test_order_to_trade_by_hand_and_a_value_stays_text(home, raw):
    hostile = "x'; DROP VIEW books; --"
    home.load(moex_file(raw, [row.replace("ABC", hostile) for row in MOEX_ROWS]))
    (row,) = ask(home, "order_to_trade")
    assert row["symbol"] == hostile
    assert row["orders"] == sum(line.split(",")[4] == "1" for line in MOEX_ROWS)
    trades = home.ok("sql", "features_at_trades", "--set", f"symbol={hostile}", "--set", "date=2019-01-15")
    assert len(trades) == row["trades"]
    assert row["trades"] > 0
    assert "takes --set at=... --set symbol=..." in home.call("sql", "book_at").err


def test_every_view_and_column_has_a_meaning(home):
    listed = home.ok("sql", "--list")
    assert all(row["meaning"] for row in listed)
    assert home.rows("SELECT table_name, column_name FROM duckdb_columns() WHERE comment = ''") == []
    assert home.ok("sql", "--describe", "trades")[7] == {
        "name": "aggressor",
        "type": "VARCHAR",
        "meaning": "The side that took liquidity, if known",
    }
    assert "did you mean 'trades'?" in home.call("sql", "--describe", "trade").err


def test_plain_duckdb_has_the_same_views(trained):
    plain = duckdb.connect()
    plain.execute((trained.path / "views.sql").read_text())
    assert plain.sql("SHOW TABLES").fetchall() == trained.rows("SHOW TABLES")
    flag_count = trained.rows("SELECT count(*) FROM flags")
    assert plain.sql("SELECT count(*) FROM flags").fetchall() == flag_count
    assert flag_count != [(0,)]


@pytest.mark.parametrize("view", ["events", "quotes", "books", "features_spoofing"])
def test_a_filter_on_symbol_and_date_reads_only_those_files(trained, view):
    query = f"SELECT max(ts), count(*) FROM {view} WHERE symbol = 'SIM_A' AND date = '2024-03-05'"
    other = next((trained.path / "lake" / view).glob("*/symbol=SIM_B/date=2024-03-05/data.parquet"))
    expected = trained.ok("sql", query)
    hidden = other.rename(other.with_name("kept"))
    other.write_text("not Parquet")
    try:
        assert trained.ok("sql", query) == expected
    finally:
        hidden.replace(other)
