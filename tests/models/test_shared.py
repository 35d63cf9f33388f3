from functools import partial

import numpy as np
import polars as pl
import pytest
from scipy import special, stats
from sklearn.metrics import roc_auc_score

from tickloom.models.calibration import Calibration
from tickloom.models.drift import drift
from tickloom.models.metrics import class_scores, classification_scores, interval, resampled_aucs
from tickloom.models.selection import penalised, stepwise
from tickloom.models.significance import confidence_set, diebold_mariano, pairwise_tests
from tickloom.models.splits import Fold, cross_validation, hold_out, time_ordered_folds, walk_forward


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
    labels = np.array([0, 0, 1, 0, 1])
    scores = np.array([0.1, 0.2, 0.3, 0.6, 0.9])
    assert classification_scores(labels, scores, scores >= 0.4) == pytest.approx(
        {"roc_auc": 5 / 6, "pr_auc": (1 + 2 / 3) / 2, "balanced_accuracy": (1 / 2 + 2 / 3) / 2, "brier": 0.91 / 5}
    )
    assert classification_scores(labels * 0, scores, scores >= 0.4)["roc_auc"] is None


@pytest.mark.parametrize("count", [5, 100])  # many blocks take the sparse product
def test_each_draw_has_the_auc_of_its_blocks(count):
    rng = np.random.default_rng(0)
    blocks = np.arange(500) % count
    labels = rng.integers(0, 2, 500)
    scores = labels + rng.normal(size=500)
    draws = np.random.default_rng(1).multinomial(count, np.full(count, 1 / count), 20)
    expected = [roc_auc_score(labels, scores, sample_weight=draw[blocks]) for draw in draws]
    assert resampled_aucs(labels, scores, blocks, 1)[:20] == pytest.approx(expected)


def test_intervals_match_a_plain_block_bootstrap():
    rng = np.random.default_rng(0)
    blocks = np.arange(3000) // 100
    labels = rng.integers(0, 2, 3000)
    scores = labels * rng.normal(0.5, 0.6, 30)[blocks] + rng.normal(size=3000)
    picks = (np.concatenate([np.arange(100) + 100 * b for b in rng.integers(0, 30, 30)]) for _ in range(400))
    plain = np.quantile([roc_auc_score(labels[rows], scores[rows]) for rows in picks], [0.025, 0.975])
    assert interval(resampled_aucs(labels, scores, blocks, 1)) == pytest.approx(plain, abs=0.012)
    assert interval(resampled_aucs(labels, scores, blocks // 10, 1)) is None


def test_tuning_folds_tile_the_later_half_and_train_on_what_came_before():
    assert time_ordered_folds(np.arange(101), 2) == [Fold(0, 50, 75), Fold(0, 75, 101)]
    assert hold_out(np.arange(101)) == Fold(0, 75, 101)


@pytest.mark.parametrize("scheme", ["blocked", "shuffled", "stratified"])
def test_folds_test_every_row_once(scheme):
    labels = np.arange(100) < 20
    folds = cross_validation(scheme, labels, 5, 0)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(100))
    for train, test in folds:
        assert len({*train, *test}) == 100
        assert len(train) + len(test) == 100
    assert all(np.ptp(test) == 19 for _, test in folds) == (scheme == "blocked")
    assert all(labels[test].sum() == 4 for _, test in folds) == (scheme == "stratified")


def test_scores_by_class():
    scores = class_scores(np.array([1, 1, 1, 0, 0]), np.array([True, False, False, True, False]))
    assert scores == pytest.approx(
        {
            "accuracy": 2 / 5,
            "precision_positive": 1 / 2,
            "recall_positive": 1 / 3,
            "f1_positive": 2 / 5,
            "precision_negative": 1 / 3,
            "recall_negative": 1 / 2,
            "f1_negative": 2 / 5,
        }
    )


def test_diebold_mariano_agrees_with_the_formula():
    rng = np.random.default_rng(0)
    first = rng.random(200)
    second = rng.random(200) + 0.1
    gaps = first - second - (first - second).mean()
    variance = gaps @ gaps + 2 * sum((1 - lag / 4) * gaps[lag:] @ gaps[:-lag] for lag in (1, 2, 3))
    expected = (first - second).mean() / np.sqrt(variance / 200 / 199)
    assert diebold_mariano(first, second, 3) == pytest.approx((expected, 2 * stats.t.sf(-expected, 199)))
    assert diebold_mariano(first, first, 3) == (0, 1)


def test_the_confidence_set_keeps_equals_and_drops_the_worse():
    rng = np.random.default_rng(1)
    good = rng.random(600)
    losses = {"good": good, "twin": good, "alike": rng.permutation(good) + 0.001, "bad": rng.random(600) + 0.2}
    p_values = confidence_set(losses, 10, 0)
    assert p_values["good"] == 1
    assert p_values["twin"] == 1
    assert p_values["alike"] > 0.5
    assert p_values["bad"] < 0.01
    tests = {(test["first"], test["second"]): test for test in pairwise_tests(losses, 5)}
    assert len(tests) == 6
    assert tests["good", "bad"]["holm_p"] < 0.001
    assert tests["good", "alike"]["p"] > 0.5


def test_calibration_recovers_a_known_line():
    rng = np.random.default_rng(0)
    scores = rng.uniform(0.05, 0.95, 40_000)
    labels = rng.random(len(scores)) < 1 / (1 + np.exp(2 - 0.6 * np.log(scores / (1 - scores))))
    # The true line crosses this one at log-odds of -5, so turning about that rate must find it.
    line = Calibration(1, 0).refined(scores, labels, np.ones(len(scores)), special.expit(-5))
    assert line == pytest.approx((0.6, -2), abs=0.1)
    assert line.slope == pytest.approx(0.6, abs=0.04)
    assert Calibration(1, 3).refined(scores, labels, np.ones(len(scores)), None) == pytest.approx((0.6, -2), abs=0.1)


def test_calibration_keeps_the_ranking_within_a_fit_and_across_fits():
    """Each fit's held-out rows mislead: they rank the wrong way, and their rate is the opposite of what follows."""
    rng = np.random.default_rng(0)
    labels = []
    chances = []
    for held_out_rate, rate in ((0.4, 0.1), (0.05, 0.2)):
        held_out = rng.random(4000) < held_out_rate
        wrong_way = special.expit(rng.normal(-held_out.astype(float)))
        line = Calibration(1, special.logit(0.15)).refined(wrong_way, held_out, np.ones(4000), 0.15)
        assert (np.diff(line(np.linspace(0, 1, 50))) > 0).all()
        labels.append(rng.random(4000) < rate)
        chances.append(line(special.expit(rng.normal(labels[-1]))))
    best = stats.norm.cdf(0.5**0.5)  # of two unit normals that are one apart
    assert roc_auc_score(np.concatenate(labels), np.concatenate(chances)) == pytest.approx(best, abs=0.02)


def test_drift_is_a_move_beyond_the_usual_wandering():
    rng = np.random.default_rng(0)
    trained = pl.DataFrame({name: rng.normal(size=4000) for name in ("still", "moved", "gone")})
    trained = trained.with_columns(wandering=pl.col("still") + np.repeat([-2, 2, 0, -1], 1000))
    later = trained.head(1000).with_columns(pl.col("moved") + 1, gone=pl.lit(None, pl.Float64))
    rows = {row["feature"]: row for row in drift(trained, later)}
    assert [name for name, row in rows.items() if row["drifted"]] == ["moved", "gone"]
    assert rows["wandering"]["psi"] > 1
    shares = np.diff(stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 11)) - 1))
    assert rows["moved"]["psi"] == pytest.approx((shares - 0.1) @ np.log(shares / 0.1), rel=0.15)


@pytest.mark.parametrize("select", [partial(penalised, l1_ratio=1), partial(penalised, l1_ratio=0.5), stepwise])
def test_selection_finds_the_columns_that_matter(select):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, 40))
    chosen = select(rows, (rows[:, 3] - rows[:, 17] + rng.normal(size=2000) > 0).astype(int))
    assert {3, 17} <= set(chosen)
    assert len(chosen) <= (3 if select is stepwise else 15)
    assert 1 <= len(select(rows, rng.integers(0, 2, 2000))) <= 15
