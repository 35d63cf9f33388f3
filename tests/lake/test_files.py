"""Reading many of the lake's files, and not reading them twice."""

import datetime
import json
import os

import polars as pl
import pytest

from support.files import moex_file
from tickloom.lake import files
from tickloom.lake.files import read_footer, scan_frames, write_frame
from tickloom.lake.known_footers import remembering_footers
from tickloom.tables.stored import events_settled, stored_partitions
from tickloom.workspace import Workspace

ROWS = pl.DataFrame({"x": [1]})


@pytest.fixture
def night(tmp_path, monkeypatch):
    """Read some tables' footers as a night does, and return them with the names of the files that it opened."""
    opened = []
    open_parquet = files.open_parquet
    monkeypatch.setattr(files, "open_parquet", lambda path: opened.append(path.name) or open_parquet(path))

    def read(*names):
        opened.clear()
        with remembering_footers(tmp_path / "known.json"):
            return [read_footer(tmp_path / name) for name in names], list(opened)

    write_frame(tmp_path / "a", ROWS, {"made": 1})
    write_frame(tmp_path / "b", ROWS, {"made": 2})
    assert read("a", "b") == ([{"made": 1}, {"made": 2}], ["a", "b"])
    return read


def test_the_next_night_opens_only_a_replaced_file_even_of_the_same_size_and_time(tmp_path, night):
    before = (tmp_path / "b").stat()
    write_frame(tmp_path / "b", ROWS, {"made": 3})
    os.utime(tmp_path / "b", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (tmp_path / "b").stat().st_size == before.st_size
    assert night("a", "b") == ([{"made": 1}, {"made": 3}], ["b"])
    assert night("a", "b") == ([{"made": 1}, {"made": 3}], [])


def test_a_removed_or_damaged_file_has_no_footer_and_is_forgotten(tmp_path, night):
    (tmp_path / "a").unlink()
    (tmp_path / "b").write_text("half a file")
    assert night("a", "b")[0] == [None, None]
    assert json.loads((tmp_path / "known.json").read_text()) == {}


@pytest.mark.parametrize("damage", [b"", b'{"cut', b"7", b"[1]", b"\xff\x00"])
def test_damage_to_the_known_footers_costs_one_reading(tmp_path, night, damage):
    (tmp_path / "known.json").write_bytes(damage)
    assert night("a", "b") == ([{"made": 1}, {"made": 2}], ["a", "b"])
    assert night("a", "b")[1] == []


@pytest.mark.parametrize("folder", ["plain", "x=9", "a [b]*? %20 é'"])
def test_files_are_scanned_in_the_order_given_each_with_its_value(tmp_path, folder):
    dates = [datetime.date(2024, 1, day) for day in (3, 1, 2)]
    paths = [tmp_path / folder / str(date) for date in dates]
    for path, values in zip(paths, ([1, 2], [], [3]), strict=True):
        write_frame(path, pl.DataFrame({"x": values}, {"x": pl.Int64}), {})
    rows = scan_frames(dict(zip(paths, dates, strict=True)), "date").collect()
    assert rows.rows() == [(1, dates[0]), (2, dates[0]), (3, dates[2])]
    assert scan_frames({paths[1]: dates[1]}, "date").collect().schema == {"x": pl.Int64, "date": pl.Date}


def test_a_night_keeps_its_first_sound_survey_and_no_longer(home, raw):
    home.ok("ingest", moex_file(raw))
    workspace = Workspace.open(home.path)
    (events,) = workspace.lake.glob("events/**/*.parquet")
    whole = events.read_bytes()
    with events_settled():
        events.write_bytes(b"")
        assert stored_partitions(workspace) == []
        events.write_bytes(whole)
        (first,) = stored_partitions(workspace)
        assert stored_partitions(workspace)[0] is first
    events.unlink()
    assert stored_partitions(workspace) == []
