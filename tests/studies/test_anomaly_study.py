"""The detector through the commands: injecting, training, scoring and comparing."""

import shutil
from types import SimpleNamespace

import mlflow
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.files import moex_file
from support.home import Home
from support.markets import simulated_home
from support.truth import read_truth
from tickloom.simulate.frauds import KINDS

FRAUDS = 6
ALERTS = "FROM alerts ORDER BY symbol, start_ts"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A simulated day, the same with frauds in its afternoon, and a workspace that has watched the latter."""
    folder = tmp_path_factory.mktemp("anomaly")
    source, raw = simulated_home(folder, days=1, symbols=2, settings="")
    source.ok("ingest", raw)
    before = source.lake_contents()
    source.ok("inject", "--out", folder / "out", "--frauds", FRAUDS)
    assert source.lake_contents() == before
    home = Home(folder / "watching")
    home.ok("ingest", folder / "out" / "raw")
    (model,) = home.ok("train", "anomaly")["anomaly"]["models"]
    truth = read_truth(folder / "out")
    return SimpleNamespace(source=source, raw=raw, out=folder / "out", home=home, model=model, truth=truth)


def test_alerts_find_the_frauds_name_their_kind_and_list_their_orders(world):
    """The simulator's own spoofers make a smaller spoof usual here, so some of the injected ones are not found."""
    alerts = world.home.frame(ALERTS)
    pairs = world.truth.join(alerts, on="symbol").filter(
        pl.col("alarm_ts") <= pl.col("end"), pl.col("end_ts") >= pl.col("time")
    )
    assert pairs["time"].n_unique() >= 0.9 * world.truth.height
    assert pairs.height <= 1.05 * pairs["time"].n_unique()
    assert set(pairs["kind_right"]) == set(KINDS)
    assert (pairs["kind"] == pairs["kind_right"]).mean() >= 0.8
    assert alerts.height - pairs.height <= 2 * 1.5 * 2 * 3.3  # twice the budget of two symbols
    shared = pl.col("order_ids").list.set_intersection("order_ids_right").list.len()
    shares = (
        pairs.filter(pl.col("kind").is_in(["spoofing", "layering", "quote_stuffing"]))
        .group_by("kind")
        .agg(
            named=(shared / pl.col("order_ids").list.len()).median(),
            right=(shared / pl.col("order_ids_right").list.len()).median(),
        )
    )
    assert shares["named"].min() > 0.8, shares  # the truth also lists genuine orders that were never filled
    assert shares["right"].min() > 0.8, shares
    assert alerts["reason"].str.ends_with(".").all()
    assert (alerts["trained_until"] < alerts["alarm_ts"]).all()


def test_training_again_changes_nothing_and_the_report_draws_the_alerts(world):
    before = world.home.lake_contents()
    assert world.home.ok("train", "anomaly")["anomaly"]["models"] == [world.model | {"status": "unchanged"}]
    assert world.home.lake_contents() == before
    assert [model["state"] for model in world.home.ok("status")["models"]] == ["fresh"]
    world.home.ok("report")
    page = (world.home.path / "reports" / "report.html").read_text()
    assert page.count("The market around alert") == 6
    assert "injected data" in page


def test_the_registered_model_scores_frames_as_the_alerts_were(world):
    mlflow.set_tracking_uri(tickloom.tracking_uri(world.home.path))
    model = mlflow.pyfunc.load_model(world.model["model_uri"])
    highest = []
    for view in ("features_anomaly", "patterns"):
        frame = world.home.frame(f"FROM {view} WHERE hour(ts) >= 17").sample(fraction=1, shuffle=True, seed=0)
        scores = model.predict(frame.to_pandas())
        assert scores["alarm"].any()
        highest.append(scores["score"].max())
    best = "SELECT max(score) FROM alerts WHERE kind = 'pump_and_dump'"
    assert world.home.value(best) == pytest.approx(highest[1])


@pytest.mark.parametrize("detector", ["combined", "rules", "transformer"])
def test_later_events_change_no_earlier_alert(world, tmp_path, detector):
    home = world.home.sibling(tmp_path / "home", f"[anomaly]\ndetector = '{detector}'\nmax_windows = 500")
    raw = shutil.copytree(world.out / "raw", tmp_path / "raw", ignore=shutil.ignore_patterns("*SIM_B*"))

    def early_alerts():
        home.ok("ingest", raw)
        home.ok("train", "anomaly")
        return home.frame(ALERTS).filter(pl.col("end_ts").dt.hour() < 19).drop("model_version")

    original = early_alerts()
    for path in raw.iterdir():
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines[:-600] + lines[-1:]))
    assert original.height > 3
    assert_frame_equal(original, early_alerts(), check_exact=True)


def test_a_new_day_and_a_new_symbol_are_scored_by_the_registered_detector(world, tmp_path):
    home = world.home.sibling(tmp_path / "home")
    home.ok("ingest", world.raw)
    home.ok("train", "anomaly")
    home.ok("simulate", "--days", 1, "--symbols", 3, "--events", 25_000, "--start", "2024-03-05")
    home.ok("ingest", home.path / "inbox")
    assert len(home.ok("score", "anomaly")["score"]["partitions"]) == 3
    assert home.ok("score", "anomaly")["score"]["partitions"] == []
    query = "SELECT DISTINCT method, model_version FROM alerts WHERE date = '2024-03-05'"
    assert home.rows(query) == [("registered", 1)]
    home.ok("train", "anomaly")
    assert home.rows(query) == [("walk_forward", 2)]
    assert home.value("SELECT count(*) FROM alerts WHERE symbol = 'SIM_C' AND hour(alarm_ts) < 17") == 0


def test_comparing_leaves_the_lake_alone_and_has_a_random_row(world, tmp_path):
    home = world.home.sibling(tmp_path, "[anomaly]\nmax_windows = 500")
    home.load(world.raw)
    before = home.lake_contents()
    members = ["scenarios", "lightgbm", "rules", "transformer"]
    arguments = ["--frauds", FRAUDS, *(word for name in ("combined", *members) for word in ("--model", name))]
    (compared,) = home.ok("compare", "anomaly", *arguments)["compare"]["models"]
    rows = {row["detector"]: row for row in compared["rows"] if row["symbol"] is None}
    assert list(rows) == ["combined", *members, "random"]
    for kind in KINDS:
        assert rows["combined"][f"found_{kind}"] >= max(rows[name][f"found_{kind}"] for name in members) - 0.2, kind
    assert rows["combined"]["found_layering"] > 0.9 > 0.5 > rows["random"]["found_layering"]
    assert rows["random"]["f4"] > 0.7  # which is why the paper's protocol does not stand alone
    assert rows["transformer"]["found_pump_and_dump"] == 1
    assert home.lake_contents() == before
    assert "plots/scores_transformer.png" in {
        artifact.path for artifact in home.store().list_artifacts(compared["run_id"], "plots")
    }


def test_a_challenger_is_promoted_by_the_strict_protocol(world, tmp_path):
    home = world.home.sibling(tmp_path, "[anomaly]\nmax_windows = 500")
    home.ok("ingest", world.raw)
    home.ok("train", "anomaly")
    (decision,) = home.frame("FROM promotions").to_dicts()
    assert decision["decision"] == "promoted"
    assert decision["metric"] == "share found"
    assert decision["challenger_score"] > 0.85 > decision["baseline_score"]
    swapped = home.ok("compare", "anomaly", "--swap", "--model", "scenarios", "--frauds", 3)["compare"]["models"]
    assert swapped[0]["rows"][0]["found_pump_and_dump"] == 1


def test_the_injectors_truth_serves_as_a_list_of_known_cases(world):
    path = next((world.out / "truth").iterdir())
    (compared,) = world.home.ok("compare", "anomaly", "--known", path, "--model", "scenarios")["compare"]["models"]
    assert compared["rows"][0]["found"] >= 0.9 * compared["rows"][0]["cases"] > 2 * FRAUDS


def test_a_real_pump_is_the_top_alert_of_its_coin(world, data, tmp_path):
    home = world.home.sibling(tmp_path)
    home.ok("ingest", data / "pumps" / "LUN_2020-03-18_19.00.csv.gz", "--venue", "BINANCE")
    home.ok("train", "anomaly")
    top = "SELECT strftime(alarm_ts, '%m-%d %H:%M'), kind FROM alerts ORDER BY score DESC LIMIT 1"
    assert home.rows(top) == [("03-18 19:00", "pump_and_dump")]


def test_too_little_data_is_a_plain_message(home, raw):
    home.ok("ingest", moex_file(raw))
    for arguments, words in (
        (["train", "anomaly"], "needs 100 events to learn from"),
        (["score", "anomaly"], "no anomaly model is registered"),
        (["compare", "anomaly"], "needs 100 events"),
        (["inject", "--out", raw], "frauds do not fit"),
    ):
        result = home.call(*arguments)
        assert result.code == 1, result.err
        assert words in result.err, result.err
