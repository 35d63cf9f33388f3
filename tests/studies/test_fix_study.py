import numpy as np
import pytest

from support.home import Home
from tickloom.models.deep import has_torch

SETTINGS = '[fix]\nmodels = ["ridge", "lightgbm"]\n[fix.execution]\nreplan_seconds = 150\nlead_seconds = 30\n'
NAME = "fix-SIM_CBOE_FX-SIM_EURUSD"


def simulated(home, days, drift, *more):
    home.ok("simulate", "--feed", "fx", "--symbols", 1, "--days", days, "--events", 3000, "--drift", drift, *more)
    home.ok("ingest", home.path / "inbox")
    return home


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    home = simulated(Home(tmp_path_factory.mktemp("fix"), SETTINGS), 16, 10)
    (home.trained,) = home.ok("train", "fix")["fix"]["models"]
    return home


def champion(home):
    return home.store().get_model_version_by_alias(NAME, "champion").tags["model"]


def test_a_planted_drift_is_learned_and_promoted(drifting):
    scores = drifting.trained["scores"]
    assert max(scores[name]["mse"] for name in ("ridge", "lightgbm")) < 0.7 * scores["naive"]["mse"]
    assert scores["ridge"]["coverage"] > 0.7
    assert champion(drifting) == drifting.trained["model"] != "naive"
    assert drifting.value("SELECT bool_and(trained_until < date) FROM predictions_fix WHERE model != 'naive'")
    assert drifting.value("SELECT max(abs(estimate - fix)) FROM predictions_fix WHERE seconds_left = 0") < 1e-12
    assert drifting.ok("train", "fix")["fix"]["models"][0]["status"] == "unchanged"


def test_on_a_random_walk_the_naive_estimate_stays_champion(drifting, tmp_path):
    home = simulated(drifting.sibling(tmp_path, SETTINGS), 16, 0)
    home.store().delete_registered_model(NAME)
    (model,) = home.ok("train", "fix")["fix"]["models"]
    assert champion(home) == "naive"
    assert home.rows("SELECT decision, champion FROM promotions") == [("promoted", 1), ("kept", 1)]
    assert model["scores"]["ridge"]["mse"] == model["scores"]["naive"]["mse"] < model["scores"]["ridge"]["raw_mse"]
    assert model["scores"]["naive"]["coverage"] == pytest.approx(0.9, abs=0.15)
    home.configure(SETTINGS.replace("[fix]", "[fix]\ntrial_days = 4"))  # so that the band has later days
    home.ok("train", "fix")
    assert champion(home) == "naive"
    assert home.value("SELECT max(champion) FROM promotions") == 3


def test_a_shorter_window_is_forecast_and_traded(drifting, tmp_path):
    home = simulated(drifting.sibling(tmp_path, SETTINGS.replace("[fix]", "[fix]\naveraging_seconds = 60")), 8, 10)
    home.store().delete_registered_model(NAME)
    slippage = home.ok("backtest", "fix")["backtest"]["strategies"][0]["slippage"]
    assert sum(map(sum, slippage["twap"])) / 8 == pytest.approx(0.15 + 0.5 * 50 / 61, abs=0.02)
    assert home.value("SELECT max(seconds_left) FROM predictions_fix") == 630
    assert home.value("SELECT max(abs(estimate - fix)) FROM predictions_fix WHERE seconds_left = 0") < 1e-12
    planned = home.ok("fix-schedule", "SIM_EURUSD", "--side", "buy", "--amount", "80m")["schedule"]
    assert planned["slices"][-1]["to"] == "16:00:30"
    home.configure(SETTINGS)
    home.ok("build")
    replan = "--side", "buy", "--amount", "80m", "--date", "2024-03-13", "--at", "15:58:00"
    assert "for a window of 60 s" in home.call("fix-schedule", "SIM_EURUSD", *replan).err


def test_the_registered_model_forecasts_several_days_in_any_order(drifting):
    query = "FROM features_fix JOIN (SELECT date, value FROM fixes WHERE method = 'twap_mid' LIMIT 4) USING (date)"
    rows = drifting.frame(query).sample(fraction=1, shuffle=True, seed=0).to_pandas()
    found = drifting.model(f"models:/{NAME}@champion").predict(rows)
    assert ((found["estimate"] - rows["value"]) ** 2).mean() < 0.7 * ((rows["naive"] - rows["value"]) ** 2).mean()


def test_a_schedule_adds_up_and_follows_the_forecast(drifting):
    planned = drifting.ok("fix-schedule", "SIM_EURUSD", "--side", "buy", "--amount", "80m")["schedule"]
    assert planned["date"] == "2024-03-26"
    assert planned["slices"][0]["time"] == "15:57:00"
    assert planned["slices"][-1]["to"] == "16:02:30"
    assert sum(piece["amount"] for piece in planned["slices"]) == 80_000_000
    rise = drifting.value(
        "SELECT fix - naive FROM predictions_fix WHERE date = '2024-03-25' AND seconds_left = 270 LIMIT 1"
    )
    call = "fix-schedule", "SIM_EURUSD", "--amount", "80m", "--date", "2024-03-25", "--at", "15:58:00", "--done", "8m"
    buyer, seller = (drifting.ok(*call, "--side", side)["schedule"]["slices"] for side in ("buy", "sell"))
    assert sum(piece["amount"] for piece in buyer) == 72_000_000
    assert (buyer[5]["total"] - seller[5]["total"]) * rise > 0


def test_the_replay_gains_from_a_drift_that_was_foreseen(drifting):
    slippage = drifting.ok("backtest", "fix")["backtest"]["strategies"][0]["slippage"]
    means = {name: sum(map(sum, slippages)) / 16 for name, slippages in slippage.items()}
    assert means["twap"] == pytest.approx(0.15 + 0.5 * 50 / 301, abs=0.01)
    assert means["replanned"] < means["twap"] - 0.05
    page = (drifting.path / "reports" / "report.html").read_text()
    assert all(words in page for words in ("Baseline: naive", "Baseline: TWAP", "few days prove little", "wmr"))


@pytest.mark.skipif(not has_torch(), reason="needs torch")
def test_the_networks_are_compared_and_classify(drifting):
    models = ("lstm:signals", "cnn_lstm:flow_naive")
    (found,) = drifting.ok("compare", "fix", *(part for name in models for part in ("--model", name)))["compare"][
        "models"
    ]
    assert set(found["scores"]) == {"naive", *models}
    assert found["scores"]["cnn_lstm:flow_naive"]["mse"] < found["scores"]["cnn_lstm:flow_naive"]["raw_mse"]
    assert found["scores"]["lstm:signals"]["mse"] < 0.5 * found["scores"]["naive"]["mse"]
    right = {name: np.trace(matrix) for name, matrix in found["classes"]["fixed"].items()}
    assert right["network"] > 1.3 * max(right["naive"], right["band"])
    fixed = (
        "SELECT count(*) FROM predictions_fix JOIN features_fix USING (ts) WHERE model = 'ridge' AND fix-mid > 25e-5"
    )
    assert sum(found["classes"]["fixed"]["network"][2]) == drifting.value(fixed)
    assert sum(map(sum, found["classes"]["shrinking"]["network"])) == 8 * 1501


def test_tuning_ends_before_the_first_test_day_and_resumes(drifting):
    runs = [drifting.ok("tune", "fix", "--model", "ridge", "--trials", count)["tune"]["models"][0] for count in (2, 3)]
    assert [run["searches"]["ridge"]["trials"] for run in runs] == [2, 3]
    assert runs[0]["until"][:10] < str(drifting.value("SELECT min(date) FROM predictions_fix"))


def test_with_few_days_the_naive_estimate_is_registered_and_scores(drifting, tmp_path):
    home = simulated(drifting.sibling(tmp_path), 2, 0)
    home.store().delete_registered_model(NAME)
    assert "the naive estimate stands alone" in home.call("train", "fix").out
    home.ok("score", "fix")
    assert home.rows("SELECT model, model_version, count(*) FROM predictions_fix GROUP BY ALL") == [("naive", 1, 3002)]
