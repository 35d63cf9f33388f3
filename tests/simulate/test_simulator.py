import csv
from collections import defaultdict

import numpy as np
import pytest

from support.home import Home
from support.markets import simulated_home
from tickloom.simulate import days


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def with_truth_sorted(files):
    return {name: sorted(data.splitlines()) if name.startswith("truth") else data for name, data in files.items()}


@pytest.fixture(scope="module", params=["lobster", "moex"])
def market(request, tmp_path_factory):
    home, raw = simulated_home(tmp_path_factory.mktemp(request.param), days=2, feed=request.param)
    home.load(raw)
    return home, raw


@pytest.mark.parametrize("feed", ["lobster", "moex"])
def test_a_seed_gives_the_same_files_whatever_the_buffers(home, tmp_path, monkeypatch, feed):
    def simulate(name, seed):
        home.ok("simulate", "--out", tmp_path / name, "--feed", feed, "--days", 1, "--events", 3000, "--seed", seed)
        return contents(tmp_path / name)

    first = simulate("first", 1)
    other = simulate("other", 2)
    monkeypatch.setattr(days, "_BUFFER_VALUES", 5000)
    monkeypatch.setattr(days, "_SLICE_ROWS", 700)
    again = simulate("again", 1)
    assert with_truth_sorted(again) == with_truth_sorted(first)
    assert all(other[name] != first[name] for name in first)


def test_the_files_replay_cleanly_and_every_spoof_is_found(market):
    home, _ = market
    allowed = {"unknown_order"} if home.value("SELECT max(depth) FROM partitions") else set()
    assert set(home.quality()) == allowed
    assert home.rows("SELECT DISTINCT status, source FROM flags") == [("matched", "simulator")]
    assert home.rows("SELECT origin, venue[:4], count(*) FROM partitions GROUP BY ALL") == [("simulated", "SIM_", 4)]


def test_arrivals_cluster_and_are_busiest_at_the_ends_of_the_day(market):
    ts = market[0].frame("FROM events WHERE symbol = 'SIM_A' AND date = '2024-03-04' AND action = 'add'")["ts"]
    ts = ts.to_numpy().astype(np.int64)
    ninths = np.histogram(ts, 9)[0]
    short = np.histogram(ts, 9000)[0][4000:5000]
    assert min(ninths[0], ninths[-1]) > 1.7 * ninths[4]
    assert short.var() > 1.8 * short.mean()  # they are equal for independent arrivals


def test_spoofers_prefer_the_thin_side_but_not_always(market):
    share = market[0].value(
        "SELECT avg(((side = 'buy') = (imb_4 < 0))::INT) FROM labels_spoofing "
        "ASOF JOIN features_spoofing USING (symbol, ts) WHERE source = 'simulator'"
    )
    assert 0.6 < share < 0.95


def test_trades_follow_price_then_time(tmp_path):
    Home(tmp_path).ok("simulate", "--feed", "moex", "--days", 1, "--symbols", 1, "--events", 20_000)
    resting = {"B": {}, "S": {}}
    trades = defaultdict(int)
    newest = 0
    with next((tmp_path / "inbox").glob("OrderLog*")).open() as log:
        for row in csv.DictReader(log):
            orders = resting[row["BUYSELL"]]
            number = int(row["ORDERNO"])
            size = int(row["VOLUME"])
            if row["ACTION"] == "1":
                orders[number] = [float(row["PRICE"]), size]
                newest = number
                continue
            if row["ACTION"] == "2" and number != newest:
                sign = -1 if row["BUYSELL"] == "B" else 1
                assert number == min(orders, key=lambda key: (sign * orders[key][0], key))
                assert float(row["TRADEPRICE"]) == orders[number][0]
            trades[row["TRADENO"]] += 1
            orders[number][1] -= size
            assert orders[number][1] >= 0
            if not orders[number][1]:
                del orders[number]
    del trades[""]
    assert len(trades) > 500
    assert set(trades.values()) == {2}
