"""Simulated years of nightly promotion checks: how often luck is promoted, and how soon a real gain is."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.measure import against
from tickloom.compiled import Floats
from tickloom.models.evidence import level_of, p_of_gain
from tickloom.models.promotion import DAYS_LUCK

_NIGHTS = 365
_BLOCKS = 12
_YEARS = 200


class Noise(NamedTuple):
    """What moves the gain of a challenger. ``within`` and ``between`` are deviations of a day's mean gain."""

    within: float = 0.015
    between: float = 0.0
    block_memory: float = 0.0
    day_memory: float = 0.0
    degrees_of_freedom: int = 1000


NOISES = {
    "independent half hours": Noise(),
    "half hours correlated at 0.8": Noise(block_memory=0.8),
    "heavy tails": Noise(block_memory=0.3, degrees_of_freedom=3),
    "many rows, and days that differ by 0.02": Noise(within=0.001, between=0.02),
    "days that differ by 0.02, correlated at 0.5": Noise(between=0.02, block_memory=0.5, day_memory=0.5),
}


def _remembering(shocks: Floats, memory: float) -> Floats:
    series: Floats = lfilter([1 - memory], [1, -memory], shocks)
    return series


def night_of_promotion(gain: float, noise: Noise, rng: np.random.Generator) -> int | None:
    """Check every night for a year, against one rival. More rivals could only hold a promotion back."""
    shocks = rng.standard_t(noise.degrees_of_freedom, _NIGHTS * _BLOCKS) * noise.within * _BLOCKS**0.5
    days = _remembering(rng.normal(size=_NIGHTS), noise.day_memory)
    gains = gain + _remembering(shocks, noise.block_memory) + np.repeat(days / days.std() * noise.between, _BLOCKS)
    blocks = pl.DataFrame({"date": np.arange(len(gains)) // _BLOCKS, "rows": 1, "rival": gains})
    for night in range(1, _NIGHTS + 1):
        end = night * _BLOCKS
        if gains[end - _BLOCKS : end].sum() > 0:
            p = p_of_gain(blocks[:end], "rival", _BLOCKS, DAYS_LUCK)
            if p is not None and p < level_of(night):
                return night
    return None


def promotion(home: Path) -> Iterator[str]:
    """The challenger with no gain is exactly as good as its rival, which is the hardest case."""
    rng = np.random.default_rng(0)
    for name, noise in NOISES.items():
        promoted = sum(night_of_promotion(0, noise, rng) is not None for _ in range(_YEARS))
        share = 100 * promoted / _YEARS
        yield f"no gain, {name}: promoted in {share:.1f}% of {_YEARS} years {against(share, at_most=5, unit='%')}"
    usual = Noise(between=0.005, block_memory=0.3)
    for gain in (0.01, 0.03, 0.06, 0.1):
        nights = [night_of_promotion(gain, usual, rng) or _NIGHTS + 1 for _ in range(_YEARS)]
        half, most = np.percentile(nights, [50, 90])
        yield f"a gain of {gain}: half are promoted by night {half:.0f}, and nine in ten by night {most:.0f}"
