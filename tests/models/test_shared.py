import numpy as np
import polars as pl
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score

from tickloom.errors import TickloomError
from tickloom.models.forest import Forest
from tickloom.models.metrics import classification_scores, interval, resampled_aucs
from tickloom.models.splits import Fold, walk_forward


def test_expanding_and_rolling_folds():
    assert walk_forward(0, 100, 125, 10, "expanding") == [Fold(0, 100, 110), Fold(0, 110, 120), Fold(0, 120, 125)]
    assert walk_forward(0, 100, 125, 10, "rolling") == [Fold(0, 100, 110), Fold(10, 110, 120), Fold(20, 120, 125)]


def test_a_fold_trains_only_on_labels_known_before_it():
    rows = pl.DataFrame(
        {
            "ts": [5, 10, 80, 85, 90, 100, 110],
            "known_ts": [6, 11, 99, 100, 91, 101, 111],
            "label": [0, 0, 1, 1, None, 0, 0],
        }
    )
    assert Fold(10, 100, 110).train(rows)["ts"].to_list() == [10, 80]
    assert Fold(10, 100, 110).test(rows)["ts"].to_list() == [100]


def test_scores_of_a_hand_worked_forecast():
    labels, scores = np.array([0, 0, 1, 0, 1]), np.array([0.1, 0.2, 0.3, 0.6, 0.9])
    assert classification_scores(labels, scores, scores >= 0.4) == pytest.approx(
        {"roc_auc": 5 / 6, "pr_auc": (1 + 2 / 3) / 2, "balanced_accuracy": (1 / 2 + 2 / 3) / 2, "brier": 0.91 / 5}
    )
    assert classification_scores(labels * 0, scores, scores >= 0.4)["roc_auc"] is None


def test_intervals_match_a_plain_block_bootstrap():
    rng = np.random.default_rng(0)
    blocks, labels = np.arange(3000) // 100, rng.integers(0, 2, 3000)
    scores = labels * rng.normal(0.5, 0.6, 30)[blocks] + rng.normal(size=3000)
    picks = (np.concatenate([np.arange(100) + 100 * b for b in rng.integers(0, 30, 30)]) for _ in range(400))
    plain = np.quantile([roc_auc_score(labels[rows], scores[rows]) for rows in picks], [0.025, 0.975])
    assert interval(resampled_aucs(labels, scores, blocks, 1)) == pytest.approx(plain, abs=0.012)
    assert interval(resampled_aucs(labels, scores, blocks // 10, 1)) is None


def test_a_stored_forest_predicts_as_scikit_learn_does(tmp_path):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(900, 6)).astype(np.float32)
    labels = inputs[:, 0] + inputs[:, 1] * inputs[:, 2] > 0
    inputs[:, :4][rng.random((900, 4)) < 0.2] = np.nan
    inputs[600:, 4][::3] = np.nan  # missing only when scoring
    fitted = RandomForestClassifier(20, min_samples_leaf=3, random_state=0).fit(inputs[:600], labels[:600])
    Forest.from_sklearn(fitted).save(tmp_path / "forest.npz")
    np.testing.assert_allclose(
        Forest.load(tmp_path / "forest.npz", 6).predict(inputs), fitted.predict_proba(inputs)[:, 1]
    )
    with pytest.raises(TickloomError, match="damaged"):
        Forest.load(tmp_path / "forest.npz", 2)
