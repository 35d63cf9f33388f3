"""What a user adds to the spoofing and anomaly studies: ``examples/additions.py``."""

import shutil
from pathlib import Path

import pytest

from support.markets import QUICK_STUDY, simulated_home
from support.studies import place_of, write_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "additions.py"
SETTINGS = f"{QUICK_STUDY}members = ['lda']\n[anomaly]\ndetector = 'envelope'\n"


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    home, raw = simulated_home(tmp_path_factory.mktemp("additions"), days=2, symbols=1, settings=SETTINGS)
    (home.path / "studies").mkdir(exist_ok=True)
    shutil.copy(EXAMPLE, home.path / "studies")
    home.ok("ingest", raw)
    return home


def test_her_feature_and_classifier_join_the_spoofing_study(extended):
    (model,) = extended.ok("train", "spoofing")["spoofing"]["models"]
    assert model["evaluation"]["forecasts"]["lda"]["roc_auc"] > 0.55
    expected = extended.value("""
        WITH cancels AS (FROM events WHERE action = 'cancel' AND ts < '2024-03-05 17:00')
        SELECT sum(size) FROM cancels WHERE ts > (SELECT max(ts) FROM cancels) - INTERVAL 1 MINUTE
    """)
    assert extended.value("SELECT cancelled_1min FROM features_spoofing WHERE ts = '2024-03-05 17:00'") == expected
    rows = extended.frame("FROM features_spoofing WHERE date = '2024-03-05' LIMIT 200 OFFSET 500").to_pandas()
    registered = extended.model(model["model_uri"])
    scores = registered.predict(rows)["rtsp"]
    assert not scores.equals(registered.predict(rows.assign(cancelled_1min=0.0))["rtsp"])


def test_her_detector_raises_the_alerts(extended):
    (model,) = extended.ok("train", "anomaly")["anomaly"]["models"]
    assert extended.rows("SELECT DISTINCT detector FROM alerts") == [("envelope",)]
    rows = extended.frame("FROM features_anomaly ORDER BY date, seq LIMIT 300").to_pandas()
    assert extended.model(model["model_uri"]).predict(rows)["score"].nunique() > 100


def test_an_added_feature_is_guarded_too(extended):
    body = """
        leak = feature(lambda day: day.trades.select("ts", share=pl.col("size") / pl.col("size").sum()))
        extension = Extension("spoofing", features=[leak])
    """
    path = write_study(extended.path / "studies", body)
    result = extended.call("train", "spoofing")
    place = place_of(path, "leak = ")
    path.unlink()
    assert result.code == 1
    assert f"{place} the feature <lambda> looks ahead: share" in result.err


def test_settings_that_name_what_she_has_removed_are_refused(extended):
    (extended.path / "studies" / "additions.py").unlink()
    result = extended.call("train", "spoofing")
    assert result.code == 2
    assert "'lda'" in result.err
