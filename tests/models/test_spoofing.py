import dataclasses

import numpy as np
import polars as pl
import pytest

from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.features.spoofing.columns import FEATURES
from tickloom.models.spoofing.dataset import tick_rows, with_recent_labels
from tickloom.models.spoofing.evaluation import verdict
from tickloom.models.spoofing.inputs import Inputs, balanced_sample
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.walk import plan_folds
from tickloom.settings import SpoofingSettings

SECOND, MINUTE, HOUR = 10**9, 60 * 10**9, 3600 * 10**9


def times(seconds):
    return pl.Series([None if second is None else int(second * SECOND) for second in seconds]).cast(pl.Datetime("ns"))


def noisy_rows(count=1500, seed=0):
    """Rows whose label depends on the imbalance against their side."""
    rng = np.random.default_rng(seed)
    rows = pl.DataFrame({name: rng.normal(size=count) for name in FEATURES})
    is_buy = rng.random(count) < 0.5
    thinness = np.where(is_buy, -1, 1) * rows["imb_2"].to_numpy()
    return rows.with_columns(
        dist_vol_50=pl.lit(None, pl.Float64),
        side=pl.Series(np.where(is_buy, "buy", "sell")),
        label=pl.Series(thinness + rng.normal(size=count) > 1.5).cast(pl.Int8),
        hour=pl.Series(rng.integers(10, 13, count)),
        known_ts=times(range(count)),
    )


def test_a_tick_is_labelled_by_the_ten_seconds_after_it():
    features = pl.DataFrame({"ts": times(range(0, 80, 10)), "halted": [n == 4 for n in range(8)], "mid": 1.0})
    labelled = pl.DataFrame({"ts": times([10, 29.999]), "end_ts": times([11, 55]), "side": ["buy", "sell"]})
    rows = tick_rows(features, labelled, (10 * SECOND, 70 * SECOND), 65 * SECOND, 2 * SECOND)
    assert rows.select(pl.col("ts", "known_ts").cast(pl.Int64) // SECOND, "side", "label").rows() == [
        (10, 22, "buy", 1), (10, 22, "sell", 0),
        (20, 32, "buy", 0), (20, 55, "sell", 1),
        (30, 42, "buy", 0), (30, 42, "sell", 0),
        (50, 62, "buy", 0), (50, 62, "sell", 0),
        (60, 72, "buy", None), (60, 72, "sell", None),
    ]  # fmt: skip


def test_the_recent_rate_counts_only_known_labels_of_the_last_half_hour():
    rows = pl.DataFrame(
        {"ts": times([0, 10, 20, 30, 1815]), "known_ts": times([12, 30, 32, 42, 1827]), "label": [1, 1, 0, 1, 0]}
    ).with_columns(symbol=pl.lit("A"), side=pl.lit("buy"))
    other_side = rows.with_columns(side=pl.lit("sell"), label=pl.lit(1, pl.Int64))
    counted = with_recent_labels(pl.concat([rows, other_side])).filter(side="buy")
    assert counted.select("recent_labels", "recent_positives").rows() == [(0, 0), (0, 0), (1, 1), (1, 1), (3, 2)]


def test_negatives_come_from_the_hours_of_the_positives():
    rows = pl.DataFrame({"hour": [10] * 100 + [11] * 100 + [12] * 10, "label": [1] * 7 + [0] * 193 + [1] * 8 + [0] * 2})
    assert balanced_sample(rows, None, 0).group_by("hour", "label").len().sort("hour", "label").rows() == [
        (10, 0, 7), (10, 1, 7), (12, 0, 2), (12, 1, 2),
    ]  # fmt: skip
    assert balanced_sample(rows, 10, 0)["label"].value_counts()["count"].to_list() == [4, 4]


def test_outliers_are_clipped_to_the_training_limits():
    rows = noisy_rows()
    inputs = Inputs.fit(rows)
    clipped = inputs.matrix(rows.head(1).with_columns(qs=1e9))[0, inputs.names.index("qs")]
    assert clipped == pytest.approx(rows["qs"].mean() + 3 * rows["qs"].std(ddof=0), rel=1e-6)
    assert "dist_vol_50" not in inputs.names


def test_rtsp_is_the_mean_of_its_members_and_survives_saving(tmp_path):
    model, unseen = Rtsp.fit(noisy_rows(), SpoofingSettings()), noisy_rows(seed=1)
    model.save(tmp_path)
    scores = Rtsp.load(tmp_path).score(unseen)
    assert scores.equals(model.score(unseen))
    np.testing.assert_allclose(scores["rtsp"], (scores["forest"] + scores["xgboost"]) / 2)
    assert max(model.importances, key=model.importances.get) == "imb_2"
    assert (
        abs(scores["probability"].mean() - unseen["label"].mean())
        < 0.04
        < scores["rtsp"].mean() - unseen["label"].mean()
    )
    with pytest.raises(TickloomError, match="lacks features that the model needs: qs"):
        model.score(unseen.drop("qs"))


def test_the_paper_profile_has_the_papers_size():
    model = Rtsp.fit(noisy_rows(200), SpoofingSettings(profile="paper"))
    assert (len(model.forest.roots), model.booster.num_boosted_rounds()) == (600, 500)


def test_too_few_labels_are_a_plain_message():
    with pytest.raises(NotEnoughDataError, match="0 of 1,500 training rows are positive"):
        Rtsp.fit(noisy_rows().with_columns(label=0), SpoofingSettings())


@pytest.mark.parametrize(
    ("first", "last", "minutes", "expected"),
    [
        (10, 16, 60, [13, 14, 15]),
        (-14, 16, 60, [10, 11, 12, 13, 14, 15]),
        (10, 12, 30, [10 + 59 / 60, 11 + 29 / 60, 11 + 59 / 60]),
    ],
)
def test_a_lone_day_trains_on_its_first_half(first, last, minutes, expected):
    rows = pl.DataFrame({"ts": times(range(first * 3600, last * 3600, 10))})
    folds = plan_folds(rows, (10 * HOUR, 16 * HOUR), SpoofingSettings(retrain_minutes=minutes))
    assert [dataclasses.astuple(fold)[1] / HOUR for fold in folds] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("own", "lead", "words"),
    [
        ((0.1, 0.2), (0.01, 0.1), "beats both baselines"),
        ((0.05, 0.16), (-0.2, -0.1), "beats the constant and is worse than the recent rate"),
        ((-0.05, 0.16), (-0.1, 0.1), "cannot be told from either"),
        (None, None, "Too few test labels"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_support(own, lead, words):
    assert words in verdict({"lead_over": {"constant": own, "recent_rate": lead}})
