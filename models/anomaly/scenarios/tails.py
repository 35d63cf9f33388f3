"""How rare a pattern is for its symbol and its time of day, from a history that may be short and may hold frauds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.anomaly.patterns.hours import AT_THE_FIX
from tickloom.models.anomaly.rarity import Rarity
from tickloom.venues import HOUR, SECOND

_BLOCK = 30 * SECOND  # the patterns of one block count once
_TAIL_AN_HOUR = 8
_LEAST_TAIL = 15
_CENSORED = 0.15  # of the tail; the highest may be frauds, and count only as high
_MOST_SPREAD = 1.2  # times the assumed one, so that a few wild episodes cannot hide all later ones
_PRIOR_PEAKS = 30  # what the assumed spread weighs
_PRIOR_PATTERNS = 3  # what the assumed business of a time of day weighs
_COMMONPLACE = -0.7  # a rarity that is passed five times an hour
# How much more often patterns come at some times of day, until a history shows it. See ``Hours`` for the keys.
_LATE_ORDERS = {-30: 1.3, -10: 2.5, -5: 3.0, -2: 4.0, AT_THE_FIX: 8.0}
_LATE_PRICES = {-30: 1.5, -10: 3.0, -5: 5.0, -2: 8.0, AT_THE_FIX: 8.0}
BUSIER_IN_ORDERS = {0: 4.0, 2: 3.0, 5: 3.0, 10: 2.5, 30: 1.6, 60: 1.2} | _LATE_ORDERS
# Moves are measured against the time before them, which makes those after the open's turmoil look small.
BUSIER_IN_PRICES = {0: 4.0, 2: 2.0, 5: 1.5, 10: 0.8, 30: 0.8, 60: 0.8} | _LATE_PRICES


class Past(NamedTuple):
    """A symbol's patterns of part of a day, and the hours that this had of each time of day."""

    symbol: str
    rows: pl.DataFrame
    hours: Mapping[int, float]


class Prior(NamedTuple):
    """What is assumed of a tail: where it starts at the least, its spread, and hours that never reached it."""

    start: float
    spread: float
    quiet_hours: float = 0.0


def hours_in(history: Sequence[Past]) -> float:
    return max(_BLOCK / HOUR, sum(sum(past.hours.values()) for past in history))


def block_of() -> pl.Expr:
    length = pl.col("span_ns").clip(_BLOCK)
    return pl.col("ts").cast(pl.Int64) // length * length


def fit_tail(peaks: Floats, hours: float, prior: Prior, an_hour: float = _TAIL_AN_HOUR) -> Rarity:
    """Fit an exponential tail to the highest value of each block. A longer history lets the tail start further out."""
    values = np.sort(peaks[peaks > prior.start])[::-1]
    count = max(_LEAST_TAIL, int(an_hour * hours**0.75))
    start = float(values[count]) if len(values) > count else prior.start
    tail = values[:count]
    censored = int(_CENSORED * len(tail))
    excess = np.minimum(tail, tail[censored]) - start if len(tail) else tail
    spread = (excess.sum() + _PRIOR_PEAKS * prior.spread) / (len(tail) - censored + _PRIOR_PEAKS)
    return Rarity(
        None,
        start,
        float(min(spread, _MOST_SPREAD * prior.spread)),
        len(tail) / hours + 1 / (hours + prior.quiet_hours),
    )


def fit_allowances(rated: pl.DataFrame, history: Sequence[Past], prior: Mapping[int, float]) -> dict[int, float]:
    """Give each time of day the decimal logarithm of how much more often it has rare patterns than the day does.

    ``rated`` has the ``time_of_day`` of each block's peak, and its rarity as ``value``.
    """
    hours = dict.fromkeys((*prior, *range(0, 24 * 60, 60)), 0.0)
    for past in history:
        for part, length in past.hours.items():
            hours[part] = hours.get(part, 0.0) + length
    counts = dict(rated.filter(pl.col("value") > _COMMONPLACE)["time_of_day"].value_counts().iter_rows())
    rate = sum(counts.values()) / hours_in(history)
    level = sum(prior.get(part, 1.0) * length for part, length in hours.items()) / hours_in(history)
    allowances = {}
    for part, length in sorted(hours.items()):
        assumed = prior.get(part, 1.0) / level
        busier = (counts.get(part, 0) + _PRIOR_PATTERNS * assumed) / (rate * length + _PRIOR_PATTERNS)
        allowances[part] = float(np.log10(busier))
    return allowances


def allowance_of(allowances: Mapping[int, float]) -> pl.Expr:
    return pl.col("time_of_day").replace_strict(allowances, default=0.0, return_dtype=pl.Float64)
