import datetime

import numpy as np
import polars as pl
import pytest

from tickloom.errors import NotEnoughDataError
from tickloom.models.crosslisted.regression import explain
from tickloom.models.crosslisted.selection import FEATURES, walk


def stock_days(seed, days=12):
    """Stocks with a wide spread pay."""
    rng = np.random.default_rng(seed)
    wide = np.tile(np.arange(40) % 2, days)
    columns = {name: rng.normal(size=len(wide)) for name in FEATURES}
    columns |= {"spread_bps": 5 * wide + columns["spread_bps"], "profit": 2 * wide - 1 + columns["profit"]}
    dates = [datetime.date(2024, 1, 1 + at // 40) for at in range(len(wide))]
    return pl.DataFrame(columns | {"date": dates, "stock": [f"S{at % 40:02}" for at in range(len(wide))]})


def test_the_tree_finds_the_stocks_that_pay_from_earlier_days_alone():
    days = stock_days(0)
    folds = list(walk(days, 3))
    assert [(fold["trained_on"][-2:], [date[-2:] for date in fold["dates"]]) for fold in folds] == [
        ("06", ["07", "08", "09"]),
        ("09", ["10", "11", "12"]),
        ("12", []),
    ]
    for fold in folds[:2]:
        assert fold["right"]["tree"] >= 34
        assert fold["right"]["all"] < 34
    is_later = pl.col("date") > datetime.date(2024, 1, 6)
    changed = next(walk(pl.concat([days.filter(~is_later), stock_days(1).filter(is_later)]), 3))
    assert changed["tree"] == folds[0]["tree"]
    assert changed["selected"] == folds[0]["selected"]


def test_the_regression_has_newey_west_errors():
    rng = np.random.default_rng(0)
    x = np.convolve(rng.normal(size=104), np.ones(5), "valid")
    noise = np.convolve(rng.normal(size=104), np.ones(5), "valid")
    days = pl.DataFrame({"profit": 3 * x + noise, "volume": 1e6 * x})
    design = np.column_stack([np.ones(100), 1e6 * x])
    scores = design * (days["profit"].to_numpy() - np.polyval(np.polyfit(x, days["profit"], 1), x))[:, None]
    weights = np.maximum(0, 1 - abs(np.subtract.outer(range(100), range(100))) / 5)
    bread = np.linalg.inv(design.T @ design)
    _, coefficient, error, _ = explain(days)["terms"][1]
    assert coefficient == pytest.approx(3e-6, rel=0.15)
    assert error == pytest.approx(np.sqrt((bread @ scores.T @ weights @ scores @ bread)[1, 1]))
    with pytest.raises(NotEnoughDataError, match="needs 4 days"):
        explain(days[:3])
