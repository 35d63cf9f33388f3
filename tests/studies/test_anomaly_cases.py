"""Frauds written by hand into a calm day with named firms: who, why, and how many alerts a day."""

import datetime
import random
from types import SimpleNamespace
from unittest import mock

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.order_log import DAY_LENGTH, FIRMS, ODD_NAME, OrderLog, behind, ns, watched_frauds

NAMED_ALERTS = "FROM alerts WHERE kind != 'unknown' ORDER BY start_ts"
QUICK = "[anomaly]\nmax_windows = 256\n"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    home, ids = watched_frauds(folder, QUICK)
    return SimpleNamespace(home=home, folder=folder, spoof_ids=ids, alerts=home.frame(NAMED_ALERTS))


def test_each_fraud_is_one_alert_of_its_kind_that_names_who_did_it(day):
    assert day.alerts.select("kind", "participants").rows() == [
        ("spoofing", [ODD_NAME]),
        ("layering", ["layerer"]),
        ("flipping", ["flipper"]),
        ("quote_stuffing", ["stuffer"]),
        ("momentum_ignition", ["igniter"]),
        ("wash_trading", ["washer"]),
        ("wash_trading", ["p", "q", "r"]),
        ("marking_the_close", ["marker"]),
    ]
    assert day.home.value("SELECT count(*) FROM alerts WHERE kind = 'unknown'") <= 2


def test_a_reason_gives_the_real_numbers(day):
    spoof, layers, flip, stuffing, ignition, wash, ring, marking = day.alerts["reason"]
    assert spoof == (
        f"A buy order from {ODD_NAME} for 6,100 units, 61 times the usual size, stood one tick behind the best bid "
        f"for 1.2 s. 200 units were sold at 100.01 by {ODD_NAME} too, and it was cancelled 0.3 s later."
    )
    assert sorted(day.alerts["order_ids"][0]) == day.spoof_ids
    assert day.alerts["start_ts"].cast(pl.Int64)[0] == ns(13_000)
    assert layers.startswith(
        "5 sell orders from layerer for 4,500 units in all, 45 times the usual order, stood 2 to 6"
    )
    assert flip.endswith("It was cancelled, and 2 ms later 900 units were bought at 100.02 by flipper too.")
    assert stuffing.startswith("400 orders for 40,000 units in all were placed and cancelled within 0.8 s")
    assert "were bought at 100.02 to 100.16" in ignition
    assert wash.startswith("washer was both buyer and seller of 1,600 units in 16 trades within 8 minutes.")
    assert ring.startswith("Like quantities went round from p to q to r to p, 4,800 units in 48 trades")
    assert "That was 0.6 s before continuous trading closed." in marking


def test_a_participants_day_is_a_view(day):
    query = "SELECT orders, cancels, trades, order_to_trade, net_position FROM participant_days WHERE participant = "
    assert day.home.rows(f"{query} 'layerer'") == [(6, 5, 1, 6, 100)]
    assert day.home.value("SELECT max_by(participant, close_share * -net_position) FROM participant_days") == "marker"


def test_a_name_stays_text_in_the_report(day):
    day.home.ok("report")
    page = (day.home.path / "reports" / "report.html").read_text()
    assert "&lt;b&gt;O&#39;Neil &amp; Co&lt;/b&gt; for 6,100" in page
    assert ODD_NAME not in page


def test_alerts_keep_their_ids_under_another_seed_and_budget_and_without_torch(day, tmp_path):
    home = day.home.sibling(tmp_path, f"{QUICK}seed = 5\nalerts_per_hour = 0.8\n")
    home.ok("ingest", day.folder / "raw", "--mapping", day.folder / "firms.toml")
    with mock.patch("tickloom.models.anomaly.catalog.has_torch", return_value=False):
        (model,) = home.ok("train", "anomaly")["anomaly"]["models"]
    assert not home.model(model["model_uri"]).get_raw_model().signals.learners
    assert home.frame(NAMED_ALERTS)["alert_id"].to_list() == day.alerts["alert_id"].to_list()
    assert day.alerts["alert_id"].is_unique().all()


def test_a_day_that_ends_with_an_alert_raises_the_same_ones_and_a_repriced_order_ranks_lower(day, tmp_path):
    def alerts(name, last_second):
        OrderLog().write(tmp_path / name, "SIM_X")
        log = OrderLog(day=1)
        log.rest(9000, 1, "buy", behind("buy", 2), 600, "chaser")
        log.trade(9000.8, "sell", 100.01, 100, "chaser", "firm1")
        log.add(9001.01, "buy", behind("buy", 1), 600, "chaser")
        log.rest(12_000, 1, "buy", behind("buy", 2), 600, "spoofer")
        log.trade(12_000.8, "sell", 100.01, 100, "spoofer", "firm1")
        log.rows = [row for row in log.rows if row["time"] <= last_second]
        log.write(tmp_path / name, "SIM_X")
        home = day.home.sibling(tmp_path / f"home-{name}", "[anomaly]\ndetector = 'scenarios'\n")
        home.ok("ingest", tmp_path / name, "--mapping", day.folder / "firms.toml")
        home.ok("train", "anomaly")
        return home.frame("FROM alerts WHERE day(date) = 5 ORDER BY score DESC")

    whole = alerts("whole", DAY_LENGTH)
    assert whole["participants"].to_list() == [["spoofer"], ["chaser"]]
    assert whole["score"][0] > whole["score"][1] + 1
    assert whole["end_ts"].cast(pl.Int64)[0] == ns(12_001.1, day=1)
    assert_frame_equal(alerts("cut", 12_001), whole)


def test_stuffing_that_is_cancelled_in_reverse_counts_every_order(day, tmp_path):
    OrderLog().write(tmp_path / "raw", "SIM_X")
    log = OrderLog(day=1)
    ids = [
        log.rest(9000 + order / 10_000, 0.06 - order / 5000, "buy", behind("buy", 3), 1, "stuffer")
        for order in range(250)
    ]
    log.write(tmp_path / "raw", "SIM_X")
    home = day.home.sibling(tmp_path / "home", "[anomaly]\ndetector = 'scenarios'\n")
    home.ok("ingest", tmp_path / "raw", "--mapping", day.folder / "firms.toml")
    home.ok("train", "anomaly")
    (alert,) = home.frame("FROM alerts WHERE day(date) = 5").to_dicts()
    assert alert["reason"].startswith("250 orders for 250 units in all were placed and cancelled within 60 ms")
    assert sorted(alert["order_ids"]) == ids


def test_stuffing_from_a_days_first_seconds_is_told_and_names_no_bystander(day, tmp_path):
    OrderLog().write(tmp_path / "raw", "SIM_X")
    log = OrderLog(day=1)
    for order in range(3000):
        log.rest(19.99 + order / 2000, 0.001, "buy", behind("buy", 3), 100, None if order % 3 else "bystander")
    for order in range(12):  # rare in this day, and too few to be stuffing
        log.rest(9000 + order / 1000, 0.001, "buy", behind("buy", 3), 100, "quoter")
    log.write(tmp_path / "raw", "SIM_X")
    home = day.home.sibling(tmp_path / "home", "[anomaly]\ndetector = 'scenarios'\n")
    home.ok("ingest", tmp_path / "raw", "--mapping", day.folder / "firms.toml")
    home.ok("train", "anomaly")
    assert home.rows("SELECT kind, participants FROM alerts") == [("quote_stuffing", [])]


def test_a_daily_budget_keeps_a_venues_highest_alerts_in_training_and_in_scoring(day, tmp_path):
    home = day.home.sibling(tmp_path / "home", "[anomaly]\ndetector = 'scenarios'\nalerts_per_day = 2\n")
    sizes = {"SIM_X": 3000, "SIM_Y": 9000, "SIM_Z": 20_000}
    for date, command in enumerate(("train", "score")):
        for symbol, size in sizes.items():
            log = OrderLog(day=date)
            log.rest(15_000, 1, "buy", behind("buy", 2), size, "spoofer")
            log.trade(15_000.8, "sell", 100.01, 100, "spoofer", "firm1")
            log.write(tmp_path / "raw", symbol)
        home.ok("ingest", tmp_path / "raw", "--mapping", day.folder / "firms.toml")
        said = home.call(command, "anomaly")
        assert ("1 lower ones were over the daily budget of 2" in said.out) == (command == "train"), said
    assert home.rows("SELECT day(date), symbol FROM alerts ORDER BY ALL") == [
        (4, "SIM_Y"),
        (4, "SIM_Z"),
        (5, "SIM_Y"),
        (5, "SIM_Z"),
    ]


def test_a_broker_that_always_crosses_its_clients_is_no_alert_and_one_that_starts_to_is(day, tmp_path):
    rng = random.Random(0)
    rows = []
    for date in range(3):
        for symbol, trades in (("SIM_BUSY", 900), ("SIM_THIN", 15)):
            for _ in range(trades):
                parties = ["usual", "usual"] if rng.random() < 0.1 else [rng.choice(FIRMS), rng.choice(FIRMS)]
                rows.append((ns(rng.uniform(0, 14_000), date), symbol, rng.randrange(10, 400), *parties))
    rows += [(ns(3000 + 100 * step, 2), "SIM_THIN", 200, "new", "new") for step in range(15)]
    table = pl.DataFrame(sorted(rows), ["time", "symbol", "size", "buyer", "seller"], orient="row")
    table.with_columns(price=50).write_csv(tmp_path / "floor.csv")
    columns = ", ".join(f"{name} = '{name}'" for name in (*table.columns, "price"))
    (tmp_path / "floor.toml").write_text(f"venue = 'FLOOR'\ncolumns = {{ {columns} }}")
    home = day.home.sibling(tmp_path / "home")
    home.ok("ingest", tmp_path / "floor.csv", "--mapping", tmp_path / "floor.toml")
    (model,) = home.ok("train", "anomaly")["anomaly"]["models"]
    query = "SELECT symbol, participants FROM alerts WHERE kind = 'wash_trading' AND day(date) > 4"
    assert home.rows(query) == [("SIM_THIN", ["new"])]
    assert model["blind_spots"][0].startswith("Trades alone cannot show spoofing")
    assert not any("wash" in sentence for sentence in model["blind_spots"])


def test_a_push_into_the_fix_is_marking_and_the_same_an_hour_before_is_not(day, tmp_path):
    rng = random.Random(0)
    start = datetime.datetime(2024, 3, 4, 6)
    mid = 1.08
    rows = []
    for second in range(11 * 3600):
        is_pushed = second % 3600 >= 3570 and second // 3600 in (8, 9)
        mid += rng.gauss(0, 1e-5) + 4e-5 * is_pushed
        rows.append((start + datetime.timedelta(seconds=second), round(mid - 2e-5, 5), round(mid + 2e-5, 5)))
    pl.DataFrame(rows, ["time", "bid", "ask"], orient="row").write_csv(tmp_path / "rates.csv")
    home = day.home.sibling(tmp_path / "home", QUICK)
    home.ok("ingest", tmp_path / "rates.csv", "--venue", "DESK", "--symbol", "SIM_EURUSD", "--tz", "UTC")
    home.ok("train", "anomaly")
    found = home.frame("SELECT hour(alarm_ts) AS hour, kind, reason FROM alerts ORDER BY score DESC LIMIT 2").sort(
        "hour"
    )
    assert found.select("hour", "kind").rows() == [(14, "price_spike"), (15, "marking_the_close")]
    assert "before the fix's window closed" in found["reason"][1]
