"""Bands, trust and patterns, on random walks whose properties are known."""

import datetime

import numpy as np
import polars as pl
import pytest

from tickloom.features.fix.moves import is_month_end
from tickloom.features.fix.window import naive_estimate, unit_variance
from tickloom.models.fix.evaluation import day_figures
from tickloom.models.fix.forecast import NAIVE, Forecast
from tickloom.models.fix.patterns import patterns
from tickloom.models.fix.trust import is_borne_out
from tickloom.settings import FixSettings

SECONDS_LEFT = np.arange(750, -1, -1.0)


def day(rng, drift=0.0, wilder_in_the_window=1):
    mids = (rng.normal(size=751) * np.where(SECONDS_LEFT < 300, wilder_in_the_window, 1) + drift).cumsum()
    return pl.DataFrame(
        {
            "ts": np.arange(751),
            "seconds_left": SECONDS_LEFT,
            "pip": 1.0,
            "naive": naive_estimate(SECONDS_LEFT, mids, mids[-301:]),
            "naive_sd": np.sqrt(unit_variance(SECONDS_LEFT)),
            "fix": mids[-301:].mean(),
        }
    )


def test_the_band_holds_before_and_within_a_window_that_is_twice_as_wild():
    rng = np.random.default_rng(0)
    days = [day(rng, wilder_in_the_window=2) for _ in range(420)]

    def coverages(forecast):
        figures = [day_figures(forecast, later)[1] for later in days[120:]]
        return [np.mean([figure[part] for figure in figures]) for part in ("coverage_before", "coverage_within")]

    fitted = Forecast.fit(NAIVE, days[:120], FixSettings(), {})
    assert coverages(fitted) == pytest.approx([0.9, 0.9], abs=0.06)  # two standard errors of so many days
    assert coverages(Forecast())[1] == pytest.approx(0.59, abs=0.05)  # a normal's share within 1.645 / 2


def test_shifts_are_trusted_if_they_foresee_a_drift_and_not_on_a_random_walk():
    rng = np.random.default_rng(1)
    shift = 0.2 * np.maximum(SECONDS_LEFT - 150, 0)
    assert is_borne_out([shift] * 3, [day(rng, drift=0.2) for _ in range(3)])
    assert not is_borne_out([3 * shift] * 3, [day(rng, drift=0.2) for _ in range(3)])
    assert sum(is_borne_out([shift / 100] * 3, [day(rng) for _ in range(3)]) for _ in range(100)) <= 1


def test_a_planted_reversal_shows_and_no_drift_does():
    rng = np.random.default_rng(2)
    before, during, noise = rng.normal(size=(3, 400))
    moves = {"before_pips": before, "during_pips": during, "after_pips": noise - np.sign(before + during)}
    found = patterns(pl.DataFrame({**moves, "is_month_end": np.arange(400) < 5}))
    assert 0.8 < found["reversal"][False].low < 1 < found["reversal"][False].high
    assert found["drift"][False].low < 0 < found["drift"][False].high
    assert found["drift"][True] is None


def test_a_month_ends_on_its_last_weekday():
    days = pl.date_range(datetime.date(2016, 1, 1), datetime.date(2016, 5, 31), eager=True)
    assert [f"{day:%m-%d}" for day in days if is_month_end(day)] == ["01-29", "02-29", "03-31", "04-29", "05-31"]
