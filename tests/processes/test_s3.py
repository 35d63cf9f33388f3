"""A lake and raw files on S3."""

import gzip
import shutil
import zipfile

import polars as pl

import tickloom
from support.desk import SCENARIOS, served
from support.files import lobster_pair, moex_file
from support.home import Home
from support.order_log import watched_frauds
from support.processes import contents
from tickloom.tasks.inbox import arrivals
from tickloom.workspace import Workspace


def quotes_of(folder, day, symbols):
    rows = (f"2024-01-{day:02}T15:00:00Z,X,S{symbol},{100 + day},5,200,5\n" for symbol in range(symbols))
    (folder / f"{day}.csv").write_text("time,venue,symbol,bid,bid_size,ask,ask_size\n" + "".join(rows))
    return folder / f"{day}.csv"


def test_a_querys_requests_follow_what_it_reads(home, raw, s3):
    home.configure('[services]\nlake = "s3://lake/odd [name]"')
    assert "cannot have" in home.call("status").err
    home.configure('[services]\nlake = "s3://lake/odd name"')

    def requests_for_one_day():
        before = s3.requests()
        assert home.ok("sql", "SELECT bid FROM quotes WHERE symbol = 'S0' AND date = '2024-01-02'") == [{"bid": 102}]
        return s3.requests() - before

    home.ok("ingest", quotes_of(raw, 2, 1))
    home.ok("build", "--table", "quotes")
    among_one = requests_for_one_day()
    with tickloom.connect(home.path) as connection:
        home.ok("ingest", quotes_of(raw, 3, 20))
        assert "may be stale" in home.call("sql", "FROM quotes").err
        home.ok("build", "--table", "quotes")
        assert connection.sql("SELECT count(*) FROM quotes").fetchall() == [(21,)]  # an open connection sees new days
    assert requests_for_one_day() <= among_one


def test_raw_files_on_s3_give_what_they_do_on_a_disk(tmp_path, raw, s3):
    log = moex_file(raw)
    log.with_suffix(".txt.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    lobster_pair(raw)
    with zipfile.ZipFile(raw / "it's [packed].zip", "w") as archive:
        for path in lobster_pair(tmp_path, symbol="ZIP"):
            archive.write(path, path.name)
    pl.read_csv(quotes_of(tmp_path, 2, 2)).write_parquet(raw / "quotes.parquet")
    shutil.copy(quotes_of(tmp_path, 3, 1), raw / ".hidden.csv")
    for path in raw.iterdir():
        s3.files.put_file(path, f"lake/raw/{path.name}")
    s3.files.pipe("lake/raw-too/other.csv", b"name,age\nx,3\n")
    local = Home(tmp_path / "local")
    local.ok("ingest", raw)
    home = Home(tmp_path / "home", 'settle_seconds = 0\n[services]\ninbox = "s3://lake/raw"')

    assert home.call("inspect", "s3://lake/raw/quotes.parquet").code == 0
    assert len(arrivals(Workspace.open(home.path))[0]) == 5
    assert len(home.ok("ingest", "s3://lake/raw")["ingest"]["files"]) == 4
    assert contents(home, ["events"]) == contents(local, ["events"])
    assert home.ok("ingest", "s3://lake/raw/")["ingest"]["unchanged"] == 4

    assert "s3://lake/raw-too/other.csv: line 1: not a known format" in home.refused("s3://lake/raw-too")
    assert len(home.ok("status")["failures"]) == 1
    s3.files.rm("lake/raw-too/other.csv")
    assert home.ok("status")["failures"] == []
    assert "s3://lake/nothing: no such file or folder" in home.refused("s3://lake/nothing")
    home.ok("forget", "s3://lake/raw/quotes.parquet")
    assert home.value("SELECT count(*) FROM events WHERE venue = 'X'") == 0


def test_an_alert_of_a_lake_on_s3_is_shown_judged_and_exported(tmp_path, s3):
    home, (false_order, _) = watched_frauds(tmp_path, f'{SCENARIOS}[services]\nlake = "s3://lake/desk"\n')
    key, venue, symbol, date = home.rows("SELECT alert_id, venue, symbol, date FROM alerts WHERE kind = 'spoofing'")[0]

    home.ok("verdict", key, "confirmed")
    assert home.rows("SELECT confirmed_order_ids FROM verdicts") == [([false_order],)]
    with served(home) as client:
        for address in ("/", f"/alerts/{key}", f"/alerts/{key}/case.html", "/verdicts"):
            assert client.get(address).status_code == 200, address
        ladder = client.get("/api/ladder", params={"venue": venue, "symbol": symbol, "date": str(date), "seq": 100})
        assert ladder.status_code == 200
    assert not (home.path / "lake").exists()
