"""Tests between forecasts. Losses come as a series in time for each forecast, whose neighbours may be alike."""

from itertools import combinations
from typing import TypedDict

import numpy as np

from tickloom.compiled import Floats

_RESAMPLES = 2000


class PairwiseTest(TypedDict):
    """Diebold and Mariano's test of two forecasts. The statistic is negative when ``first`` loses less."""

    first: str
    second: str
    statistic: float
    p: float
    holm_p: float


def diebold_mariano(first: Floats, second: Floats, lags: int) -> tuple[float, float]:
    """Return the statistic, negative when the first loses less, and its two-sided p-value.

    The variance is Newey and West's, and the statistic is read against Student's t.
    """
    from scipy import stats
    from statsmodels.regression.linear_model import OLS

    gaps = first - second
    if np.allclose(gaps, 0, atol=1e-14):
        return 0.0, 1.0
    fit = OLS(gaps, np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True})
    statistic = float(fit.tvalues[0])
    return statistic, float(2 * stats.t.sf(abs(statistic), len(gaps) - 1))


def pairwise_tests(losses: dict[str, Floats], lags: int) -> list[PairwiseTest]:
    """Test every pair, with Holm's correction for their number beside each p-value."""
    from statsmodels.stats.multitest import multipletests

    pairs = list(combinations(losses, 2))
    tests = [diebold_mariano(losses[first], losses[second], lags) for first, second in pairs]
    corrected = multipletests([p for _, p in tests], method="holm")[1] if tests else []
    return [
        {"first": first, "second": second, "statistic": statistic, "p": p, "holm_p": float(holm)}
        for (first, second), (statistic, p), holm in zip(pairs, tests, corrected, strict=True)
    ]


def confidence_set(losses: dict[str, Floats], block: int, seed: int) -> dict[str, float]:
    """Return Hansen, Lunde and Nason's p-value of each forecast. Those above a level form the set at that level."""
    from arch.bootstrap import MCS

    # Twins would give their difference no variance, so one stands for both.
    twin_of = {
        name: next(other for other in losses if np.allclose(loss, losses[other], rtol=0, atol=1e-14))
        for name, loss in losses.items()
    }
    distinct = list(dict.fromkeys(twin_of.values()))
    if len(distinct) < 2:
        return dict.fromkeys(losses, 1.0)
    test = MCS(np.column_stack([losses[name] for name in distinct]), 0.1, _RESAMPLES, block, "r", seed=seed)
    test.compute()
    p_values = test.pvalues["Pvalue"].to_dict()
    return {name: float(p_values[distinct.index(twin)]) for name, twin in twin_of.items()}
