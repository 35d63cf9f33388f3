"""What the pages and the exports say, as a script sees them."""

import base64
import csv
import io
import re

import pytest

from support.desk import SCENARIOS, served
from support.order_log import BEST, ODD_NAME, OrderLog, behind, ns
from tickloom.lake.nights import NightRecord, this_process
from tickloom.workspace import Workspace

MARKUP = "<img src=x onerror=alert(1)>"


def listed(client, **filters):
    return re.findall(r'data-alert="(\w+)"', client.get("/", params=filters).text)


def test_the_queue_is_ranked_and_filtered(desk, client, frauds):
    ranked = desk.frame("FROM alerts ORDER BY score DESC, alert_id")["alert_id"].to_list()
    assert len(ranked) == 8
    assert listed(client) == ranked
    assert listed(client, first="2024-03-04", last="2024-03-04", symbol="sim_x") == ranked
    assert listed(client, first="2024-03-05") == []
    assert listed(client, symbol="SIM") == []
    assert set(listed(client, kind="wash_trading")) == {frauds.keys["washer"], frauds.keys["p"]}
    assert listed(client, participant=ODD_NAME) == [frauds.spoof]
    desk.ok("verdict", ranked[0], "dismissed")
    desk.ok("verdict", ranked[1], "escalated")
    assert listed(client) == [*ranked[2:], ranked[1], ranked[0]]
    assert listed(client, state="new") == ranked[2:]


def test_every_alert_opens_with_its_picture_and_exports(client, frauds):
    for key in frauds.keys.values():
        page = client.get(f"/alerts/{key}").text
        period = dict(re.findall(r'data-(start|end)="(\d+)"', page))
        assert client.get("/api/scene", params={"alert": key, **period}).json()["marks"]["ts"]
        assert client.get(f"/alerts/{key}/case.html").status_code == 200


def test_the_picture_has_the_false_order_for_as_long_as_it_lived(client, frauds):
    period = {"start": ns(12_999), "end": ns(13_003)}
    lives = client.get("/api/scene", params={"alert": frauds.spoof, **period}).json()["lives"]
    place = lives["order_id"].index(str(frauds.false_order))
    assert [lives[name][place] for name in ("side", "price", "since", "until")] == ["buy", 99.97, 10**9, 22 * 10**8]


def test_a_case_is_one_file_whose_events_are_those_of_the_view(desk, frauds, tmp_path):
    desk.ok("verdict", frauds.spoof, "confirmed", "--note", MARKUP)
    desk.ok("case", frauds.spoof, "--out", tmp_path / "case.html")
    page = (tmp_path / "case.html").read_text()
    assert "&lt;img src=x onerror=alert(1)&gt;" in page
    assert "<script" not in page
    assert {link.partition(":")[0] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data"}
    embedded = base64.b64decode(re.search(r"text/csv;charset=utf-8;base64,([^\"]+)", page)[1]).decode()
    rows = list(csv.DictReader(io.StringIO(embedded)))
    assert [row.pop("is_involved") for row in rows].count("true") >= 4
    query = f"FROM events WHERE seq BETWEEN {rows[0]['seq']} AND {rows[-1]['seq']} ORDER BY seq"
    desk.call("sql", query, "--out", tmp_path / "events.csv")
    assert rows == list(csv.DictReader((tmp_path / "events.csv").open()))


def test_symbols_and_participants_stay_text_in_pages_and_exports(desk, frauds, tmp_path):
    symbol = "SIM_<i>&'%#?"
    formula = f"=2+5{MARKUP}"
    log = OrderLog()
    for at, size in ((13_500, 9000), (18_500, 30_000)):
        log.rest(at, 1, "buy", behind("buy", 2), size, formula)
        log.trade(at + 0.8, "sell", BEST["sell"] - 0.01, 100, formula, "firm1")
    log.write(tmp_path / "raw", symbol)
    desk.ok("ingest", tmp_path / "raw", "--mapping", frauds.folder / "firms.toml")
    desk.ok("train", "anomaly")
    first, second = desk.frame("FROM alerts WHERE symbol != 'SIM_X' ORDER BY start_ts")["alert_id"]
    desk.ok("verdict", first, "escalated", "--note", MARKUP, "--reviewer", MARKUP)
    desk.ok("report")
    with served(desk) as client:
        routes = ["/", "/book", "/verdicts", f"/alerts/{first}", f"/alerts/{first}/case.html"]
        pages = [client.get(route).text for route in routes]
        pages.append(client.get("/book", params={"symbol": symbol}).text)
        rows = list(csv.DictReader(io.StringIO(client.get(f"/alerts/{first}/events.csv").text)))
    for page in (*pages, (desk.path / "reports" / "report.html").read_text()):
        assert "SIM_&lt;i&gt;&amp;" in page
        assert "<i>&" not in page
        assert MARKUP not in page
    assert second in pages[3].partition("Other alerts of")[2]
    assert f"'{formula}" in {row["participant"] for row in rows}


@pytest.mark.parametrize(
    ("address", "status", "message"),
    [
        ("/?first=yesterday", 400, "is not a date"),
        ("/?page=0", 400, "page: "),
        ("/alerts/nothing", 404, "no alert has the key"),
        ("/book?symbol=SIM_X&at=noon", 400, "noon"),
        ("/book?symbol=SIM_X&at=2020-01-01 10:00", 404, "no events on 2020-01-01; its days are from 2024-03-04"),
        ("/api/ladder?venue=..&symbol=..&date=2024-03-04&seq=1", 404, "the lake has no events"),
        (f"/api/ladder?venue=X&symbol={'x' * 400}&date=2024-03-04&seq=1", 404, "the lake has no events"),
        ("/alerts/nothing?verdict=none", 404, "has no verdict"),
        ("/api/ladder?seq=1", 400, "give an alert"),
    ],
)
def test_a_wrong_address_is_explained(client, address, status, message):
    answer = client.get(address)
    assert answer.status_code == status
    assert message in answer.text


def test_a_time_finds_its_day(client):
    page = client.get("/book", params={"symbol": "sim_x", "at": "2024-03-04T10:30:00.25-05:00"}).text
    assert f'data-cursor="{ns(3600.25)}"' in page


def test_an_empty_workspace_says_what_to_type(home):
    with served(home) as client:
        assert "tickloom run FILES" in client.get("/").text
        assert "tickloom ingest FILES" in client.get("/book").text
        assert "There is none yet" in client.get("/verdicts").text
        assert "No night has run" in client.get("/night").text


def test_a_night_is_running_only_while_its_process_lives(desk, client):
    process, started = this_process()
    task = {"title": "ingest", "seconds": 1.0, "summary": [], "warnings": [], "failures": [f"{MARKUP}: line 3"]}
    for start, state in ((started, "running"), (started - 100, "interrupted")):
        NightRecord("nightly", "run-id", ns(0), (process, start), tasks=[task]).save(Workspace.open(desk.path))
        page = client.get("/night").text
        assert f">{state}</span></h1>" in page
    assert "&gt;: line 3" in page
    assert "http://127.0.0.1:4200/runs/flow-run/run-id" in page


def test_a_verdict_is_on_what_the_page_showed_though_a_night_has_dropped_the_alert(desk, client):
    lowest = desk.value("SELECT min_by(alert_id, score) FROM alerts")
    shown = re.search(r'data-case="(\w+)"', client.get(f"/alerts/{lowest}").text)[1]
    desk.configure(f"{SCENARIOS}alerts_per_day = 1\n")
    desk.ok("train", "anomaly")
    assert lowest not in listed(client)
    assert client.post(f"/api/alerts/{lowest}/verdicts", json={"verdict": "confirmed", "case": shown}).is_success
    assert desk.rows("SELECT alert_id, model_version FROM verdicts") == [(lowest, 1)]


def test_the_report_opens_with_what_needs_attention_and_a_verdict_says_how_to_see_it(desk, frauds):
    said = desk.call("verdict", frauds.spoof, "escalated")
    assert "tickloom report --home" in said.err
    desk.ok("report")
    page = (desk.path / "reports" / "report.html").read_text()
    opening = page.split("<h2")[1]
    assert "Needs attention" in opening
    assert opening.index("Escalated") < opening.index("for 6,100 units") < opening.index("The first to review")
