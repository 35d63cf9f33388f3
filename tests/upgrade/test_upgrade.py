"""A workspace that a release made, under today's code; and what later changes of the code make stale."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.desk import served
from support.home import Home
from support.markets import QUICK_STUDY

RELEASES = ["0843f8b0014c26a73ba9bbc44c3f998b9dda3650"]
ROOT = Path(__file__).parents[2]
STUDIES = {"spoofing", "anomaly", "leadlag", "crosslisted", "fix"}
SETTINGS = f"""{QUICK_STUDY}
[anomaly]
max_windows = 500
[leadlag]
train_days = 2
retrain_days = 1
[crosslisted]
select_every_days = 1
every = "10s"
[fix]
models = ["ridge", "lightgbm"]
[fix.execution]
replan_seconds = 150
lead_seconds = 30
[backtest]
fill_models = ["conservative"]
latency_multipliers = [1]
"""
MARKETS = [
    "--feed moex --symbols 1 --days 2 --events 25000",
    "--feed venues --symbols 1 --days 3 --events 8000",
    "--feed crosslisted --symbols 2 --days 4 --events 6000",
    "--feed fx --symbols 1 --days 16 --events 3000 --drift 10",
]


def snapshot(home, folder, environment=None):
    script = ROOT / "tests" / "support" / "snapshot.py"
    subprocess.run([sys.executable, script, home.path, folder], check=True, env=environment)
    return {path.stem: pl.read_parquet(path) for path in folder.glob("*.parquet")}


def judge_the_first(home):
    """Escalate the top of the queue, and return the events of each one's case by its key."""
    with served(home) as client:
        keys = re.findall(r'data-alert="(\w+)"', client.get("/").text)
        for key in keys:
            client.post(f"/api/alerts/{key}/verdicts", json={"verdict": "escalated"}).raise_for_status()
        return {key: client.get(f"/alerts/{key}/events.csv").text for key in keys}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda commit: commit[:7])
def upgrade(request, tmp_path_factory):
    """The release runs a night. Its raw files are archived, a new day comes, and today's code runs a night."""
    folder = tmp_path_factory.mktemp("upgrade")
    archive = subprocess.run(["git", "archive", request.param], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    (folder / "release").mkdir()
    subprocess.run(["tar", "-x"], cwd=folder / "release", input=archive, check=True)
    released = os.environ | {"PYTHONPATH": str(folder / "release" / "src"), "NUMBA_CACHE_DIR": str(folder / "numba")}
    for market in MARKETS:
        Home(folder / "simulator").ok("simulate", "--out", folder / "raw", *market.split())
    home = Home(folder / "home", SETTINGS)
    for command in (["run", folder / "raw"], ["backtest", "midquote", "--name", "by-hand"]):
        result = home.spawn(*command, env=released)
        assert result.code == 0, result.err
    stored = snapshot(home, folder / "stored", released)
    assert (folder / "stored" / "code.txt").read_text().startswith(str(folder / "release"))

    shutil.rmtree(folder / "raw")
    opened = snapshot(home, folder / "opened")
    report = home.call("report")
    judged = judge_the_first(home)
    home.ok("simulate", "--out", folder / "new", *MARKETS[0].split(), "--days", 1, "--start", "2024-03-06")
    home.ok("ingest", folder / "new")
    scoring = home.call("score", "spoofing")
    scored = home.frame("FROM predictions_spoofing WHERE date = '2024-03-06'")
    named = {name: home.call("sql", name, "--format", "json") for name in ("model_decay", "top_episodes")}
    night = home.spawn("run", folder / "new", "--format", "json")
    return SimpleNamespace(
        home=home, new=folder / "new", stored=stored, opened=opened, report=report, scoring=scoring, scored=scored,
        named=named, judged=judged, night=night, after=snapshot(home, folder / "after"),
    )  # fmt: skip


def test_the_release_stored_models_and_results_of_every_study(upgrade):
    assert {name.split()[1].partition("-")[0] for name in upgrade.stored if name.startswith("model")} == STUDIES
    for view in ("predictions_spoofing", "alerts", "predictions_leadlag", "predictions_fix", "fills", "promotions"):
        assert upgrade.stored[f"view {view}"].height, view


def test_every_view_and_model_gives_what_it_gave(upgrade):
    for name, rows in upgrade.stored.items():
        assert_frame_equal(upgrade.opened[name].select(rows.columns), rows)


def test_the_report_is_written_from_the_releases_records(upgrade):
    assert upgrade.report.code == 0, upgrade.report.err


def test_the_releases_model_scores_a_new_day(upgrade):
    assert upgrade.scoring.code == 0, upgrade.scoring.err
    rows = upgrade.scored
    assert rows["model_version"].unique().to_list() == [1]
    assert rows["alert"].to_list() == (rows["rtsp"] >= 0.4).to_list()  # the release's threshold
    assert rows["risk"].to_list() == rows["probability"].to_list()


def test_named_queries_read_the_releases_predictions_beside_new_ones(upgrade):
    days = upgrade.named["model_decay"].json
    assert "2024-03-05" in [day["date"] for day in days]
    assert all(day["roc_auc"] and day["baseline_roc_auc"] for day in days)
    scores = [episode["rtsp"] for episode in upgrade.named["top_episodes"].json]
    assert len(scores) > 10
    assert scores == sorted(scores, reverse=True)


def test_a_night_needs_no_archived_file_and_loses_nothing(upgrade):
    assert upgrade.night.code == 0, upgrade.night.err
    assert stale(upgrade.home.ok("status")) == set()
    for name, rows in upgrade.stored.items():
        after = upgrade.after[name].select(rows.columns)
        if name.startswith("model"):
            assert_frame_equal(after, rows)
        elif name in ("view events", "view quotes", "view trades", "view orders", "view books", "view promotions"):
            assert rows.join(after, on=rows.columns, how="anti", nulls_equal=True).is_empty(), name
        else:
            assert after.height or not rows.height, name
    assert "by-hand" in upgrade.after["view backtests"]["strategy"]


def test_the_releases_alerts_can_be_judged_and_the_next_night_keeps_their_cases(upgrade):
    kinds = upgrade.home.frame("FROM verdicts")["kind"]
    assert 0 < (kinds == "spoofing_risk").sum() < len(kinds) == len(upgrade.judged)
    with served(upgrade.home) as client:
        for key, events in upgrade.judged.items():
            assert ">escalated<" in client.get(f"/alerts/{key}").text
            assert client.get(f"/alerts/{key}/events.csv").text == events


def stale(status):
    tables = {table for partition in status["partitions"] for table in partition["stale_tables"]}
    return tables | {model["study"] for model in status["models"] if model["state"] != "fresh"}


def edited(folder, edits):
    """Return the environment of a copy of today's code, with each file's old text replaced by the new."""
    shutil.copytree(Path(tickloom.__file__).parent, folder / "tickloom")
    for name, old, new in edits:
        path = folder / "tickloom" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
    return os.environ | {"PYTHONPATH": str(folder)}


def files_read(upgrade, environment):
    return upgrade.home.spawn("ingest", upgrade.new, "--format", "json", env=environment).json["ingest"]["files"]


def test_comments_layout_and_unrelated_code_make_nothing_stale(upgrade, tmp_path):
    environment = edited(
        tmp_path,
        [
            ("lake/promotions.py", "\nimport ", "\n# A comment.\nimport "),
            ("book/replay.py", "\n_STEP_ROWS = ", "\ndef unused():\n    return 1\n\n\n_STEP_ROWS = "),
            ("models/splits.py", "Select rows by", "Choose rows by"),
            ("models/splits.py", "rows.filter(_ns(", "rows.filter(\n            _ns("),
            ("feeds/vendors/lobster.py", "pl.col(", "-pl.col("),
            ("report/figures.py", "Glyph .* missing", "Glyph .*"),
        ],
    )
    assert stale(upgrade.home.spawn("status", "--format", "json", env=environment).json) == set()
    assert files_read(upgrade, environment) == []


@pytest.mark.parametrize(
    ("edit", "must", "must_not"),
    [
        (("models/splits.py", ")) < self.test_start", ")) < self.test_end"), {"spoofing", "leadlag"}, {"quotes"}),
        (("features/fix/compute.py", ".diff(", ".shift("), {"features_fix", "fix"}, {"quotes", "leadlag", "anomaly"}),
        (("book/levels.py", " + 1", " + 2"), {"quotes", "features_spoofing", *STUDIES}, set()),
    ],
)
def test_a_change_that_can_alter_a_result_makes_it_stale(upgrade, tmp_path, edit, must, must_not):
    found = stale(upgrade.home.spawn("status", "--format", "json", env=edited(tmp_path, [edit])).json)
    assert must <= found
    assert not must_not & found


def test_a_changed_reader_reads_its_files_again_and_equal_events_stay_fresh(upgrade, tmp_path):
    environment = edited(tmp_path, [("feeds/vendors/moex.py", "is over an hour before", "is an hour before")])
    assert files_read(upgrade, environment)
    assert stale(upgrade.home.ok("status")) == set()
