import re
from pathlib import Path

import pandas as pd
import pytest

from support.home import Home

LEADER = "SIM_LEAD:SIM_LA"
LAGGER = "SIM_FOLLOW:SIM_LA"
SETTINGS = "[leadlag]\ntrain_days = 2\nretrain_days = 1\n"
NETS = """
    SELECT latency_multiplier, sum(net) FROM backtests WHERE strategy = '{}' AND fill_model = 'conservative' GROUP BY 1
"""


def simulated(home, *options):
    home.ok("simulate", "--feed", "venues", "--symbols", 1, "--events", 8000, *options)
    home.ok("ingest", home.path / "inbox")
    return home


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    home = simulated(Home(tmp_path_factory.mktemp("leadlag"), SETTINGS), "--days", 4)
    home.first = home.ok("backtest", "leadlag")
    return home


def test_the_real_bitcoin_venues_give_the_published_lag(home, data):
    for venue in ("bitflyer", "btcbox"):
        home.ok("ingest", *data.glob(f"leadlag/{venue}*"), "--venue", venue, "--symbol", "BTC", "--tz", "UTC")
    found = home.ok("leadlag", "bitflyer:BTC", "btcbox:BTC", "--max-lag", "30s", "--step", "1s")
    assert found["lag_seconds"] == 15
    assert round(found["correlation"], 4) == 0.1487
    assert round(found["llr"], 1) == 18.3
    assert found["is_reliable"]
    assert 10 < found["lag_low_seconds"] < 15 < found["lag_high_seconds"] < 20
    assert home.ok("leadlag", "btcbox:BTC", "bitflyer:BTC", "--max-lag", "30s", "--step", "1s")["lag_seconds"] == -15


def test_all_pairs_of_a_symbol_show_the_planted_lags(home):
    simulated(home, "--days", 2, "--followers", 2, "--lag", "2s")
    found = home.ok("leadlag", "SIM_LA", "--max-lag", "6s", "--step", "1s")["leadlag"]
    assert {(pair["first"][4:-7], pair["second"][4:-7]): pair["lag_seconds"] for pair in found["pairs"]} == {
        ("LEAD", "FOLLOW"): 2,
        ("LEAD", "FOLLOW2"): 4,
        ("FOLLOW", "FOLLOW2"): 2,
    }
    assert Path(found["plot"]).read_bytes().startswith(b"\x89PNG")


def test_the_leader_is_found_and_each_day_is_forecast_from_earlier_ones(traded):
    (model,) = traded.first["leadlag"]["models"]
    scores = model["scores"]["bid"]
    assert model["leader"] == LEADER
    assert model["lagger"] == LAGGER
    assert 0.92 > scores["adlmlr"]["accuracy"] > 0.75 > scores["sign"]["accuracy"] > 0.6  # as on real venues
    assert scores["adlmlr"]["accuracy"] > scores["adlmlr_acting"]["accuracy"] > scores["sign_acting"]["accuracy"]
    assert scores["no_leader"]["accuracy"] < 0.65
    folds = "SELECT count(DISTINCT date), count(DISTINCT trained_until::DATE), bool_and(trained_until < date)"
    assert traded.rows(f"{folds} FROM predictions_leadlag") == [(2, 2, True)]
    sums = {f"{who}_{back}": 0.0 for who in ("leader", "lagger") for back in range(1, 11)}
    rises = pd.DataFrame([sums | {"side": "bid", "leader_1": move} for move in (0.04, -0.04)])
    assert traded.model(model["model_uri"]).predict(rises)["signal"].tolist() == [1, -1]


def test_the_strategy_does_better_while_it_is_quicker_than_the_lag(traded):
    nets = dict(traded.rows(NETS.format("leadlag")))  # the lag is 20 ms, and the way there and back 9 ms
    assert min(nets[0], nets[1]) > nets[3]
    assert (
        traded.value("SELECT max(abs(net - (gross - fees + rebates))) + max(abs(open_position)) FROM backtests") < 1e-9
    )
    of_fills = "SELECT sum(price * size * if(side = 'buy', -1, 1) - fee) FROM fills WHERE strategy = 'leadlag'"
    assert traded.value(of_fills) == pytest.approx(
        traded.value("SELECT sum(net) FROM backtests WHERE strategy = 'leadlag'")
    )


def test_market_orders_pay_only_for_moves_beyond_the_spread(traded):
    for baseline in ("midquote", "foresight"):
        traded.ok("backtest", baseline, "--latency", 0, "--fill-model", "conservative", "--set", "lots=2")
        assert traded.value(f"SELECT mode(size) FROM fills WHERE strategy = '{baseline}'") in (200, 400)
    assert traded.rows(NETS.format("midquote"))[0][1] < 0 < traded.rows(NETS.format("foresight"))[0][1]


def test_foresight_never_loses_and_bounds_the_other_strategies(traded):
    for name, least in (("whole", 0), ("clusters", 1)):
        traded.ok("backtest", "foresight", "--name", name, "--set", f"least_move_in_spreads={least}")
    whole, clusters, leadlag = (dict(traded.rows(NETS.format(name))) for name in ("whole", "clusters", "leadlag"))
    assert whole[0] == whole[3] > clusters[0] > 0
    assert whole[0] > max(leadlag.values())
    assert traded.value("SELECT max(abs(open_position)) FROM backtests WHERE strategy = 'whole'") == 0


def test_a_preset_without_latency_is_remarked(traded, tmp_path):
    home = simulated(traded.sibling(tmp_path, '[backtest.venues]\nSIM_FOLLOW.preset = "chix-2013"\n'), "--days", 1)
    assert "all multipliers give the same result" in home.call("backtest", "quoter", "--instrument", LAGGER).err


def test_a_backtest_is_logged_and_reported_and_not_repeated(traded):
    (done,) = traded.first["backtest"]["strategies"]
    before = traded.lake_contents()
    assert traded.store().get_run(done["run_id"]).data.metrics["conservative/net_at_1x"] == pytest.approx(
        dict(traded.rows(NETS.format("leadlag")))[1]
    )
    assert traded.ok("backtest", "leadlag")["backtest"]["strategies"][0]["status"] == "unchanged"
    assert traded.lake_contents() == before
    page = (traded.path / "reports" / "report.html").read_text()
    assert all(words in page for words in ("Deflated Sharpe", "paper fills, 3x latency", "Baseline: no leader"))


def test_the_manuals_strategy_trades_alike_compiled_and_plain(traded, tmp_path):
    source = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/backtests.md").read_text(), re.S)[1]
    fills = []
    for name, ending in (("quick", ""), ("plain", "COMPILED = False\n")):
        (tmp_path / f"{name}.py").write_text(source + ending)
        traded.ok("backtest", tmp_path / f"{name}.py", "--instrument", LAGGER, "--to", "2024-03-04", "--latency", 1)
        fills.append(traded.rows(f"SELECT fill_model, ts, side, price, size FROM fills WHERE strategy = '{name}'"))
    assert len(fills[0]) > 20
    assert fills[0] == fills[1]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1", "defines no decide"),
        ("x = 1\ny = 1 / 0", "line 2: ZeroDivisionError"),
        ("def decide(market, event, parameters, memory):\n    event.colour", "the field 'colour'"),
        ("def decide(market, event, parameters, memory):\n    open('x')", "Numba cannot compile it"),
        ("COMPILED = False\ndef decide(market, event, parameters, memory):\n    memory[7]", "line 3: IndexError"),
        ("def decide(market, event, parameters, memory):\n    memory[7].unused = 1", "out of bounds"),
    ],
)
def test_a_fault_in_a_strategy_names_its_file(traded, tmp_path, source, words):
    (tmp_path / "mine.py").write_text(source)
    result = traded.call("backtest", tmp_path / "mine.py", "--instrument", LAGGER, "--to", "2024-03-04")
    assert result.code
    assert re.search(f"mine.py.*{words}", result.err), result.err


def test_what_is_lacking_is_named(home, raw):
    rows = "".join(f"2021-01-04 15:00:0{second},10.0{second},10.1\n" for second in range(4))
    for venue, text in (("A", rows), ("B", rows.replace("15:", "16:"))):
        (raw / f"{venue}.csv").write_text(f"time,bid,ask\n{text}")
        home.ok("ingest", raw / f"{venue}.csv", "--venue", venue, "--symbol", "X", "--tz", "UTC")
    (raw / "C.csv").write_text("time,bid,ask,bid_size,ask_size\n" + rows.replace("\n", ",1,1\n"))
    home.ok("ingest", raw / "C.csv", "--venue", "C", "--symbol", "X", "--tz", "UTC")
    (raw / "idle.py").write_text("def decide(market, event, parameters, memory): pass")
    for call, words in (
        (("leadlag", "A:X", "B:X"), "no time lies in the data and the hours of all"),
        (("backtest", "quoter", "--instrument", "A:X"), "has no sizes and no trades"),
        (("backtest", raw / "idle.py", "--instrument", "C:X"), "C has no feed_latency_ms, order_latency_ms, maker_fee"),
    ):
        result = home.call(*call)
        assert result.code == 1, result.err
        assert words in result.err, result.err


def test_the_real_forecast_reaches_the_rough_figure(traded, tmp_path, data):
    home = traded.sibling(tmp_path, '[leadlag]\npairs = [["N:XXX", "T:XXX"]]\n')
    for venue in "NT":
        home.ok("ingest", *data.glob("taq/*quotes*"), "--venue", venue)
    home.ok("train", "leadlag")
    signals, accuracy = home.rows(
        "SELECT count(*), avg((label = sign(p_up - p_down))::INT) FROM predictions_leadlag "
        "WHERE side = 'bid' AND greatest(p_up, p_down) >= 0.6"
    )[0]
    assert signals >= 1600
    assert accuracy >= 0.73
    (bid,) = [model["scores"]["bid"] for model in home.ok("train", "leadlag")["leadlag"]["models"]]
    assert bid["adlmlr_acting"]["accuracy"] == pytest.approx(0.64, abs=0.02)
