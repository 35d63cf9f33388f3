"""``tickloom sql`` says when a table that it reads is stale."""

from support.files import moex_file


def warnings(home, query):
    result = home.call("sql", query)
    assert result.code == 0, result.err
    return [line.removeprefix("warning: the table ") for line in result.err.splitlines()]


def test_a_table_is_stale_from_an_ingest_until_its_build(home, raw):
    home.load(moex_file(raw))
    assert warnings(home, "FROM quotes JOIN features_spoofing USING (symbol)") == []
    home.ok("ingest", moex_file(raw, name="OrderLog20190116.txt"))
    assert warnings(home, "WITH books AS (FROM events) SELECT 'trades' AS orders FROM books") == []
    assert warnings(home, "FROM quotes JOIN features_spoofing USING (symbol)") == [
        f"{table} is stale, at least for MOEX:ABC 2019-01-16; tickloom build renews it"
        for table in ("features_spoofing", "flag_history_spoofing", "quotes")
    ]
    home.ok("build", "--table", "quotes")
    assert warnings(home, "FROM quotes") == []
    assert [warning.split()[0] for warning in warnings(home, "FROM orders, trade_parties")] == ["orders"]


def test_only_a_setting_that_a_table_uses_makes_it_stale(home, raw):
    home.load(moex_file(raw))
    home.configure("[books]\ndepth = 3")
    assert [warning.split()[0] for warning in warnings(home, "FROM books, quotes")] == ["books"]


def test_the_warning_leaves_the_answer_alone(home, raw):
    home.ok("ingest", moex_file(raw))
    result = home.call("sql", "SELECT count(*) AS n FROM trades", "--format", "json")
    assert result.json == [{"n": 0}]
    assert "the table trades is stale" in result.err
