import pytest

from support.home import Home
from tickloom.studies.crosslisted import CrossListedStudy
from tickloom.tasks.backtest import backtest_study
from tickloom.tasks.runner import Runner
from tickloom.tasks.training import train
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

SETTINGS = '[crosslisted]\nselect_every_days = 1\nevery = "10s"\n[backtest]\nfill_models = ["conservative"]\n'
NETS = "SELECT latency_multiplier, sum(net) FROM backtests WHERE strategy = '{}' GROUP BY 1"
PAIR = '[[crosslisted.pairs]]\nhome = "SIM_{}:SIM_XA"\naway = "SIM_{}:SIM_XA"\n'


def simulated(home, *options):
    home.ok("simulate", "--feed", "crosslisted", "--events", 6000, "--start", "2024-03-06", *options)
    home.ok("ingest", home.path / "inbox")
    return home


def states(home):
    return [model["state"] for model in home.ok("status")["models"] if model["study"] == "crosslisted"]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    return simulated(Home(tmp_path_factory.mktemp("crosslisted"), SETTINGS), "--symbols", 2, "--days", 4)


def test_planted_dislocations_pay_and_less_as_latency_grows(planted):
    planted.ok("backtest", "crosslisted-market")
    nets = dict(planted.rows(NETS.format("crosslisted-market")))
    assert nets[0] > nets[1] > max(nets[3], 0)
    assert planted.rows("SELECT DISTINCT currency, open_position FROM backtests WHERE strategy LIKE 'cross%'") == [
        ("CAD", 0)
    ]
    of_pairs = dict(planted.rows(NETS.format("crosslisted-market").replace("backtests", "opportunities")))
    assert of_pairs[0] == pytest.approx(nets[0], rel=0.25)  # the rest is what the hedge costs


def test_with_no_mispricing_market_orders_do_not_earn(planted, tmp_path):
    home = simulated(planted.sibling(tmp_path, SETTINGS), "--symbols", 2, "--days", 2, "--dislocations", 0)
    home.ok("backtest", "crosslisted-market")
    nets = [net for _, net in home.rows(NETS.format("crosslisted-market"))]
    assert len(nets) == 3
    for net in nets:
        assert net <= 0


def test_the_spreads_are_stationary_and_their_rate_has_no_jump(planted):
    planted.ok("build", "--table", "spreads")
    assert planted.rows("SELECT count(*), max(greatest(p_long, p_short)) < 0.01 FROM stationarity") == [(8, True)]
    assert planted.value("SELECT max(abs(tau_long + tau_short - 2)) FROM spreads") < 0.003
    days = planted.rows(
        "SELECT max(contract[-2:]), avg(rate - continuous_rate) FROM spreads GROUP BY date ORDER BY date"
    )
    assert [contract for contract, _ in days[1:]] == ["03", "04", "04"]
    assert days[2][1] - days[1][1] == pytest.approx(0.0004, abs=1e-5)  # the simulator's basis


def test_only_the_chosen_stocks_are_traded_and_the_tree_is_registered(planted):
    planted.ok("train", "crosslisted")
    done = planted.ok("backtest", "crosslisted-selected")
    (model,) = done["crosslisted"]["models"]
    chosen = {(stock, date) for fold in model["folds"] for stock in fold["selected"] for date in fold["dates"]}
    traded = "SELECT 'SIM_HOME:' || symbol, date::VARCHAR FROM backtests WHERE strategy = 'crosslisted-selected' "
    traded += "AND venue = 'SIM_HOME'"
    assert model["status"] == "unchanged"
    assert set(planted.rows(traded)) == chosen
    stocks = planted.frame("SELECT *, 0.0::DOUBLE AS profit FROM conditions").to_pandas()
    assert len(planted.model(model["model_uri"]).predict(stocks)["selected"]) == len(stocks)


def test_an_experiment_changes_neither_the_choice_of_stocks_nor_what_another_strategy_earns(planted):
    chosen = planted.ok("score", "crosslisted")["score"]["models"]
    planted.ok("backtest", "crosslisted", "--latency", 0, "--to", "2024-03-06")
    assert planted.ok("score", "crosslisted")["score"]["models"] == chosen
    assert chosen[0]["selected"]
    for strategy in ("crosslisted", "crosslisted-market"):
        planted.ok("backtest", strategy, "--latency", 1, "--to", "2024-03-06", "--name", "mine")
    assert planted.rows("SELECT DISTINCT liquidity FROM fills WHERE strategy = 'mine'") == [("taker",)]


def test_a_tree_is_stale_when_its_fees_change(planted):
    assert states(planted) == ["fresh"]
    planted.configure(f"{SETTINGS}[backtest.venues.SIM_HOME]\ntaker_fee = 0.5\n")
    assert states(planted) == ["stale"]
    planted.configure(SETTINGS)


def test_the_report_has_both_accountings_and_says_what_it_cannot_show(planted):
    planted.ok("backtest", "wah")
    page = (planted.path / "reports" / "report.html").read_text()
    for words in (
        "wah, original",
        "wah, practical",
        "wah, short inventory",
        "regression needs 18 days",
        "Long stationary",
    ):
        assert words in page


def test_results_are_withdrawn_with_what_they_came_from(planted):
    def backtests():
        return {path.stem.removeprefix("name=") for path in (planted.path / "state" / "backtests").iterdir()}

    assert {"crosslisted", "wah"} <= backtests()
    planted.configure(SETTINGS + '[venues.SIM_HOME]\nopen = "01:00"\nclose = "02:00"\n')
    workspace = Workspace.open(planted.path)
    with workspace.writing():
        runner = Runner(workspace, Workers(workspace))
        train(runner, CrossListedStudy())
        backtest_study(runner, CrossListedStudy())
    assert states(planted) == []
    assert "crosslisted" not in backtests()
    assert "wah" in backtests()  # wah was run by hand
    assert planted.value("SELECT count(*) FROM backtests WHERE strategy = 'crosslisted'") == 0
    planted.ok("forget", planted.path / "inbox")
    assert backtests() == set()


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        (PAIR.format("AWAY", "HOME") + 'rate = "SIM_FUTURES:*"\nrate_is_inverted = false', "by a factor of 1.7"),
        (PAIR.format("HOME", "AWAY"), "differ by a factor of 0.7"),
        (PAIR.format("HOME", "AWAY") + "ratio = 0.75", "SIM_HOME:SIM_XA is in CAD and SIM_AWAY:SIM_XA is in USD"),
        (PAIR.format("HOME", "AWAY") + 'rate = "CME:6C*"', "the lake has no CME:6C*"),
    ],
)
def test_a_wrong_pair_is_named(tmp_path, pair, words):
    home = simulated(Home(tmp_path, pair), "--symbols", 1, "--days", 1)
    result = home.call("backtest", "crosslisted-market")
    assert result.code == 1, result.err
    assert words in result.err, result.err


def test_with_home_and_away_swapped_the_profit_is_the_same_in_the_other_currency(planted, tmp_path):
    home = planted.sibling(tmp_path, SETTINGS)
    simulated(home, "--symbols", 1, "--days", 1)
    nets = {}
    for ends in (("HOME", "AWAY"), ("AWAY", "HOME")):
        home.configure(SETTINGS + PAIR.format(*ends) + 'rate = "SIM_FUTURES:*"')
        home.ok("backtest", "crosslisted-market", "--latency", 0)
        nets |= dict(home.rows("SELECT currency, sum(net) FROM backtests GROUP BY currency"))
    assert nets["CAD"] > 0
    assert nets["USD"] == pytest.approx(0.75 * nets["CAD"], rel=0.1)


def test_the_real_triangle_gives_its_spreads_whichever_currency_is_home(home, data):
    home.ok("ingest", data / "triangle", "--venue", "FX")
    at_two_times = "FROM spreads WHERE ts IN ('2025-03-26 10:00:00', '2025-03-26 15:00:00') ORDER BY ts"
    pair = '[[crosslisted.pairs]]\nhome = "FX:{}"\naway = "FX:{}"\nrate = "FX:USDCAD"\n'
    right = pytest.approx([1.00008410, 1.00008352], abs=5e-9)
    home.configure(pair.format("EURUSD", "EURCAD"))
    home.ok("build", "--table", "spreads")
    assert [long for (long,) in home.rows(f"SELECT gamma_long {at_two_times}")] == right
    home.configure(pair.format("EURCAD", "EURUSD"))
    home.ok("build", "--table", "spreads")
    assert [long for (long,) in home.rows(f"SELECT 1 / gamma_short {at_two_times}")] == right


@pytest.mark.parametrize("quoted", [1.008, 1 / 1.008])
def test_a_rate_near_one_is_turned_by_prices_of_the_same_moments(home, raw, quoted):
    """The stock falls by 1.6% once its home market has closed, which its day's median would take for the rate."""
    away = [100.8] * 20 + [99.2] * 40
    for venue, prices in (("H", [100.0] * 20), ("A", away), ("R", [quoted] * 60)):
        rows = (f"2021-01-04 15:{at:02}:00,{price:.5f},{price:.5f},{at + 1},1" for at, price in enumerate(prices))
        (raw / f"{venue}.csv").write_text("\n".join(["time,bid,ask,bid_size,ask_size", *rows, ""]))
        home.ok("ingest", raw / f"{venue}.csv", "--venue", venue, "--symbol", "X", "--tz", "UTC")
    home.configure('[[crosslisted.pairs]]\nhome = "H:X"\naway = "A:X"\nrate = "R:X"\n')
    home.ok("build", "--table", "spreads")
    assert home.value("SELECT median(gamma_long) FROM spreads") == pytest.approx(1, abs=1e-4)
