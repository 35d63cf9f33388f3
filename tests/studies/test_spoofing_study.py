"""The study on simulated markets, through the single-step commands."""

import shutil
import subprocess
import sys

import mlflow
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import precision_score, recall_score, roc_auc_score

from support.files import moex_file
from support.home import Home
from support.markets import QUICK_STUDY, simulated_home
from tickloom.features.spoofing.columns import FEATURES

PREDICTIONS = "FROM predictions_spoofing ORDER BY symbol, ts, side"
LAST_DAY = "2024-03-06"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    home, raw = simulated_home(tmp_path_factory.mktemp("study"), symbols=3)
    home.ok("ingest", raw)
    (model,) = home.ok("train", "spoofing")["spoofing"]["models"]
    return home, raw, model


def fresh_home(tmp_path, trained, settings=QUICK_STUDY):
    return trained[0].sibling(tmp_path / "other", settings)


def test_the_forecasts_beat_the_baselines(trained):
    home, _, model = trained
    rows = home.frame(PREDICTIONS)
    forecasts = model["evaluation"]["forecasts"]
    names = ("risk", "rtsp", "decayed_counts", "recent_rate", "constant")
    auc = {name: roc_auc_score(rows["label"], rows[name]) for name in names}
    assert auc == pytest.approx({name: forecasts[name]["roc_auc"] for name in auc})
    assert auc["rtsp"] > max(auc["recent_rate"], auc["constant"]) + 0.08
    assert forecasts["rtsp"]["roc_auc_interval"][0] > 0.6
    assert forecasts["probability"]["brier"] < forecasts["constant"]["brier"]
    assert auc["risk"] > max(auc["decayed_counts"], auc["recent_rate"]) + 0.05
    assert forecasts["risk"]["brier"] < forecasts["decayed_counts"]["brier"]


def test_the_default_budget_alarms_on_few_rows_and_its_precision_and_recall_are_reported(trained):
    home, _, model = trained
    rows = home.frame(PREDICTIONS)
    alerts = model["evaluation"]["alerts"]
    assert rows["alert"].to_list() == (rows["risk"] >= rows["threshold"]).to_list()
    assert 0 < rows["alert"].mean() < 0.08
    assert alerts["precision"] == pytest.approx(precision_score(rows["label"], rows["alert"]))
    assert alerts["recall"] == pytest.approx(recall_score(rows["label"], rows["alert"]))
    assert alerts["episodes"] == home.value("SELECT count(*) FROM episodes_spoofing")
    assert alerts["episodes"] < 1.3 * 3 * 20  # the budget is 20 for each symbol


def test_random_flags_give_no_champion(trained, tmp_path):
    """The threshold has no part in a promotion. It is set so that one training also shows its meaning."""
    home = fresh_home(tmp_path, trained, f"{QUICK_STUDY}members = ['ridge']\nthreshold = 0.4")
    orders = trained[0].frame("""
        SELECT symbol, strftime(ts, '%Y-%m-%dT%H:%M:%S.%nZ') AS time, side, price, size FROM orders
        WHERE symbol = 'SIM_A' AND strftime(ts, '%H:%M') BETWEEN '16:45' AND '18:44' ORDER BY ALL
    """)
    orders.sample(200, seed=0).write_csv(tmp_path / "flags.csv")
    home.ok("ingest", *trained[1].glob("SIM_A*"), tmp_path / "flags.csv")
    home.ok("train", "spoofing")
    assert home.rows("SELECT decision, champion FROM promotions") == [("kept", None)]
    assert list(home.store().get_registered_model("spoofing-SIM_NASDAQ-flags").aliases) == ["challenger"]

    rows = home.frame(PREDICTIONS)
    assert rows["alert"].to_list() == (rows["rtsp"] >= 0.4).to_list()
    assert home.value("SELECT bool_and(score = rtsp) FROM episodes_spoofing")


def test_shuffled_labels_score_one_half_and_register_nothing(trained):
    home, _, _ = trained
    before = home.lake_contents()
    (control,) = home.ok("train", "spoofing", "--shuffle-labels")["spoofing"]["models"]
    for name in ("risk", "rtsp"):
        assert control["evaluation"]["forecasts"][name]["roc_auc"] == pytest.approx(0.5, abs=0.06)
    assert home.lake_contents() == before
    assert len(home.store().search_model_versions()) == 1


def test_predictions_name_their_model_and_follow_its_training(trained):
    home, _, _ = trained
    assert home.rows(
        "SELECT date::VARCHAR, count(*), model_version, label_source, bool_and(trained_until < ts), "
        "count(DISTINCT trained_until) FROM predictions_spoofing GROUP BY ALL"
    ) == [(LAST_DAY, 3 * 2 * 2 * 360, 1, "simulator", True, 2)]


def test_mlflow_has_the_run_its_folds_plots_and_inputs(trained):
    home, _, model = trained
    client = home.store()
    run = client.get_run(model["run_id"])
    assert run.data.tags["data"] == "simulated"
    assert run.data.tags["label_source"] == "simulator"
    assert run.data.params["retrain_minutes"] == "60"
    assert {"rtsp_roc_auc", "constant_brier", "recent_rate_pr_auc", "rtsp_balanced_accuracy"} <= set(run.data.metrics)
    assert {"risk_roc_auc", "decayed_counts_roc_auc", "alert_precision", "alert_recall"} <= set(run.data.metrics)
    assert [metric.step for metric in client.get_metric_history(model["run_id"], "fold/rtsp_roc_auc")] == [0, 1]
    assert {"plots/curves.png", "plots/rtsp_SIM_A.png"} <= {
        file.path for file in client.list_artifacts(model["run_id"], "plots")
    }
    inputs = mlflow.artifacts.load_dict(f"{run.info.artifact_uri}/inputs.json")["partitions"]
    assert {each["events"] for each in inputs} == set(home.frame("FROM partitions")["fingerprint"])


def test_the_registered_model_scores_a_frame_in_a_new_process(trained, tmp_path):
    home, _, model = trained
    script = f"""
import mlflow, tickloom
mlflow.set_tracking_uri(tickloom.tracking_uri({str(home.path)!r}))
model = mlflow.pyfunc.load_model({model["model_uri"]!r})
frame = tickloom.connect({str(home.path)!r}).sql("FROM features_spoofing ORDER BY ALL LIMIT 400").df()
scores = model.predict(frame)
for side in ("buy", "sell"):
    scores[side] = model.predict(frame.assign(side=side))["risk"]
paper = model.predict(frame.filter(regex="^(?!history_)").assign(side=scores["side"]))
scores["without_history"] = paper["rtsp"]
scores.assign(imbalance=frame["imb_4"]).to_parquet("scores.parquet")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    scores = pl.read_parquet(tmp_path / "scores.parquet")
    assert scores.height == 400
    assert scores.select((pl.col("risk") == pl.max_horizontal("buy", "sell")).all()).item()
    assert scores.filter("alert")["risk"].min() > scores.filter(~pl.col("alert"))["risk"].max()
    assert scores["without_history"].to_list() == pytest.approx(scores["rtsp"].to_list())
    assert scores.select(pl.corr(pl.col("sell") - pl.col("buy"), "imbalance")).item() > 0.6


def test_episodes_gather_the_alerts_and_name_their_drivers(trained):
    home, _, _ = trained
    episodes = home.frame("FROM episodes_spoofing")
    rows = home.frame(PREDICTIONS)
    assert episodes["ticks"].sum() == (rows["risk"] >= rows["threshold"]).sum() > episodes.height > 10
    assert episodes["drivers"].null_count() == 0
    top = [episode["risk"] for episode in home.ok("sql", "top_episodes")]
    assert top == pytest.approx(episodes["risk"].sort(descending=True).head(50).to_list(), abs=0.001)
    strongest = episodes["drivers"].list.first()
    assert strongest.str.contains("^(imb|qs|dist_norm|fr)").mean() > 0.7  # spoofers seek a thin side and a wide spread


def test_drift_covers_every_feature_of_the_test_day(trained):
    counts = "SELECT date::VARCHAR, count(*), avg(drifted::INT) < 0.1 FROM drift_spoofing GROUP BY ALL"
    assert trained[0].rows(counts) == [(LAST_DAY, 3 * len(FEATURES), True)]


def test_an_order_is_scored_by_a_model_of_earlier_orders(trained):
    home, _, model = trained
    scores = model["orders"]["forecasts"]
    assert scores["risk"]["roc_auc"] > 0.9
    assert scores["risk"]["pr_auc"] > max(scores["size"]["pr_auc"], 2 * scores["constant"]["pr_auc"])
    assert scores["rtsp"]["roc_auc"] > 0.9
    assert model["orders"]["hidden"] == 0  # a list needs no order's end
    assert model["orders"]["orders"] == home.value(f"""
        SELECT count(*) FROM orders WHERE relative_size >= 2 AND ticks_from_best <= 5
            AND ts >= '{LAST_DAY} 16:45' AND ts < '{LAST_DAY} 18:45'
    """)

    def score_last(table, condition):
        where = f"symbol = 'SIM_A' AND date = '{LAST_DAY}' AND hour(ts) = 18 AND {condition}"
        order = home.value(f"SELECT arg_min(order_id, seq) FROM {table} WHERE {where}")
        return home.ok("score", "spoofing", "--order", order, "--symbol", "SIM_A", "--date", LAST_DAY)["score"]

    (spoof,) = score_last("labels_spoofing", "source = 'simulator'")["orders"]
    (honest,) = score_last("orders", "relative_size < 1")["orders"]
    assert spoof["rtsp"] > 0.5 > honest["rtsp"]
    assert spoof["risk"] > spoof["usual_probability"] > honest["risk"]
    assert len(spoof["drivers"]) == 3
    assert spoof["trained_until"] < spoof["ts"]
    assert "no limit order with this id" in home.call("score", "spoofing", "--order", 10**15).err


def test_the_first_driver_of_most_spoofing_orders_is_their_size_or_the_thin_side(trained):
    home, _, model = trained
    orders = home.model(model["model_uri"]).get_raw_model().orders
    spoofs = home.frame(f"""
        FROM order_features_spoofing
        SEMI JOIN (FROM labels_spoofing WHERE source = 'simulator') USING (symbol, date, seq) WHERE date = '{LAST_DAY}'
    """)
    names = pl.Series([drivers[0].feature for drivers in orders.drivers(orders.observe(spoofs))])
    assert names.str.contains("^(relative_size|imb)").mean() > 0.5


def test_training_again_changes_nothing(trained):
    home, _, model = trained
    before = home.lake_contents()
    assert home.ok("train", "spoofing")["spoofing"]["models"] == [model | {"status": "unchanged"}]
    assert home.lake_contents() == before


@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_changing_later_events_and_labels_changes_no_earlier_prediction(trained, tmp_path, window):
    home = fresh_home(tmp_path, trained, f"{QUICK_STUDY}window = '{window}'")
    raw = shutil.copytree(trained[1], tmp_path / "raw", ignore=shutil.ignore_patterns("SIM_B*", "SIM_C*"))
    home.ok("ingest", raw)
    home.ok("train", "spoofing")
    original = home.frame(PREDICTIONS).drop("model_version")

    # The last fold starts at 12:45 in New York. From then on, swap in the events of another seed.
    home.ok("simulate", "--out", tmp_path / "future", "--start", LAST_DAY, "--days", 1, "--symbols", 1, "--seed", 5)

    def lines(folder, kind):
        return next(folder.glob(f"*{LAST_DAY}*{kind}*")).read_text().splitlines(keepends=True)

    past, future = (
        sum(float(line.split(",")[0]) < 45_900 for line in lines(each, "message"))
        for each in (raw, tmp_path / "future")
    )
    for kind in ("message", "orderbook"):
        next(raw.glob(f"*{LAST_DAY}*{kind}*")).write_text(
            "".join(lines(raw, kind)[:past] + lines(tmp_path / "future", kind)[future:])
        )
    home.ok("ingest", raw)
    home.ok("train", "spoofing")
    changed = home.frame(PREDICTIONS).drop("model_version")

    drivers = pl.col("^driver.*$")  # they stand at an episode's peak, which later ticks can move
    original = original.drop(drivers)
    changed = changed.drop(drivers)
    is_earlier = pl.col("ts") <= pl.datetime(2024, 3, 6, 17, 45, time_unit="ns")
    assert original.filter(is_earlier).height == 2 * 361
    assert_frame_equal(
        original.filter(is_earlier).drop("label"), changed.filter(is_earlier).drop("label"), check_exact=True
    )
    assert (original.filter(~is_earlier)["rtsp"] != changed.filter(~is_earlier)["rtsp"]).all()


def test_a_day_whose_flags_have_not_come_is_scored_then_walked_when_they_do(trained, tmp_path):
    home = fresh_home(tmp_path, trained)
    raw = trained[1]
    for truth in raw.glob("truth*"):  # the same orders, as an exchange would list them
        pl.read_csv(truth).filter(symbol="SIM_A").drop("source").write_csv(
            tmp_path / truth.name.replace("truth", "flags")
        )
    *early, late = sorted(tmp_path.glob("flags*"))
    home.ok("ingest", *raw.glob("SIM_A*"), *early)
    (first,) = home.ok("train", "spoofing")["spoofing"]["models"]
    assert first["model_uri"] == "models:/spoofing-SIM_NASDAQ-flags/1"
    assert first["test_days"] == ["2024-03-05"]
    assert len(home.ok("score", "spoofing")["score"]["partitions"]) == 1
    assert home.ok("score", "spoofing")["score"]["partitions"] == []
    days = "SELECT date::VARCHAR, method, model_version, count(label) > 0 FROM predictions_spoofing"
    days += " GROUP BY ALL ORDER BY 1"
    assert home.rows(days) == [("2024-03-05", "walk_forward", 1, True), (LAST_DAY, "registered", 1, False)]
    home.ok("ingest", late)
    home.ok("train", "spoofing")
    assert home.rows(days) == [("2024-03-05", "walk_forward", 1, True), (LAST_DAY, "walk_forward", 2, True)]


def test_the_scores_cover_the_latest_test_days_and_the_view_keeps_all(trained, tmp_path):
    home = fresh_home(
        tmp_path, trained, QUICK_STUDY.replace("history_days = 2", "history_days = 1\nevaluated_days = 1")
    )
    home.ok("ingest", *trained[1].glob("SIM_A*"), *trained[1].glob("truth*"))
    (model,) = home.ok("train", "spoofing")["spoofing"]["models"]
    last = home.frame(f"FROM predictions_spoofing WHERE date = '{LAST_DAY}' AND label NOTNULL")
    assert model["evaluated_days"] == [LAST_DAY]
    assert model["evaluation"]["forecasts"]["risk"]["roc_auc"] == pytest.approx(
        roc_auc_score(last["label"], last["risk"])
    )
    assert home.value("SELECT count(DISTINCT date) FROM predictions_spoofing") == 2


def test_too_little_data_is_a_plain_message(home, raw):
    assert "the lake has no built order-by-order data" in home.call("train", "spoofing").err
    home.ok("ingest", moex_file(raw))
    result = home.call("train", "spoofing")
    assert result.code == 1
    assert "no events in the venue's hours" in result.err
    result = home.call("score", "spoofing")
    assert result.code == 1
    assert "no spoofing model is registered" in result.err


def test_folds_without_labels_are_skipped_with_the_reason(trained, tmp_path):
    home = Home(tmp_path, f"{QUICK_STUDY}[spoofing.rule]\nsize_multiple = 1000")
    home.ok("ingest", *trained[1].glob(f"SIM_A_{LAST_DAY}*"))
    result = home.call("train", "spoofing")
    assert result.code == 1
    assert "rule labels (a proxy): skipped, no fold could be fitted: in the last, 0 of" in result.err


def test_a_list_on_the_wrong_clock_labels_nothing_and_changed_settings_make_a_model_stale(trained, tmp_path):
    home = fresh_home(tmp_path, trained)
    raw = trained[1]
    home.ok("ingest", *raw.glob("SIM_A*"), *raw.glob("truth*0[45].csv"))
    home.ok("ingest", *raw.glob(f"truth*{LAST_DAY}.csv"), "--tz", "America/Chicago")
    result = home.ok("train", "spoofing")
    assert result["spoofing"]["models"][0]["test_days"] == ["2024-03-05"]
    assert any(f"SIM_A {LAST_DAY}: most of its flags match no order" in note for note in result["notes"])
    assert [model["state"] for model in home.ok("status")["models"]] == ["fresh"]

    walked = "SELECT count(*) FROM predictions_spoofing WHERE method = 'walk_forward'"
    home.configure(f"{QUICK_STUDY}band_ticks = 2")
    assert any("is stale" in note for note in home.ok("score", "spoofing")["notes"])
    assert [model["state"] for model in home.ok("status")["models"]] == ["stale"]
    assert home.value(walked) == 1440
    home.ok("report")
    assert "have changed since this model was trained" in (home.path / "reports" / "report.html").read_text()


def test_a_day_years_later_is_no_part_of_the_same_history(trained, tmp_path):
    home = fresh_home(tmp_path, trained, "[spoofing]\nretrain_minutes = 60\nlabels = 'simulator'")
    home.ok("simulate", "--days", 1, "--symbols", 1, "--events", 25_000, "--start", "2030-01-07")
    home.ok(
        "ingest", home.path / "inbox", *trained[1].glob(f"SIM_A_{LAST_DAY}*"), *trained[1].glob(f"truth*{LAST_DAY}*")
    )
    assert home.ok("train", "spoofing")["spoofing"]["models"][0]["test_days"] == [LAST_DAY, "2030-01-07"]
    assert home.rows("SELECT DISTINCT min(hour(ts)) FROM predictions_spoofing GROUP BY date") == [(17,)]  # midday
