"""The installed command, with a real Prefect server and Dask cluster."""

import base64
import json
import os
import re
import sqlite3
from contextlib import closing
from itertools import pairwise
from types import SimpleNamespace

import pytest

from support.desk import served
from support.files import MOEX_ROWS, moex_file
from support.markets import simulated_home
from support.studies import place_of, write_study

HOSTILE = "<script>alert(1)</script>$x^$"


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """A first night with one bad file and one bad study among good ones, and a second with nothing new."""
    folder = tmp_path_factory.mktemp("nightly")
    home, raw = simulated_home(folder, feed="moex", workers=2)
    moex_file(raw, [row.replace("ABC", HOSTILE) for row in MOEX_ROWS])
    (raw / "<i>notes.csv").write_text("name,age\nx,3\n")
    leak = 'leak = feature(lambda day: day.quotes.select("ts", x=pl.len()))\nstudy = study_of("leaky", features=[leak])'
    leaky = write_study(home.path / "studies", leak, "leaky.py")
    write_study(home.path / "studies", 'study = study_of(instruments=["*:SIM_A"])')
    outside = folder / "outside"
    outside.mkdir()
    options = {"cwd": outside, "env": os.environ | {"HOME": str(outside)}}
    first = home.spawn("run", raw, **options)
    report = (home.path / "reports" / "report.html").read_text()
    lake = home.lake_contents()
    (raw / "<i>notes.csv").unlink()
    second = home.spawn("run", raw, "--study", "spoofing", "--format", "json", **options)
    return SimpleNamespace(
        home=home, first=first, second=second, report=report, lake=lake, outside=outside, leaky=leaky
    )


def test_a_bad_file_fails_the_run_and_the_rest_is_done(nights):
    assert nights.first.code == 1
    assert "notes.csv: line 1: not a known format" in nights.first.err
    assert "simulated data, simulator's truth: registered, models:/spoofing-SIM_MOEX-simulator/1" in nights.first.out
    assert "MOEX, real data, rule labels (a proxy): skipped, it has no events in the venue's hours" in nights.first.out


def test_a_study_that_looks_ahead_stops_no_other(nights):
    assert f"{place_of(nights.leaky, 'leak = ')} the feature <lambda> looks ahead" in nights.first.err
    assert "registered, models:/mine-SIM_MOEX/1" in nights.first.out


def test_the_libraries_are_quiet_and_write_only_in_the_workspace(nights):
    assert not re.search("Traceback|INFO|WARN|Warning|ERROR", nights.first.err + nights.second.err)
    assert list(nights.outside.iterdir()) == []


def test_a_second_run_rebuilds_and_retrains_nothing(nights):
    result = nights.second.json
    assert nights.second.code == 0
    assert result["ingest"]["files"] == []
    assert result["build"]["built"] == []
    assert [model["status"] for model in result["spoofing"]["models"]] == ["skipped", "unchanged"]
    assert nights.home.lake_contents() == nights.lake
    with closing(sqlite3.connect(nights.home.path / "mlflow" / "mlflow.db")) as store:
        trainings = store.execute("SELECT count(*) FROM tags WHERE key = 'kind' AND value = 'training'").fetchone()
        assert trainings == store.execute("SELECT count(*) FROM model_versions").fetchone() == (3,)


def prefect_rows(nights, query):
    with closing(sqlite3.connect(nights.home.path / "prefect" / "prefect.db")) as store:
        return store.execute(query).fetchall()


def first_tasks(nights, columns):
    first_run = "SELECT id FROM flow_run ORDER BY created LIMIT 1"
    return prefect_rows(nights, f"SELECT {columns} FROM task_run WHERE flow_run_id = ({first_run})")


def test_prefect_recorded_both_runs_by_date_and_the_stages_that_failed(nights):
    runs = prefect_rows(nights, "SELECT name, date(expected_start_time), state_type FROM flow_run ORDER BY created")
    assert [state for _, _, state in runs] == ["FAILED", "COMPLETED"]
    assert all(name.startswith(f"night {date}") for name, date, _ in runs)
    states = dict(first_tasks(nights, "name, state_type"))
    assert {name for name, state in states.items() if state != "COMPLETED"} == {"ingest", "build features: leaky"}
    assert "walk forward: leaky" not in states


def test_prefects_graph_has_the_edges_of_the_chain(nights):
    tasks = first_tasks(nights, "id, name, task_inputs")
    names = {task_id: name for task_id, name, _ in tasks}
    edges = {
        (names[source["id"]], name)
        for _, name, inputs in tasks
        for sources in json.loads(inputs).values()
        for source in sources
    }
    for study in ("spoofing", "mine"):
        steps = [f"{step}: {study}" for step in ("build features", "walk forward", "register", "promote", "score")]
        assert set(pairwise(["ingest", "build books", *steps, "report"])) <= edges
    assert not [edge for edge in edges if edge[0].endswith("spoofing") and edge[1].endswith("mine")]


def test_the_report_is_self_contained_and_says_what_its_data_is(nights):
    page = nights.report
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [base64.b64decode(address.split(",")[1]) for address in addresses if not address.startswith("#")]
    assert len(images) > 4
    assert {image[:4] for image in images} == {b"\x89PNG"}
    assert all("Simulated data" in alt for alt in re.findall(r'alt="([^"]*)"', page))
    auc = nights.second.json["spoofing"]["models"][1]["evaluation"]["forecasts"]["risk"]["roc_auc"]
    for words in (f"{auc:.3f}", "Baseline: constant", "Baseline: decayed counts", "Data quality", "not a known format"):
        assert words in page


def test_names_stay_text_in_the_report(nights):
    assert "<script" not in nights.report
    assert "<i>" not in nights.report
    assert "&lt;script&gt;alert(1)" in nights.report


def test_the_page_of_last_night_links_to_its_runs_and_says_what_is_still_failed(nights):
    with served(nights.home) as client:
        page = client.get("/night").text
    (flow_run,) = prefect_rows(nights, "SELECT id FROM flow_run ORDER BY created DESC LIMIT 1")[0]
    version = nights.home.store().get_model_version_by_alias("spoofing-SIM_MOEX-simulator", "challenger")
    assert ">completed</span></h1>" in page
    assert f"/runs/flow-run/{flow_run}" in page
    assert f"/runs/{version.run_id}" in page
    assert "looks ahead" in page.partition("Still failed")[2]
