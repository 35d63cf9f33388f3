"""A user's study through the commands. The tests share a workspace, and each leaves it trained and fresh."""

import datetime
import shutil
import sys

import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.home import Home
from support.studies import HEADER, HIT_RATE, SECONDS, VENUE, ingest_planted, place_of, write_study

NAME = f"mine-{VENUE}"
STUDY = "study = study_of()"
COSTS = f"[backtest.venues.{VENUE}]\nfeed_latency_ms = 200\norder_latency_ms = 1\nmaker_fee = 0\ntaker_fee = 0\n"
COSTS += 'fee_unit = "share"\nlot = 1\n'
PREDICTIONS = "SELECT symbol, ts, label, prediction, trained_until FROM predictions_mine ORDER BY ALL"
MISTUNED = """
from sklearn.neighbors import KNeighborsClassifier
study = study_of(model=KNeighborsClassifier(1), ranges={"n_neighbors": (30, 60)})
"""
FOLLOWER = """
from tickloom.backtest.trader import BUY, SELL, Kind, market_order, top

STUDY = "mine"

def decide(market, event, parameters, memory):
    if event.kind == Kind.PREDICTION:
        market_order(market, 0, BUY if top(market, 0).prediction > 0.5 else SELL, 1)
"""


def trained(home, study="mine"):
    (model,) = home.ok("train", study)[getattr(study, "stem", study)]["models"]
    return model


def states(home):
    return {model["study"]: model["state"] for model in home.ok("status")["models"]}


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    home = ingest_planted(Home(tmp_path_factory.mktemp("mine"), COSTS), range(4))
    home.file = write_study(home.path / "studies", STUDY)
    home.first = trained(home)
    return home


@pytest.fixture
def copy(mine, tmp_path):
    shutil.copytree(mine.path, tmp_path / "copy")
    home = Home(tmp_path / "copy", COSTS)
    home.file = home.path / "studies" / "mine.py"
    return home


def test_the_views_have_her_columns_with_their_meanings(mine):
    assert mine.value("SELECT count(*) FROM features_mine JOIN labels_mine USING (symbol, ts)") == 4 * (SECONDS - 1)
    assert "The bid's size less the ask's" in mine.call("sql", "--describe", "features_mine").out
    assert "Whether the mid rises" in mine.call("sql", "--describe", "predictions_mine").out
    assert mine.rows("SELECT DISTINCT model_version, trained_until < ts FROM predictions_mine") == [(1, True)]


def test_sql_never_runs_her_code(copy):
    copy.file.write_text(f"open({str(copy.path / 'ran')!r}, 'w')")
    assert copy.ok("sql", "SELECT count(DISTINCT date) AS days FROM predictions_mine") == [{"days": 2}]
    assert copy.call("sql", "--views").code == 0
    assert tickloom.connect(copy.path).sql("SELECT max(lean) FROM features_mine").fetchall() == [(399,)]
    assert not (copy.path / "ran").exists()


def test_a_notebook_gets_the_predictions_of_the_night(mine):
    stored = mine.frame(PREDICTIONS)
    assert_frame_equal(tickloom.evaluate("mine", mine.path).predictions.select(stored.columns), stored)


def test_the_run_is_logged_and_the_model_promoted(mine):
    store = mine.store()
    run = store.get_run(store.get_model_version_by_alias(NAME, "champion").run_id)
    assert run.data.metrics["model_roc_auc"] == pytest.approx(HIT_RATE, abs=0.03)
    assert run.data.metrics["past_labels_roc_auc"] == pytest.approx(0.5, abs=0.04)
    assert run.data.tags["data"] == "simulated"
    assert len(store.get_metric_history(run.info.run_id, "fold/model_roc_auc")) == 2
    assert store.list_artifacts(run.info.run_id, "plots")


def test_mlflow_loads_an_estimator_of_her_own_without_her_file(copy, tmp_path):
    (tmp_path / "her_helper.py").write_text("def squash(values):\n    return 0.5 + values / 1000\n")
    body = """
        from her_helper import squash

        class Fixed:
            def fit(self, features, labels): ...
            def predict_proba(self, features):
                return squash(features * [-1, 1])

        study = study_of("fixed", model=Fixed())
    """
    trained(copy, write_study(tmp_path, body, "fixed.py"))
    for name in ("fixed.py", "her_helper.py"):
        (tmp_path / name).unlink()
    assert "her_helper" not in sys.modules
    rows = copy.frame("SELECT * FROM (VALUES (100.0::DOUBLE), (NULL), (-300)) AS rows(lean)").to_pandas()
    predictions = copy.model(f"models:/fixed-{VENUE}/1").predict(rows)["prediction"]
    assert predictions.fillna(-1).tolist() == pytest.approx([0.6, -1, 0.2])


def test_noise_is_not_promoted(copy):
    body = """
        @feature
        def clock(day):
            return day.quotes.select("ts", second=pl.col("ts").dt.second())

        study = study_of("noise", features=[clock])
    """
    write_study(copy.path / "studies", body, "noise.py")
    trained(copy, "noise")
    assert list(copy.store().get_registered_model(f"noise-{VENUE}").aliases) == ["challenger"]


def test_a_new_day_is_scored_by_the_champion_and_then_walked_alone(copy):
    before = copy.frame(PREDICTIONS)
    ingest_planted(copy, [4])
    assert states(copy) == {"mine": "stale"}
    copy.ok("score", "mine")
    joined = "FROM features_mine JOIN predictions_mine USING (venue, symbol, date, ts)"
    rows = copy.frame(f"{joined} WHERE date = '2024-01-05'")
    champion = copy.model(f"models:/{NAME}@champion")
    assert rows.height == SECONDS - 1
    assert rows["prediction"].to_list() == pytest.approx(champion.predict(rows.to_pandas())["prediction"].tolist())
    assert trained(copy)["status"] == "registered"
    assert copy.frame(PREDICTIONS).head(before.height).equals(before)
    assert copy.rows("SELECT DISTINCT day(date), model_version FROM predictions_mine ORDER BY 1") == [
        (3, 1), (4, 1), (5, 2),
    ]  # fmt: skip


def test_a_better_model_replaces_the_champion_and_rollback_undoes_it(copy):
    blurred = """
        class Blurred(LogisticRegression):
            def predict_proba(self, features):
                return super().predict_proba(features + np.random.default_rng(0).normal(0, 400, features.shape))

        study = study_of("other", model=Blurred())
    """
    write_study(copy.path / "studies", blurred, "other.py")
    trained(copy, "other")
    write_study(copy.path / "studies", 'study = study_of("other")', "other.py")
    trained(copy, "other")
    trained(ingest_planted(copy, [4]), "other")
    assert int(copy.store().get_model_version_by_alias(f"other-{VENUE}", "champion").version) == 2
    copy.ok("rollback", "other")
    assert int(copy.store().get_model_version_by_alias(f"other-{VENUE}", "champion").version) == 1


@pytest.mark.parametrize(
    ("old", "new", "stale_tables", "state"),
    [
        ("@feature\n", "# A comment.\nUNUSED = 1\n\n\n@feature\n", [], "fresh"),
        ("The bid's size", "Size at the bid", [], "fresh"),
        ('- pl.col("ask_size")', '+ pl.col("ask_size")', ["features_mine"], "stale"),
        ("> day.mid()", ">= day.mid()", ["labels_mine"], "stale"),
        ('"model": LogisticRegression()', '"model": LogisticRegression(C=2)', [], "stale"),
        ("train_days=2", "train_days=3", [], "stale"),
    ],
)
def test_an_edit_makes_stale_what_it_can_change_and_no_more(copy, old, new, stale_tables, state):
    copy.file.write_text(HEADER.replace(old, new) + STUDY)
    found = copy.ok("status")["partitions"][0]["stale_tables"]
    assert [table for table in found if table.endswith("_mine")] == stale_tables
    assert states(copy) == {"mine": state}


def test_a_champion_fitted_on_another_definition_scores_no_more(copy):
    copy.file.write_text(HEADER.replace('- pl.col("ask_size")', "* -1") + STUDY)
    result = ingest_planted(copy, [4]).call("score", "mine")
    assert result.code == 1
    assert copy.value("SELECT count(*) FROM predictions_mine WHERE date = '2024-01-05'") == 0


def test_tuning_reaches_only_the_folds_after_its_data(copy):
    copy.file.write_text(HEADER + MISTUNED)
    ingest_planted(copy, [4, 5])
    trained(copy)
    before = copy.frame(PREDICTIONS)
    copy.ok("tune", "mine", "--trials", 4)
    trained(copy)
    changed = before.filter(before["prediction"] != copy.frame(PREDICTIONS)["prediction"])
    assert changed["ts"].dt.day().unique().to_list() == [4, 5, 6]


def test_a_prediction_reaches_a_strategy_one_feed_latency_after_its_tick(copy, tmp_path):
    (tmp_path / "follower.py").write_text(FOLLOWER)
    copy.ok("backtest", tmp_path / "follower.py", "--fill-model", "conservative", "--latency", 1, "--latency", 3)
    orders = copy.frame("""
        SELECT latency_multiplier, (epoch_ns(fills.ts) - epoch_ns(known.ts)) / 1e6 AS delay_ms,
            (side = 'buy') = (prediction > 0.5) AS agrees
        FROM fills ASOF JOIN predictions_mine AS known ON fills.ts >= known.ts
    """)
    assert sorted(orders.unique().rows()) == [(1, 201, True), (3, 603, True)]
    assert copy.value("SELECT min(date) FROM fills") == datetime.date(2024, 1, 3)  # none on its training days


def test_two_studies_that_trade_one_file_each_keep_their_backtest(copy):
    (copy.path / "studies" / "_follower.py").write_text(FOLLOWER)
    copy.file.write_text(HEADER + 'studies = [study_of(name, strategy="_follower.py") for name in ("mine", "other")]')
    for name in ("mine__follower", "other__follower"):
        copy.ok("backtest", name, "--fill-model", "conservative", "--latency", 1)
    assert copy.rows("SELECT DISTINCT strategy FROM fills ORDER BY ALL") == [("mine__follower",), ("other__follower",)]


def test_the_report_has_her_section_with_plots_and_her_words_as_text(copy):
    copy.file.write_text(HEADER.replace("Whether the mid rises", "<b>Rises</b> $x^$") + "study = study_of(seed=1)")
    model = trained(copy)
    copy.ok("report")
    page = (copy.path / "reports" / "report.html").read_text()
    assert f"{model['evaluation']['forecasts']['prediction']['score']:.3f}" in page
    assert page.count("<img") >= 2
    assert "&lt;b&gt;Rises" in page
    assert "<b>Rises" not in page


def test_a_fault_stops_no_other_study(copy):
    studies = copy.path / "studies"
    unloadable = write_study(studies, "study = no_such_name", "unloadable.py")
    leak = 'leak = feature(lambda day: day.quotes.select("ts", x=pl.len()))\nstudy = study_of("leaky", features=[leak])'
    leaky = write_study(studies, leak, "leaky.py")
    result = ingest_planted(copy, [4]).call("build")
    assert result.code == 1
    assert place_of(unloadable, "no_such_name") in result.err
    assert place_of(leaky, "leak = ") in result.err
    assert "Traceback" not in result.err
    assert trained(copy)["status"] == "registered"
    assert {failure["stage"] for failure in copy.ok("status")["failures"]} == {"load studies", "build leaky"}


def test_odd_column_names_stay_text(copy):
    column = "a \"b\"; DROP 'c' --"
    body = f"""
        odd = feature(lambda day: queues(day).rename({{"lean": {column!r}}}))
        study = study_of("odd", features=[odd])
    """
    write_study(copy.path / "studies", body, "odd.py")
    trained(copy, "odd")
    assert copy.frame("FROM features_odd").columns[-1] == column
    assert tickloom.connect(copy.path).sql("FROM features_odd").columns[-1] == column


def test_dask_workers_run_her_helpers_and_compiled_code(copy, tmp_path):
    helper = "import numba\n\n@numba.njit\ndef doubled(values):\n    return 2 * values\n"
    (copy.path / "studies" / "_tools.py").write_text(helper)
    body = """
        import functools
        from _tools import doubled

        @functools.lru_cache
        def leans(day):
            return queues(day)["lean"].to_numpy()

        @feature
        def twice(day):
            return day.quotes.select("ts", twice=doubled(leans(day)))

        study = study_of("parallel", features=[twice])
    """
    write_study(copy.path / "studies", body, "parallel.py")
    trained(Home(copy.path, workers=2), "parallel")
    assert copy.value("SELECT bool_and(twice = 2 * lean) FROM features_parallel JOIN features_mine USING (ts)")
    (copy.path / "studies" / "_tools.py").write_text(helper.replace("2 *", "3 *"))
    assert states(copy) == {"mine": "fresh", "parallel": "stale"}


def test_a_package_can_offer_a_study_by_entry_point(copy, tmp_path, monkeypatch):
    write_study(tmp_path / "site", 'study = study_of("packaged")', "her_package.py")
    (info := tmp_path / "site" / "her_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: her-package\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tickloom.studies]\nhers = her_package:study\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert trained(copy, "packaged")["status"] == "registered"
    assert "packaged" in copy.call("studies").out


def test_forget_takes_a_study_out(copy):
    copy.file.unlink()
    assert list(copy.path.glob("lake/*_mine/**/*.parquet"))
    assert "tickloom forget" in copy.call("train", "mine").err
    copy.ok("forget", "mine")
    assert states(copy) == {}
    assert not list(copy.path.glob("lake/*_mine/**/*.parquet"))
    assert "predictions_mine" not in copy.call("sql", "--views").out
