import dataclasses

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.features.spoofing.columns import FEATURES, PAPER_FEATURES
from tickloom.models.spoofing.dataset import tick_rows, with_recent_labels
from tickloom.models.spoofing.episodes import threshold_for, with_episodes
from tickloom.models.spoofing.evaluation import verdict
from tickloom.models.spoofing.forecaster import Forecaster
from tickloom.models.spoofing.inputs import Inputs
from tickloom.models.spoofing.observed import Observed, with_earlier_ticks
from tickloom.models.spoofing.sampling import draw_sample
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.models.spoofing.tuned import Tuning, tuned_at
from tickloom.models.spoofing.walk import plan_folds
from tickloom.settings import SpoofingSettings

SECOND = 10**9
MINUTE = 60 * 10**9
HOUR = 3600 * 10**9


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
        symbol=pl.lit("A"),
        ts=times(range(0, 10 * count, 10)),
        known_ts=times(range(5, 10 * count, 10)),
        share_of_day=1 / 500,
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
    rows = rows.with_row_index("ts")

    def counts(ratio, max_rows=None):
        return draw_sample(rows, ratio, max_rows, 0).group_by("hour", "label").len().sort("hour", "label").rows()

    assert counts(1) == [(10, 0, 7), (10, 1, 7), (12, 0, 2), (12, 1, 2)]
    assert counts(15) == [(10, 0, 90), (10, 1, 6)]
    assert counts(None) == [(10, 0, 93), (10, 1, 7), (12, 0, 2), (12, 1, 2)]
    assert counts(1, 10) == [(10, 0, 3), (10, 1, 3), (12, 0, 1), (12, 1, 1)]


def test_outliers_are_clipped_to_the_training_limits():
    rows = noisy_rows()
    inputs = Inputs.fit(Observed.of(rows, 1), rows["label"].to_numpy(), "all")
    odd = pl.concat([rows.head(1).with_columns(qs=value) for value in (1e9, rows["qs"].mean() - rows["qs"].std())])
    assert inputs.matrix(Observed.of(odd, 1))[:, 0, inputs.features.index("qs")] == pytest.approx([3, -1], rel=1e-3)
    assert "dist_vol_50" not in inputs.features


@pytest.mark.parametrize("sides", ["together", "apart"])
def test_rtsp_is_the_mean_of_its_members_and_survives_saving(tmp_path, sides):
    settings = SpoofingSettings(sides=sides, threshold=0.4)
    model = Forecaster.fit(noisy_rows(), settings)
    unseen = noisy_rows(seed=1)
    SpoofingModel(model, None, 5, settings.rule, settings.flags).save(tmp_path)
    scores = SpoofingModel.load(tmp_path).market.score(unseen)
    assert scores.equals(model.score(unseen))
    np.testing.assert_allclose(scores["rtsp"], scores["member_scores"].list.mean())
    importances = model.importances(unseen)
    rate = unseen["label"].mean()
    assert max(importances, key=importances.get) == "imb_2"
    assert abs(scores["probability"].mean() - rate) < 0.04
    assert scores["rtsp"].mean() - rate > 0.04
    assert len(model.rtsp.ensembles) == (2 if sides == "apart" else 1)
    with pytest.raises(TickloomError, match="lacks features that the model needs: qs"):
        model.score(unseen.drop("qs"))


@pytest.mark.parametrize("fit", [Forecaster.fit, Forecaster.fit_rtsp])
def test_the_driver_of_a_high_score_is_the_feature_that_was_planted(fit):
    model = fit(noisy_rows(), SpoofingSettings(calibration="rate"))
    risky = noisy_rows(2, seed=1).with_columns(side=pl.Series(["buy", "sell"]), imb_2=pl.Series([-2.5, 2.5]))
    assert [drivers[0][:2] for drivers in model.drivers(model.observe(risky))] == [("imb_2", -2.5), ("imb_2", 2.5)]


def test_the_paper_profile_has_the_papers_size_and_its_set_has_67_features():
    settings = SpoofingSettings(profile="paper", selection="paper", calibration="rate")
    model = Forecaster.fit_rtsp(noisy_rows(200), settings)
    assert [len(member.roots) for member in model.rtsp.ensembles["both"].members.values()] == [600, 500]
    assert len(set(PAPER_FEATURES) & set(FEATURES)) == 67
    assert set(model.features) == set(PAPER_FEATURES) - {"dist_vol_50"}


@pytest.mark.parametrize("selection", ["lasso", "elastic_net", "stepwise"])
def test_a_model_reads_only_the_features_that_were_selected(selection):
    model = Forecaster.fit_rtsp(noisy_rows(), SpoofingSettings(selection=selection, members=("logit",)))
    assert "imb_2" in model.features
    assert len(model.features) < 25
    assert model.score(noisy_rows(9).select(*model.columns, "side")).height == 9


def test_a_sequence_holds_the_earlier_ticks_and_nothing_later():
    ticks = pl.DataFrame({"ts": times([0, 10, 30, 40, 50, 60]), "qs": [0.0, 1, 3, 4, 5, 6]})
    rows = with_earlier_ticks(pl.DataFrame({"ts": times([52]), "qs": 5.2, "side": "buy"}), ticks)
    np.testing.assert_allclose(Observed.of(rows, 6).values[0, :, 0], [0, 1, np.nan, 3, 4, 5.2], rtol=1e-6)


def test_alerts_within_half_a_minute_are_one_episode():
    rows = pl.DataFrame({"ts": times(range(0, 100, 10)), "alert": [bool(n) for n in (0, 1, 0, 0, 1, 0, 0, 0, 1, 1)]})
    starts = with_episodes(rows.with_columns(symbol=pl.lit("A"), side=pl.lit("buy")))["episode_start"]
    assert starts.equals(times([None, 10, None, None, 10, None, None, None, 80, 80]))


def episodes_at(scored, threshold):
    rows = with_episodes(scored.with_columns(alert=pl.col("score") >= threshold))
    return rows.select(pl.struct("side", "episode_start").filter("alert").n_unique()).item()


@pytest.mark.parametrize("budget", [0.5, 1, 7, 40])
def test_a_budget_gives_the_threshold_of_that_many_episodes(budget):
    scored = noisy_rows().select("ts", "symbol", "side", score=pl.Series(np.random.default_rng(0).random(1500)))
    assert episodes_at(scored, threshold_for(scored, budget)) == int(budget)


@pytest.mark.parametrize(("alerts_per_day", "expected"), [(10, 10), (None, 20)])
def test_an_alert_budget_holds_on_unseen_days(alerts_per_day, expected):
    model = Forecaster.fit(noisy_rows(8000), SpoofingSettings(alerts_per_day=alerts_per_day, members=("ridge",)))
    unseen = noisy_rows(10_000, seed=1)
    scored = unseen.with_columns(score=model.score(unseen)["risk"])
    assert episodes_at(scored, model.threshold) / 20 == pytest.approx(expected, rel=0.3)


def test_on_a_short_day_the_default_budget_still_alarms_on_few_rows():
    model = Forecaster.fit(noisy_rows().with_columns(share_of_day=1 / 100), SpoofingSettings(members=("ridge",)))
    assert model.score(noisy_rows(seed=1))["alert"].mean() == pytest.approx(0.05, abs=0.02)


def test_a_threshold_that_is_set_applies_to_rtsp():
    model = Forecaster.fit(noisy_rows(), SpoofingSettings(threshold=0.3, members=("ridge",)))
    scores = model.score(noisy_rows(seed=1))
    assert scores["alert"].to_list() == (scores["rtsp"] >= 0.3).to_list()
    assert scores["alert"].to_list() != (scores["risk"] >= 0.3).to_list()


def test_risk_is_a_probability_at_the_real_rate_even_if_its_rows_were_thinned():
    model = Forecaster.fit(noisy_rows(30_000), SpoofingSettings(members=("ridge",), calibration="rate"))
    unseen = noisy_rows(seed=1)
    thinness = np.where(unseen["side"] == "buy", -1, 1) * unseen["imb_2"].to_numpy()
    assert np.abs(model.score(unseen)["risk"].to_numpy() - stats.norm.cdf(thinness - 1.5)).mean() < 0.015


def test_with_too_few_labels_for_rtsp_risk_serves_alone(tmp_path):
    rows = noisy_rows()
    rows = rows.filter(pl.col("label").cum_sum() <= 15)
    settings = SpoofingSettings()
    SpoofingModel(Forecaster.fit(rows, settings), None, 5, settings.rule, settings.flags).save(tmp_path)
    scores = SpoofingModel.load(tmp_path).market.score(noisy_rows(9, seed=1))
    assert scores["risk"].to_list() == pytest.approx([15 / rows.height] * 9, abs=0.01)
    assert scores["rtsp"].null_count() == 9
    with pytest.raises(NotEnoughDataError, match="25 positives"):
        Forecaster.fit(rows, SpoofingSettings(threshold=0.4))


def test_tuned_parameters_serve_only_later_fits_and_yield_to_the_users():
    tunings = [Tuning("forest", "rule", until, {"max_depth": until, "max_samples": 0.3}) for until in (5, 9)]
    settings = SpoofingSettings(parameters={"forest": {"max_samples": 0.9}})
    assert [tuned_at(time, settings, tunings).parameters["forest"] for time in (5, 9, 10)] == [
        {"max_samples": 0.9},
        {"max_samples": 0.9, "max_depth": 5},
        {"max_samples": 0.9, "max_depth": 9},
    ]


def test_a_parameter_that_the_library_refuses_is_named():
    with pytest.raises(TickloomError, match=r"check spoofing.parameters.forest: .*max_depth"):
        Forecaster.fit(noisy_rows(), SpoofingSettings(parameters={"forest": {"max_depth": -3}}))


def test_features_that_are_all_null_are_a_plain_message():
    with pytest.raises(NotEnoughDataError, match="every feature is null or constant"):
        Forecaster.fit(
            noisy_rows().with_columns(pl.lit(None, pl.Float64).alias(name) for name in FEATURES), SpoofingSettings()
        )


def test_too_few_labels_are_a_plain_message():
    with pytest.raises(NotEnoughDataError, match="0 of 1,500 training rows are positive"):
        Forecaster.fit(noisy_rows().with_columns(label=0), SpoofingSettings())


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
    ("over_constant", "over_counts", "words"),
    [
        ((0.1, 0.2), (0.01, 0.1), "beats the constant and beats the decayed counts"),
        ((0.05, 0.16), (-0.2, -0.1), "beats the constant and is worse than the decayed counts"),
        ((0.05, 0.16), (-0.01, 0.2), "beats the constant and cannot be told from the decayed counts"),
        ((-0.05, 0.16), (-0.1, 0.1), "cannot be told from the constant and cannot be told from the decayed counts"),
        (None, None, "Too few test labels"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_support(over_constant, over_counts, words):
    aucs = {"risk": 0.7, "decayed_counts": 0.65, "recent_rate": 0.55, "constant": 0.5}
    forecasts = {name: {"roc_auc": auc} for name, auc in aucs.items()}
    leads = {"constant": over_constant, "recent_rate": (0.1, 0.2), "decayed_counts": over_counts}
    assert words in verdict({"forecasts": forecasts, "lead_over": leads, "positives": 100})
    assert "Too few test labels" in verdict({"forecasts": forecasts, "lead_over": leads, "positives": 3})
