"""How sure a lag is. The stretches of time in a profile count as independent draws."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tickloom.compiled import Floats
from tickloom.features.leadlag.correlation import LagProfile

_DRAWS = 1000
_LEVEL = 0.01  # for all lags together
_LEAST_PARTS = 10
_SELDOM = "the prices change too seldom"
_CHANCE = "the correlation could be chance"
UNCORRELATED = (_SELDOM, _CHANCE)


class Lead(NamedTuple):
    """The 95% interval of the lag in nanoseconds, and why no lead can be relied on, if that is so."""

    low: int
    high: int
    doubt: str | None


def _parts_of(profile: LagProfile) -> Floats:
    return profile.correlations[None] if profile.parts is None else profile.parts


def _standard_error(parts: Floats) -> float:
    return float(parts.std(ddof=1) * np.sqrt(len(parts)))


def lead_in(profile: LagProfile, is_one_asset: bool, resolutions: Collection[int]) -> Lead:
    """Find the strongest lag again in bootstrap draws. Two listings of one asset must move the same way.

    ``resolutions`` are those of the two clocks. The coarser one spreads a false lead over its whole unit.
    """
    from scipy.stats import t

    parts = _parts_of(profile)
    counts = np.random.default_rng(0).multinomial(len(parts), np.full(len(parts), 1 / len(parts)), _DRAWS)
    drawn = [profile.lags[LagProfile(profile.lags, correlations).best] for correlations in counts @ parts]
    lag = int(profile.lags[profile.best])
    low = min(lag, int(np.quantile(drawn, 0.025, method="lower")))
    high = max(lag, int(np.quantile(drawn, 0.975, method="higher")))
    correlation = profile.correlations[profile.best]
    doubt = None
    if len(parts) < _LEAST_PARTS:
        doubt = _SELDOM
    elif abs(correlation) <= t.isf(_LEVEL / 2 / len(profile.lags), len(parts) - 1) * _standard_error(
        parts[:, profile.best]
    ):
        doubt = _CHANCE
    elif is_one_asset and correlation < 0:
        doubt = "the correlation is negative"
    elif low == high == 0:
        doubt = "they move together, to within the step"
    elif low <= 0 <= high:
        doubt = "the interval includes 0"
    elif low < high and min(resolutions) < max(resolutions) >= abs(lag):
        doubt = "the time stamps of one are too coarse"
    elif abs(lag) == np.abs(profile.lags).max():
        doubt = "the lag lies at the limit of those tried"
    half_step = int(profile.lags[1] - profile.lags[0]) // 2
    return Lead(low - half_step, high + half_step, doubt)


def least_lead(profile: LagProfile) -> tuple[float, bool]:
    """Return by how much the correlations on one side of 0 surely exceed the other's, and whether the first leads."""
    ahead = _parts_of(profile) @ (profile.lags > 0)
    behind = _parts_of(profile) @ (profile.lags < 0)
    first_leads = bool(ahead.sum() >= behind.sum())
    excess, other = (ahead, behind) if first_leads else (behind, ahead)
    if other.sum() > 0:  # a negative one is a venue's taking back an overshoot, and no lead
        excess = excess - other
    if len(excess) < _LEAST_PARTS:
        return -1.0, first_leads
    return float(excess.sum()) - 3 * _standard_error(excess), first_leads
