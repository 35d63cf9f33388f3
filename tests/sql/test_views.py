import polars as pl
import pytest

from support.files import MOEX_ROWS, moex_file
from support.home import Home

PROMISED = {
    "events": "seq ts action side order_id price size",
    "quotes": "seq ts bid bid_size ask ask_size",
    "trades": "seq ts price size aggressor",
    "books": "seq ts bid_px_1 bid_sz_1 ask_px_1 ask_sz_1",
    "quality": "check_name count",
    "features_spoofing": "ts qs imb_0",
    "predictions_spoofing": "ts side label rtsp trained_until model_version",
}


@pytest.mark.parametrize("view", PROMISED)
def test_views_have_the_same_promised_columns_empty_or_not(home, raw, view):
    def described():
        return [(row["column_name"], row["column_type"]) for row in home.ok("sql", f"DESCRIBE {view}")]

    empty = described()
    home.load(moex_file(raw))
    promised = ["venue", "symbol", "date", *PROMISED[view].split()]
    assert described() == empty
    assert [name for name, _ in empty[: len(promised)]] == promised
    assert dict(empty).get("ts", "TIMESTAMP_NS") == "TIMESTAMP_NS"


def test_a_workspace_path_stays_text(tmp_path, raw):
    home = Home(tmp_path / "it's [a] *path* {x} date=1")
    home.load(moex_file(raw))
    assert home.rows("SELECT date::VARCHAR, count(*) FROM quotes GROUP BY ALL") == [("2019-01-15", 4)]


def test_formats_keep_nanoseconds_nulls_and_repeated_names(home):
    query = "SELECT '2020-01-01 00:00:00.000000001'::TIMESTAMP_NS AS ts, NULL AS a, 'nan'::DOUBLE AS b, 1.50 AS b"
    assert home.ok("sql", query) == [{"ts": "2020-01-01 00:00:00.000000001", "a": None, "b": None, "b_4": 1.5}]
    assert home.call("sql", query, "--format", "csv").out == "ts,a,b,b\n2020-01-01 00:00:00.000000001,,nan,1.50\n"
    assert home.call("sql", query).out.splitlines()[2] == "2020-01-01 00:00:00.000000001  NULL  nan  1.50"
    assert home.ok("sql", "FROM trades") == []


def test_a_long_table_says_that_it_is_cut_and_files_are_whole(home, tmp_path):
    assert "(first 200 rows" in home.call("sql", "FROM range(500)").out
    for name, read in (("a.csv", pl.read_csv), ("a.json", pl.read_json), ("a.parquet", pl.read_parquet)):
        assert home.call("sql", "FROM range(500)", "--out", tmp_path / name).code == 0
        assert read(tmp_path / name)["range"].to_list() == list(range(500))


def test_a_formula_stays_text_in_csv(home, raw):
    home.load(moex_file(raw, [MOEX_ROWS[0].replace("ABC", "=1+1").replace("99.5", "-2")]))
    assert home.call("sql", "SELECT symbol, bid FROM quotes", "--format", "csv").out == "symbol,bid\n'=1+1,-2.0\n"
    assert home.ok("sql", "SELECT symbol FROM quotes") == [{"symbol": "=1+1"}]


def test_a_wrong_query_fails_plainly_and_keeps_the_old_file(home, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    result = home.call("sql", "SELECT error('no good') FROM range(3)", "--out", tmp_path / "out.csv")
    assert result.code == 1
    assert "no good" in result.err
    assert "unexpected" not in result.err
    assert (tmp_path / "out.csv").read_text() == "old"


def test_a_query_may_come_on_standard_input(home):
    assert home.spawn("sql", "--format", "json", input="SET threads = 1; SELECT 2 AS two;").json == [{"two": 2}]


def test_folders_above_the_workspace_are_not_taken_for_columns(tmp_path, raw):
    moex_file(raw, [row.replace("ABC", "A/B=1+ %") for row in MOEX_ROWS])
    plain = Home(tmp_path / "plain")
    under = Home(tmp_path / "venue=x" / "date=y" / "side=z" / "home")
    for home in (plain, under):
        home.load(raw)
    assert under.rows("SELECT DISTINCT venue, symbol FROM quotes") == [("MOEX", "A/B=1+ %")]
    for view in ("events", "books", "trades", "features_spoofing"):
        assert under.frame(f"FROM {view}").equals(plain.frame(f"FROM {view}"))
