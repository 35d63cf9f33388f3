"""Exact scaled integers from parsed numbers.

A double identifies any decimal of up to 15 digits, so the integers are those that the file spelled.
"""

import numpy as np

from tickloom.compiled import Array, Floats, Ints, compiled, layout

NO_VALUE = -(2**63)
MAX_DECIMALS = 12
ROUNDED_DECIMALS = 9  # for values such as 1/3, which no number of decimals spells
MAX_SCALED = 4e18  # leaves room to add or subtract two values
SURVEY = layout("decimals rounded", "largest")
_POWERS = 10.0 ** np.arange(MAX_DECIMALS + 1)
_EXACT_BELOW = 1e15
_FLOAT_NOISE = 4.5e-16  # lets 0.30000000000000004 mean 0.3


@compiled
def _is_spelled_by(value: float, decimals: int) -> bool:
    scaled = value * _POWERS[decimals]
    return bool(abs(scaled) < _EXACT_BELOW and abs(scaled - np.rint(scaled)) <= abs(scaled) * _FLOAT_NOISE)


@compiled
def _fewest_decimals(value: float) -> int:
    for decimals in range(MAX_DECIMALS + 1):
        if _is_spelled_by(value, decimals):
            return decimals
    return -1


@compiled
def survey_parts(values: Floats, parts: Ints, surveys: Array) -> None:
    """Update the SURVEY of each value's part."""
    for index, value in enumerate(values):
        if np.isnan(value):
            continue
        found = surveys[parts[index]]
        found.largest = max(found.largest, abs(value))
        if not _is_spelled_by(value, found.decimals):
            needed = _fewest_decimals(value)
            found.rounded += needed < 0
            found.decimals = max(found.decimals, needed if needed >= 0 else _rounding_decimals(value))


def survey(values: Floats) -> tuple[int, float, int]:
    """Return the decimals that the values need, the largest magnitude, and how many must be rounded."""
    found = np.zeros(1, SURVEY)
    survey_parts(values, np.zeros(len(values), np.int64), found)
    return int(found["decimals"][0]), float(found["largest"][0]), int(found["rounded"][0])


@compiled
def _rounding_decimals(value: float) -> int:
    decimals = ROUNDED_DECIMALS
    while decimals and abs(value) * _POWERS[decimals] >= _EXACT_BELOW:
        decimals -= 1
    return decimals


@compiled
def to_scaled(values: Floats, decimals: int) -> Ints:
    """Multiply by ``10 ** decimals`` exactly, for decimals no fewer than ``survey`` gave. NaN is NO_VALUE."""
    scaled = np.empty(len(values), np.int64)
    for index, value in enumerate(values):
        if np.isnan(value):
            scaled[index] = NO_VALUE
        elif _is_spelled_by(value, decimals):
            scaled[index] = np.rint(value * _POWERS[decimals])
        else:
            needed = _fewest_decimals(value)
            kept = min(decimals, needed if needed >= 0 else _rounding_decimals(value))
            scaled[index] = np.int64(np.rint(value * _POWERS[kept])) * np.int64(_POWERS[decimals - kept])
    return scaled


def to_natural(scaled: Ints, decimals: int) -> Floats:
    """Divide by ``10 ** decimals``. NO_VALUE is NaN."""
    return np.where(scaled == NO_VALUE, np.nan, scaled / 10.0**decimals)


def rescale(scaled: Ints, factor: int) -> None:
    """Multiply in place, keeping NO_VALUE."""
    np.multiply(scaled, factor, out=scaled, where=scaled != NO_VALUE)
