"""What happens when files repeat, compete, complete or correct each other."""

import itertools
import json
import shutil

import pytest

from support.files import LOBSTER_ROWS, MOEX_ROWS, NO_ASK, NO_BID, lobster_pair, moex_file
from tickloom.lake import events as stored_events

TWO_LEVELS = [(message, f"{book},{NO_ASK},{NO_BID}") for message, book in LOBSTER_ROWS]
PARTITIONS = "SELECT symbol, depth, events FROM partitions ORDER BY ALL"


def test_ingesting_again_reads_nothing_and_a_copy_changes_nothing(home, raw):
    path = moex_file(raw)
    home.load(path)
    before = home.lake_contents()
    assert home.ok("ingest", path)["ingest"] == {"files": [], "unchanged": 1, "partitions": []}
    assert home.lake_contents() == before
    assert home.ok("ingest", shutil.copy(path, raw / "copy_20190115.txt"))["ingest"]["partitions"] == []
    assert home.ok("build")["build"]["built"] == []
    assert home.value("SELECT count(*) FROM events") == 6


@pytest.mark.parametrize("order", list(itertools.permutations([LOBSTER_ROWS, TWO_LEVELS])))
def test_the_deeper_file_wins_in_either_order(home, raw, order):
    notes = [home.load(*lobster_pair(raw, rows))["notes"] for rows in order][-1]
    assert home.rows(PARTITIONS) == [("XYZ", 2, 4)]
    assert "message_2.csv is used; the 4 rows of XYZ_2020-01-15_34200000_57600000_message_1.csv are kept" in notes[0]
    assert len(home.ok("status")["partitions"][0]["set_aside"]) == 1


def test_a_deep_excerpt_does_not_displace_a_whole_day(home, raw):
    lobster_pair(raw, LOBSTER_ROWS)
    lobster_pair(raw, TWO_LEVELS[:2])
    home.load(raw)
    assert home.rows(PARTITIONS) == [("XYZ", 1, 4)]


def test_a_corrected_file_replaces_all_it_gave_and_rebuilds_only_what_changed(home, raw):
    others = ["DEF,B,100004000000,8,1,5,1,,", "GHI,B,100005000000,9,1,5,1,,"]
    home.load(moex_file(raw, [*MOEX_ROWS, *others]))
    home.ok("ingest", moex_file(raw, [*MOEX_ROWS, others[0].replace(",5,", ",6,")]))
    assert [partition["symbol"] for partition in home.ok("build")["build"]["built"]] == ["DEF"]
    assert home.rows("SELECT symbol, max(bid) FROM quotes GROUP BY ALL ORDER BY ALL") == [("ABC", 99.5), ("DEF", 6)]


def test_a_correction_in_another_folder_wins_even_if_shorter(home, raw):
    home.ok("ingest", moex_file(raw / "first"))
    home.ok("ingest", moex_file(raw / "second", MOEX_ROWS[:2]))
    assert home.value("SELECT count(*) FROM events") == 2


@pytest.mark.parametrize(("first_ends", "second_starts", "repeats"), [(2, 2, 0), (5, 1, 4)])
def test_parts_of_a_day_join_and_their_overlap_is_not_doubled(
    home, raw, monkeypatch, first_ends, second_starts, repeats
):
    monkeypatch.setattr(stored_events, "BATCH_ROWS", 2)
    moex_file(raw, MOEX_ROWS[second_starts:], "a_20190115.txt", second_starts + 1)
    moex_file(raw, MOEX_ROWS[:first_ends], "b_20190115.txt")
    home.load(raw)
    assert home.rows("SELECT seq, order_id, price FROM events ORDER BY seq") == [
        (1, 1, 99.5), (2, 2, 100.25), (3, 3, 99), (4, 1, 99.5), (5, 3, 99.5), (6, 2, 100.25),
    ]  # fmt: skip
    assert home.rows("SELECT seq, bid_size, ask_size FROM quotes ORDER BY seq")[2:] == [(5, 6, 7), (6, 6, None)]
    assert home.quality() == ({"overlapping_files": 1, "overlap_rows": repeats} if repeats else {})


@pytest.mark.parametrize("first_ends", [1, 3])
def test_lobster_windows_join_with_the_vendors_book_on_every_row(home, raw, first_ends):
    lobster_pair(raw, LOBSTER_ROWS[:first_ends], window="34200000_34202000")
    lobster_pair(raw, LOBSTER_ROWS[1:], window="34201000_34204000")
    home.load(raw)
    assert home.rows("SELECT seq, bid_size, ask FROM quotes ORDER BY seq") == [
        (1, 100, None), (2, 100, 100.02), (3, 70, 100.02), (4, 70, None),
    ]  # fmt: skip


def test_a_bad_file_leaves_its_earlier_version_and_good_files_go_in(home, raw):
    path = moex_file(raw)
    home.ok("ingest", path)
    path.write_text(path.read_text()[:-12])
    home.refused(path)
    result = home.call("ingest", path, raw / "missing.csv", *lobster_pair(raw))
    assert result.code == 1
    assert f"{path}: line 7: expected 10 fields" in result.err
    assert "missing.csv: no such file or folder" in result.err
    assert home.rows("SELECT symbol, count(*) FROM events GROUP BY ALL ORDER BY ALL") == [("ABC", 6), ("XYZ", 4)]
    assert [failure["subject"] for failure in home.ok("status")["failures"]] == [str(path)]
    home.ok("ingest", moex_file(raw))
    assert home.ok("status")["failures"] == []


def test_a_damaged_partition_is_named_and_ingesting_again_repairs_it(home, raw):
    home.load(moex_file(raw))
    (stored,) = (home.path / "lake" / "events").rglob("*.parquet")
    stored.write_bytes(b"damaged")
    result = home.call("build")
    assert result.code == 1
    assert "ingest its raw file again" in result.err
    home.load(raw)
    assert home.value("SELECT count(*) FROM events") == 6


@pytest.mark.parametrize("symbol", ["BRK.B", "ADX/BTC", "NA", "0700", "../x", "..", "NULL", "a=b%20'*", "<b>"])
def test_symbols_come_back_unchanged_and_stay_in_the_workspace(home, raw, tmp_path, symbol):
    home.load(moex_file(raw, [row.replace("ABC", symbol) for row in MOEX_ROWS]), "--venue", symbol)
    assert home.rows("SELECT DISTINCT venue, symbol FROM quotes") == [(symbol, symbol)]
    assert home.ok("status")["partitions"][0]["symbol"] == symbol
    assert all(len(path.relative_to(home.path / "lake").parts) == 5 for path in tmp_path.rglob("*.parquet"))


def test_a_lake_of_a_newer_format_is_refused_by_name(home, raw):
    home.ok("ingest", moex_file(raw))
    (home.path / "lake" / "format.json").write_text(json.dumps({"version": 99}))
    for command in (["build"], ["sql", "SELECT 1"], ["ingest", raw], ["status"], ["run"]):
        result = home.call(*command)
        assert result.code == 1
        assert "the lake has format 99" in result.err


def test_an_earlier_version_ingested_again_wins_again(home, raw):
    for folder, rows in (("a", MOEX_ROWS), ("b", MOEX_ROWS[:2]), ("c", MOEX_ROWS)):
        home.ok("ingest", moex_file(raw / folder, rows))
        assert home.value("SELECT count(*) FROM events") == len(rows)


def test_windows_of_two_depths_that_overlap_a_little_are_joined(home, raw):
    lobster_pair(raw, TWO_LEVELS[:3], window="34200000_34202000")
    lobster_pair(raw, LOBSTER_ROWS[1:], window="34201000_34204000")
    home.load(raw)
    assert home.rows(PARTITIONS) == [("XYZ", 1, 4)]


def test_a_missing_hour_is_counted_and_gets_no_features(home, raw):
    for number, hour in enumerate(("10", "12")):
        rows = [f"ABC,B,{hour}00{second}000000,{hour}{second},1,99,1,," for second in ("00", "25")]
        moex_file(raw, rows, f"{number}_20190115.txt")
    home.load(raw)
    assert home.quality() == {"gap_between_files": 1}
    for view in ("features_spoofing", "books"):
        times = home.rows(f"SELECT strftime(ts, '%H:%M:%S') FROM {view} ORDER BY ts")
        assert times == [("07:00:10",), ("07:00:20",), ("09:00:10",), ("09:00:20",)]


def test_forgetting_a_file_brings_back_what_it_displaced(home, raw):
    lobster_pair(raw / "shallow")
    deep, _ = lobster_pair(raw / "deep", TWO_LEVELS)
    home.load(raw)
    shutil.rmtree(raw / "deep")
    home.ok("forget", deep)
    home.ok("build")
    assert home.rows(PARTITIONS) == [("XYZ", 1, 4)]
    home.ok("forget", raw)
    assert {path.name for path in home.lake_contents()} == {"format.json", "depths.json", "version.json"}
    assert "the lake holds nothing from it" in home.call("forget", raw).err
