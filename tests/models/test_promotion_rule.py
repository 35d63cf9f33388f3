"""The rule of promotion on made-up forecasts, whose true skill is known."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score

from tickloom.errors import NotEnoughDataError
from tickloom.models.evidence import level_of
from tickloom.models.promotion import CHALLENGER, CHAMPION, PromotionScores, by_roc_auc

ROWS = 1200  # in each day
STEP = 10 * 10**9
BASELINE = "the baseline"


def rows_of(night):
    date = datetime.date(2024, 1, 1) + datetime.timedelta(night)
    start = np.datetime64(f"{date}T10:00", "ns")
    return pl.DataFrame({"date": date, "ts": start + np.arange(ROWS) * STEP})


def wandering(rng):
    """A unit normal series that remembers about fifty rows."""
    return lfilter([(1 - 0.98**2) ** 0.5], [1, -0.98], rng.normal(size=ROWS + 200))[200:]


def day_of(night, skills, rng):
    """Labels come in bursts and every forecast's errors last, so the rows are far from independent."""
    hazard = wandering(rng)
    labels = (hazard + rng.normal(size=ROWS) > 1.2).astype(int)
    forecasts = {name: skill * hazard + wandering(rng) for name, skill in skills.items()}
    return by_roc_auc(rows_of(night), labels, forecasts, "simulated", STEP)


def night_of_promotion(skills, nights, rng):
    evidence = None
    for night in range(1, nights + 1):
        verdict = day_of(night, skills, rng).verdict(evidence, night)
        if verdict.wins:
            return night
        evidence = verdict.evidence
    return None


def test_the_scores_are_the_roc_aucs_even_with_ties():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, ROWS)
    forecast = (labels + rng.normal(size=ROWS)).round()
    scores = by_roc_auc(rows_of(0), labels, {CHALLENGER: forecast}, "simulated", STEP).scores
    assert scores == pytest.approx({CHALLENGER: roc_auc_score(labels, forecast), "chance": 0.5})
    with pytest.raises(NotEnoughDataError, match="both classes"):
        by_roc_auc(rows_of(0), labels * 0, {CHALLENGER: forecast}, "simulated", STEP)


def test_the_levels_of_a_year_of_checks_add_up_to_under_five_percent():
    assert sum(level_of(check) for check in range(1, 2 * 365 + 1)) < 0.05


def test_noise_is_rarely_promoted():
    """The first nights spend most of the level. ``benchmarks/promotion.py`` simulates whole years."""
    rng = np.random.default_rng(1)
    nights = [night_of_promotion({CHALLENGER: 0}, 5, rng) for _ in range(100)]
    assert sum(night is not None for night in nights) < 5


def test_a_real_gain_is_promoted_soon():
    """The gain over the champion is 0.13, and a day's strays by 0.06."""
    rng = np.random.default_rng(2)
    skills = {CHALLENGER: 1.5, CHAMPION: 0.5, BASELINE: 0.3}  # ROC AUCs of about 0.78, 0.65 and 0.58
    nights = [night_of_promotion(skills, 30, rng) for _ in range(10)]
    assert None not in nights
    assert np.median(nights) <= 14


@pytest.mark.parametrize(
    ("skills", "rival"),
    [
        ({CHALLENGER: 1, CHAMPION: 9, BASELINE: 0}, "the champion"),
        ({CHALLENGER: 1, CHAMPION: 0, BASELINE: 9}, BASELINE),
        ({CHALLENGER: -1, CHAMPION: -9, BASELINE: -9}, "chance"),
    ],
)
def test_one_rival_that_is_ahead_stops_a_promotion_and_is_named(skills, rival):
    verdict = day_of(0, skills, np.random.default_rng(3)).verdict()
    assert not verdict.wins
    assert verdict.reason.endswith(f"no better than {rival}")


def test_asking_again_about_the_same_day_adds_no_evidence():
    scores = day_of(0, {CHALLENGER: 0.5}, np.random.default_rng(4))
    first = scores.verdict()
    again = scores.verdict(first.evidence, 2)
    assert again.p == first.p
    assert again.evidence["rows"].sum() == ROWS


def test_a_few_positives_that_all_rank_first_are_no_proof():
    labels = (np.arange(ROWS) % 400 == 0).astype(int)
    assert not by_roc_auc(rows_of(0), labels, {CHALLENGER: labels}, "simulated", STEP).verdict().wins


@pytest.mark.parametrize(("share", "horizon", "wins"), [(0.5, STEP, True), (2, STEP, False), (0.5, 300 * STEP, False)])
def test_a_loss_must_be_lower_over_many_horizons(share, horizon, wins):
    errors = np.random.default_rng(5).normal(size=(2, ROWS)) ** 2
    losses = {CHALLENGER: share * errors[0], BASELINE: errors[1]}
    scores = PromotionScores("MSE", rows_of(0), losses, "a day", "simulated", higher_is_better=False, horizon=horizon)
    assert scores.verdict().wins == wins
