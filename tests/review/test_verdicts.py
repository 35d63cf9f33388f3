"""Verdicts are kept whole, and with their evidence, whatever happens to the workspace."""

import csv
import io
import json
import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import polars as pl
import pytest
from scipy.stats import binomtest

from support.desk import SCENARIOS, SECOND, a_verdict, an_alert, served
from support.order_log import ODD_NAME, ns
from tickloom.review.desk import Desk
from tickloom.verdicts.store import append
from tickloom.workspace import Workspace

ODD_NOTE = "=1+1, 'quoted'; \"twice\"\n<script>alert(1)</script>\t%s {0} \\ 撤单 🙂 \x00"


def decisions(home):
    return sorted((home.path / "verdicts" / "decisions").glob("*.json"))


def test_every_decision_is_a_row_and_no_file_changes(desk, frauds):
    before = time.time_ns()
    desk.ok("verdict", frauds.spoof, "escalated", "--note", ODD_NOTE, "--reviewer", ODD_NAME)
    (first,) = decisions(desk)
    written = first.read_bytes()
    desk.ok("verdict", frauds.spoof, "confirmed", "--reviewer", "second")
    rows = desk.rows("SELECT alert_id, verdict, note, reviewer, confirmed_order_ids FROM verdicts ORDER BY decided_ts")
    assert rows == [
        (frauds.spoof, "escalated", ODD_NOTE, ODD_NAME, []),
        (frauds.spoof, "confirmed", "", "second", [frauds.false_order]),
    ]
    assert before < desk.value("SELECT min(epoch_ns(decided_ts)) FROM verdicts") < time.time_ns()
    assert first.read_bytes() == written


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["confirmed", "--order", 7], "order 7 is not among"),
        (["dismissed", "--order", 7], "only to confirm"),
        (["confirmed", "--reviewer", " "], "needs the reviewer's name"),
        (["confirmed", "--note", "x" * 20_001], "the limit is 20,000"),
        (["confirmed", "--note", "a\udcff"], "not valid text at character 2"),
        (["confirmed", "--at", "2024-03-04 15:00"], "between the alert's end"),
        (["confirmed", "--at", "2099-01-01 00:00"], "between the alert's end"),
        (["guilty"], "invalid choice"),
    ],
)
def test_a_bad_verdict_is_refused_and_leaves_nothing(desk, frauds, arguments, message):
    result = desk.call("verdict", frauds.spoof, *arguments)
    assert result.code == 2
    assert message in result.err
    assert not (desk.path / "verdicts").exists()


def test_an_unknown_key_is_refused(desk):
    result = desk.call("verdict", "../nothing", "confirmed")
    assert result.code == 1
    assert "no alert has the key '../nothing'" in result.err


def test_the_evidence_and_then_the_verdict_are_on_the_disk_before_it_is_acknowledged(desk, frauds):
    synced = []
    with mock.patch("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino)):
        desk.ok("verdict", frauds.spoof, "confirmed")
    stored = [desk.path / "verdicts", *(desk.path / "verdicts").rglob("*")]
    assert {path.stat().st_ino for path in stored} <= set(synced)
    evidence = [synced.index(path.stat().st_ino) for path in stored if path.suffix == ".parquet"]
    assert len(evidence) == 3
    assert max(evidence) < synced.index(decisions(desk)[0].stat().st_ino)


def test_a_full_disk_is_no_acknowledgement(desk, client, frauds):
    with mock.patch("os.fsync", side_effect=OSError(28, "No space left on device")):
        answer = client.post(f"/api/alerts/{frauds.spoof}/verdicts", json={"verdict": "confirmed"})
    assert answer.status_code == 500
    assert "No space left" in answer.json()["error"]
    assert desk.rows("FROM verdicts") == []


def test_two_servers_take_verdicts_on_one_alert_at_once(desk, client, frauds):
    with served(desk) as other, ThreadPoolExecutor(8) as pool:

        def post(number):
            body = {"verdict": "dismissed", "note": str(number)}
            return (client, other)[number % 2].post(f"/api/alerts/{frauds.spoof}/verdicts", json=body).status_code

        assert list(pool.map(post, range(24))) == [201] * 24
    assert desk.value("SELECT list(note::INT ORDER BY note::INT) FROM verdicts").to_list() == list(range(24))


def test_an_alert_keeps_its_state_through_retraining_and_its_verdict_when_it_is_raised_no_more(desk, client, frauds):
    lowest, highest = desk.rows("SELECT min_by(alert_id, score), max_by(alert_id, score) FROM alerts")[0]
    for key in (lowest, highest):
        desk.ok("verdict", key, "confirmed", "--note", f"on {key}")
    desk.configure(f"{SCENARIOS}alerts_per_day = 1\n")
    desk.ok("train", "anomaly")
    assert desk.rows("SELECT alert_id FROM alerts") == [(highest,)]
    queue = client.get("/", params={"state": "confirmed"}).text
    assert highest in queue
    assert lowest in queue
    page = client.get(f"/alerts/{lowest}").text
    assert "no longer raises this alert" in page
    assert f"on {lowest}" in page


def test_the_evidence_outlasts_the_lake(desk, frauds):
    def seen():
        with served(desk) as client:
            book = client.get("/api/ladder", params={"alert": frauds.spoof, "at": ns(13_001)}).json()
            return book["seq"], book["bids"], book["asks"], client.get(f"/alerts/{frauds.spoof}/events.csv").text

    desk.ok("verdict", frauds.spoof, "confirmed")
    before = seen()
    desk.ok("forget", frauds.folder / "raw")
    assert desk.rows("FROM events") == []
    shutil.rmtree(desk.path / "lake")
    assert seen() == before
    assert float(dict(before[1])["99.97"].replace(",", "")) >= 6100 + 200  # the false order, on one from the open
    involved = [row["action"] for row in csv.DictReader(io.StringIO(before[3])) if row["is_involved"] == "true"]
    assert involved.count("add") == 2
    desk.ok("verdict", frauds.spoof, "dismissed")
    assert desk.rows("SELECT verdict FROM verdicts ORDER BY decided_ts") == [("confirmed",), ("dismissed",)]


def test_an_alert_is_not_judged_on_events_that_have_replaced_its_own(home, frauds, tmp_path):
    raw = shutil.copytree(frauds.folder / "raw", tmp_path / "raw")
    (path,) = raw.glob("*.csv")
    rows = pl.read_csv(path, infer_schema_length=None)

    def ingest(changed):
        changed.write_csv(path)
        home.ok("ingest", raw, "--mapping", frauds.folder / "firms.toml")

    home.configure(SCENARIOS)
    ingest(rows)
    home.ok("train", "anomaly")
    ingest(rows.with_columns(pl.col("time") + 3600 * SECOND))
    refused = home.call("verdict", frauds.spoof, "confirmed")
    assert refused.code == 2
    assert "the new events have none of the alert's" in refused.err
    ingest(rows[:-1])
    warned = home.call("verdict", frauds.spoof, "confirmed")
    assert warned.code == 0
    assert "ingested anew" in warned.out + warned.err
    home.ok("train", "anomaly")
    quiet = home.call("verdict", frauds.spoof, "confirmed")
    assert "ingested anew" not in quiet.out + quiet.err


def test_a_verdict_keeps_the_model_that_its_page_showed(desk, client, frauds):
    desk.ok("verdict", frauds.spoof, "escalated")
    desk.configure(f"{SCENARIOS}alerts_per_hour = 3\n")
    desk.ok("train", "anomaly")
    (key,) = re.findall(r'data-case="(\w+)"', client.get(f"/alerts/{frauds.spoof}").text)
    client.get(f"/alerts/{frauds.spoof}/events.csv")  # which opens it as it was judged
    client.post(f"/api/alerts/{frauds.spoof}/verdicts", json={"verdict": "confirmed", "case": key})
    assert desk.rows("SELECT model_version FROM verdicts ORDER BY decided_ts") == [(1,), (2,)]


def test_an_inherited_verdict_is_in_the_case_and_says_where_it_was_given(desk, client, frauds):
    alert = Desk(Workspace.open(desk.path)).case(frauds.spoof).alert
    append(Workspace.open(desk.path), a_verdict(replace(alert, alert_id="former"), "dismissed"))
    for address in (f"/alerts/{frauds.spoof}", f"/alerts/{frauds.spoof}/case.html"):
        assert "given on <code>former</code>" in client.get(address).text


def test_a_verdict_from_the_past_says_that_a_later_one_stands(desk, frauds):
    desk.ok("verdict", frauds.spoof, "confirmed", "--reviewer", "first")
    result = desk.call("verdict", frauds.spoof, "dismissed", "--at", "2024-03-06 12:00")
    assert "a later verdict stands: confirmed by first" in result.out + result.err


def test_a_damaged_verdict_is_named_and_the_others_stay_in_use(desk, client, frauds):
    desk.ok("verdict", frauds.spoof, "confirmed")
    desk.ok("verdict", frauds.keys["washer"], "dismissed")
    damaged = decisions(desk)[0]
    damaged.write_text(damaged.read_text()[:100])
    page = client.get("/verdicts").text
    assert f"{damaged.name}: this verdict is damaged" in page
    assert frauds.keys["washer"] in page
    query = desk.call("sql", "FROM verdicts")
    assert query.code == 1
    assert damaged.name in query.err


def test_a_verdict_of_a_newer_format_is_refused(desk, client, frauds):
    desk.ok("verdict", frauds.spoof, "confirmed")
    (path,) = decisions(desk)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    assert "a newer Tickloom wrote this verdict" in client.get("/").text


def test_precision_counts_each_alerts_latest_verdict_and_keeps_simulated_data_apart(home):
    made = [
        *((an_alert(alert_id=f"s{number}"), "confirmed", 1) for number in range(3)),
        (an_alert(alert_id="changed"), "confirmed", 1),
        (an_alert(alert_id="changed"), "dismissed", 2),
        (an_alert(alert_id="open"), "escalated", 1),
        (an_alert(alert_id="wash", kind="wash_trading"), "dismissed", 1),
        (an_alert(alert_id="simulated", venue="SIM_MOEX"), "escalated", 1),
    ]
    for alert, verdict, at in made:
        append(Workspace.open(home.path), a_verdict(alert, verdict, at))
    rows = home.ok("sql", "alert_precision")
    assert [(row["data"], row["kind"], row["confirmed"], row["dismissed"], row["precision"]) for row in rows] == [
        ("real", "all", 3, 2, 0.6),
        ("real", "spoofing", 3, 1, 0.75),
        ("real", "wash_trading", 0, 1, 0),
        ("simulated", "all", 0, 0, None),
        ("simulated", "spoofing", 0, 0, None),
    ]
    interval = binomtest(3, 4).proportion_ci(method="wilson")
    assert (rows[1]["low"], rows[1]["high"]) == pytest.approx(interval, abs=0.001)
