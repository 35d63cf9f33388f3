"""Put every signal on one scale: log10 of the hours that usually pass between such values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickloom.compiled import Floats, Ints
from tickloom.venues import HOUR, SECOND

_BLOCKS = 2000
_SHORTEST_BLOCK = 5 * SECOND
_TAIL_SHARE = 0.03  # of the blocks
_LEAST_TAIL = 20  # blocks
_LEAST_SPREAD = 1e-3
_LEAST_SPREAD_OF_A_RULE = 0.2
COMMON = -9.0  # no rarity is lower


class Rarity(NamedTuple):
    """An exponential tail, which ``start`` is passed ``per_hour`` times. A rule's value is first ln(1 + x / unit)."""

    unit: float | None
    start: float
    spread: float
    per_hour: float

    @classmethod
    def fit(cls, peaks: Floats, hours: float, *, is_rule: bool) -> "Rarity":
        """Fit to a signal's peak in each block of time. The tail's top tenth, perhaps frauds, count only as high."""
        positive = peaks[peaks > 0]
        peaks = peaks[np.isfinite(peaks)]
        unit = None
        if is_rule:
            unit = float(np.median(positive)) if len(positive) else 1.0
        if unit and (peaks == peaks.round()).all():  # spread counts out, since ties would bend the fit
            peaks = np.maximum(peaks - np.random.default_rng(0).random(len(peaks)) + 0.5, 0)
        scaled = np.log1p(peaks / unit) if unit else peaks
        values = np.sort(scaled) if len(scaled) else np.zeros(1)
        count = min(max(_LEAST_TAIL, int(_TAIL_SHARE * len(values))), len(values) // 2)
        start = values[-1 - count]
        end = values[-1 - count // 10]
        tail = values[values > start]
        spread = (np.minimum(tail, end) - start).sum() / max(1, (tail <= end).sum())
        least = _LEAST_SPREAD_OF_A_RULE if is_rule else _LEAST_SPREAD
        return cls(unit, float(start), float(max(spread, least)), max(1, len(tail)) / hours)

    def __call__(self, values: Floats) -> Floats:
        scaled = np.log1p(values / self.unit) if self.unit else values
        rarity = (scaled - self.start) / self.spread / np.log(10) - np.log10(self.per_hour)
        return np.asarray(np.maximum(rarity, COMMON))

    @property
    def usual(self) -> float:
        """A rule's value that is reached about once an hour."""
        return float(max(0.0, np.expm1(self.start + self.spread * np.log(self.per_hour)) * (self.unit or 1)))


def hours_of(times: Sequence[Ints]) -> float:
    """Sum the spans of stretches."""
    return max(_SHORTEST_BLOCK, sum(int(ts[-1] - ts[0]) for ts in times if len(ts))) / HOUR


def fit_rarities(times: Sequence[Ints], signals: Sequence[Floats], *, is_rule: bool) -> Rarity:
    """Fit one signal of one symbol, given stretch by stretch."""
    hours = hours_of(times)
    block = max(_SHORTEST_BLOCK, int(hours * HOUR / _BLOCKS))
    peaks = [
        np.maximum.reduceat(values, np.flatnonzero(np.diff(ts // block, prepend=-1)))
        for ts, values in zip(times, signals, strict=True)
        if len(ts)
    ]
    return Rarity.fit(np.concatenate([np.empty(0), *peaks]), hours, is_rule=is_rule)
