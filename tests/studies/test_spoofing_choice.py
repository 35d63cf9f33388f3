"""Comparing and tuning models."""

import shutil

import pytest

from support.markets import QUICK_STUDY, simulated_home
from tickloom.settings import MODEL_NAMES

LAST_DAY = "2024-03-06"
SMALL = f"{QUICK_STUDY}members = ['ridge', 'tree']\n"
NO_LABELS = "labels = 'rule'\nrule.size_multiple = 1000"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    home, raw = simulated_home(tmp_path_factory.mktemp("choice"), symbols=2, settings=SMALL)
    home.ok("ingest", raw)
    (model,) = home.ok("compare", "spoofing")["compare"]["models"]
    return home, raw, model["parts"]["models"]


def part(home, name, *options):
    (model,) = home.ok("compare", "spoofing", "--part", name, *options)["compare"]["models"]
    return {row["name"]: row for row in model["parts"][name]["rows"]}


def children(home, run_id):
    store = home.store()
    return store.search_runs([store.get_run(run_id).info.experiment_id], f"tags.mlflow.parentRunId = '{run_id}'")


def test_the_leaderboard_ranks_every_model_beside_the_baselines(market):
    home, _, board = market
    rows = {row["name"]: row for row in board["rows"]}
    assert set(rows) == {*MODEL_NAMES, "risk", "rtsp", "constant", "recent_rate", "decayed_counts"}
    assert {row["rows"] for row in rows.values()} == {2 * 2 * 720}
    assert [row["roc_auc"] for row in rows.values()] == sorted((row["roc_auc"] for row in rows.values()), reverse=True)
    assert rows["lasso"]["roc_auc"] > rows["recent_rate"]["roc_auc"] + 0.05
    assert len(board["tests"]) == 23 * 22 // 2
    assert max(row["set_p"] for row in rows.values()) == 1 > rows["constant"]["set_p"]
    assert len(children(home, board["run_id"])) == 23
    assert not home.store().search_registered_models()
    assert "model confidence set" in (home.path / "reports" / "report.html").read_text()


def test_the_leaderboards_forecasts_are_those_that_training_reports(market, tmp_path):
    home = market[0].sibling(tmp_path, SMALL)
    home.ok("ingest", market[1])
    trained = home.ok("train", "spoofing")["spoofing"]["models"][0]["evaluation"]["forecasts"]
    compared = {row["name"]: row for row in market[2]["rows"]}
    assert compared["rtsp"]["roc_auc"] == pytest.approx(trained["rtsp"]["roc_auc"])
    assert compared["rtsp"]["brier"] == pytest.approx(trained["probability"]["brier"])
    assert compared["risk"]["roc_auc"] == pytest.approx(trained["risk"]["roc_auc"])


def test_the_book_adds_to_history_where_spoofers_watch_the_book(market):
    rows = part(market[0], "history")
    assert rows["risk"]["roc_auc"] > rows["history"]["roc_auc"] + 0.03
    assert rows["history"]["roc_auc"] > rows["decayed_counts"]["roc_auc"] - 0.02


def test_shuffling_flatters_a_model_that_remembers_neighbours_and_is_marked(market):
    rows = part(market[0], "validation", "--model", "knn")
    assert [name for name, row in rows.items() if "optimistic" not in row["title"]] == ["walk_forward", "hold_out"]
    assert len(rows) == 6
    assert rows["shuffled"]["roc_auc"] > rows["blocked"]["roc_auc"]
    assert rows["shuffled"]["rows"] == 3 * rows["walk_forward"]["rows"]


def test_more_negatives_cost_recall_and_weights_restore_it(market):
    ratios, weights = (part(market[0], name, "--model", "ridge") for name in ("ratios", "weights"))
    assert [row["title"] for row in ratios.values()][:15] == [f"1:{n}" for n in range(1, 16)]
    assert ratios["ratio_1"]["recall_positive"] > 0.4 > 0.1 > ratios["ratio_10"]["recall_positive"]
    assert weights["ratio_10_weight_10"]["recall_positive"] > 0.4


def test_sides_windows_and_selection(market):
    home = market[0]
    sides = part(home, "sides", "--model", "ridge")
    assert {sides[f"{side}_{how}"]["rows"] for side in ("buy", "sell") for how in ("apart", "together")} == {1440}
    windows = part(home, "windows", "--model", "ridge")
    assert [row.get("folds") for row in windows.values()] == [12, 12, 4, 4, 2, 2, None, None, None]
    selection = part(home, "selection", "--model", "ridge")
    assert selection["stepwise"]["features"] < 10 < selection["paper"]["features"] <= 67 < selection["all"]["features"]


def test_tuning_resumes_logs_trials_and_never_sees_the_test_day(market, tmp_path):
    def tune(home, trials):
        (model,) = home.ok("tune", "spoofing", "--model", "ridge", "--trials", trials)["tune"]["models"]
        assert model["until"] < LAST_DAY
        return model["searches"]["ridge"]

    first = tune(market[0], 3)
    second = tune(market[0], 5)
    trials = children(market[0], second["run_id"])
    assert first["trials"] == 3
    assert second["trials"] == 5
    assert len(trials) == 5
    assert first["run_id"] == second["run_id"]
    assert len({trial.data.params["C"] for trial in trials}) == 5
    assert second["best_roc_auc"] == max(trial.data.metrics["roc_auc"] for trial in trials) >= first["best_roc_auc"]

    other = market[0].sibling(tmp_path / "other", f"{SMALL}profile = 'tuned'")
    raw = shutil.copytree(market[1], tmp_path / "raw")
    other.ok("simulate", "--out", raw, "--start", LAST_DAY, "--days", 1, "--symbols", 2, "--events", 9000, "--seed", 5)
    other.ok("ingest", raw)
    assert tune(other, 3) | {"run_id": ""} == first | {"run_id": ""}
    assert any("tree not tuned" in note for note in other.ok("train", "spoofing")["notes"])


@pytest.mark.parametrize(
    ("settings", "arguments", "code", "words"),
    [
        ("", ["compare", "--model", "xgbost"], 2, "did you mean 'xgboost'"),
        ("", ["compare", "--part", "ratio"], 2, "did you mean 'ratios'"),
        ("", ["tune", "--model", "logit"], 1, "no parameter left to tune"),
        ("parameters.tree.depth = 3", ["train"], 2, "spoofing.parameters.tree: unknown key 'depth'"),
        ("threshold = 0.5\nalerts_per_day = 3", ["train"], 2, "not both"),
        ("labels = 'flags'", ["compare"], 1, "no exchange flag list covers"),
        (NO_LABELS, ["tune", "--trials", 1], 1, "too few for folds"),
        (NO_LABELS, ["compare", "--model", "tree"], 1, "2 of 2 folds skipped"),
    ],
)
def test_what_cannot_be_done_is_a_plain_message(market, settings, arguments, code, words):
    home = market[0]
    home.configure(SMALL + settings)
    result = home.call(arguments[0], "spoofing", *arguments[1:])
    home.configure(SMALL)
    assert result.code == code, result.err
    assert words in result.err, result.err
