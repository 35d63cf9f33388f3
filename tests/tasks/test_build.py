from functools import partial, wraps

import pytest

from support.files import MOEX_ROWS, lobster_pair, moex_file
from support.home import Home
from support.processes import contents, simulate_day
from tickloom.errors import TickloomError
from tickloom.faults import Failure
from tickloom.lake import atomic
from tickloom.tables.market import Market
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def rebuilt_tables(home, *arguments):
    before = home.lake_contents()
    home.ok("build", *arguments)
    after = home.lake_contents()
    changed = [path for path in after if path.suffix == ".parquet" and after[path] != before.get(path)]
    return {path.relative_to(home.path / "lake").parts[0] for path in changed}


def test_only_what_depends_on_a_change_is_rebuilt(home, raw):
    home.load(moex_file(raw))
    assert rebuilt_tables(home) == set()
    home.configure("[spoofing]\nband_ticks = 3")
    assert home.ok("status")["partitions"][0]["stale_tables"] == ["features_spoofing"]
    assert rebuilt_tables(home) == {"features_spoofing"}
    next((home.path / "lake" / "books").rglob("*.parquet")).write_bytes(b"cut")
    assert rebuilt_tables(home) == {"books"}


def test_books_asked_for_once_stay_and_may_differ_in_depth(home, raw):
    home.load(moex_file(raw))
    assert rebuilt_tables(home, "--depth", 12, "--every", "event") == {"books"}
    assert rebuilt_tables(home, "--depth", 12, "--every", "event") == set()
    home.load(*lobster_pair(raw))
    assert home.rows("SELECT seq, bid_sz_1, ask_px_12 FROM books ORDER BY seq") == [
        (1, 10, None), (2, 10, None), (5, 6, None), (6, 6, None),
    ]  # fmt: skip
    home.ok("build", "--every", "1s")
    assert home.rows("SELECT bid_sz_1, ask_sz_1 FROM books WHERE symbol = 'ABC' ORDER BY ts") == [
        (10, None),
        (10, 7),
        (6, 7),
    ]


def test_one_failing_partition_does_not_stop_the_others(home, raw, monkeypatch):
    home.ok("ingest", moex_file(raw), *lobster_pair(raw))
    build = Market.build

    @wraps(build)  # under another name it would count as other code
    def fail_on_abc(self, target, footer):
        if target.partition.symbol == "ABC":
            raise OSError("disk trouble")
        build(self, target, footer)

    with monkeypatch.context() as patch:
        patch.setattr(Market, "build", fail_on_abc)
        result = home.call("build")
    assert result.code == 1
    assert "MOEX:ABC 2019-01-15: disk trouble" in result.err
    assert [partition["state"] for partition in home.ok("status")["partitions"]] == ["failed", "fresh"]
    home.ok("build")
    assert home.ok("status")["failures"] == []


def test_a_build_that_stops_after_any_file_shows_no_half_of_a_day(home, raw, monkeypatch):
    home.ok("ingest", simulate_day(home, raw, "2024-03-07"))
    shown = set()
    move = atomic.move

    def move_and_look(source, target):
        move(source, target)
        if "_spoofing" in str(target.relative_to(home.path)):
            shown.update(contents(home, ["features_spoofing"])["features_spoofing"])

    monkeypatch.setattr(atomic, "move", move_and_look)
    home.ok("build", "--study", "spoofing")
    assert home.value("SELECT count(history_flagged_buy_10s) FROM features_spoofing") > 0
    assert shown == contents(home, ["features_spoofing"])["features_spoofing"]


def test_dask_workers_give_the_tables_of_one_process(home, raw, tmp_path):
    moex_file(raw, [*MOEX_ROWS, *(row.replace("ABC", "DEF").replace("10000", "10001", 1) for row in MOEX_ROWS)])
    lobster_pair(raw)
    parallel = Home(tmp_path / "parallel", workers=2)
    for each in (home, parallel):
        each.load(raw)
    for view in ("events", "quotes", "trades", "orders", "quality"):
        assert parallel.rows(f"FROM {view} ORDER BY ALL") == home.rows(f"FROM {view} ORDER BY ALL") != []


def test_a_job_that_raises_becomes_a_failure(home):
    results = Workers(Workspace.open(home.path)).map("Dividing", [partial(divmod, 7, 2), partial(divmod, 1, 0)])
    assert results[0] == (3, 1)
    assert isinstance(results[1], Failure)
    assert "ZeroDivisionError" in results[1].message


def test_a_second_writer_is_refused(home, raw):
    with Workspace.open(home.path).writing():
        result = home.spawn("ingest", moex_file(raw))
    assert result.code == 1
    assert "another tickloom command is writing here" in result.err


def test_a_workspace_must_be_a_folder(raw):
    with pytest.raises(TickloomError, match="must be a folder"):
        Workspace.open(moex_file(raw))


def test_one_table_can_be_built_with_only_what_it_needs(home, raw):
    home.ok("ingest", moex_file(raw))
    assert rebuilt_tables(home, "--table", "quotes") == {"quotes", "trades", "quality", "partitions", "sessions"}
    assert rebuilt_tables(home, "--table", "labels_spoofing") >= {"labels_spoofing", "orders"}
    assert rebuilt_tables(home) == {"books", "features_spoofing", "features_anomaly", "patterns", "participant_days"}
    assert "did you mean 'quotes'?" in home.call("build", "--table", "quote").err
