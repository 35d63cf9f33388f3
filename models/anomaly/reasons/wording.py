"""Numbers as an alert's sentences spell them."""

import numpy as np

_DIGITS = 4


def number(value: float) -> str:
    """Spell a quantity with separators, and a small or broken one to a few digits."""
    if abs(value) >= 1000 or value == round(value):
        return f"{value:,.0f}"
    return np.format_float_positional(value, _DIGITS, fractional=False, trim="-")


def roughly(value: float) -> str:
    """Spell a ratio or a rate to about two digits."""
    return f"{value:,.0f}" if abs(value) >= 10 else np.format_float_positional(value, 2, fractional=False, trim="-")


def price(value: float, tick: float = 1.0) -> str:
    """Spell a price with as many decimals as it needs, and at least the tick's."""
    return f"{value:.{max(_decimals(value), _decimals(tick))}f}"


def _decimals(value: float) -> int:
    return len(np.format_float_positional(value, 12, fractional=False, trim="-").partition(".")[2])


def duration(ns: float) -> str:
    seconds = ns / 1e9
    if seconds >= 120:
        return f"{seconds / 60:.0f} minutes"
    if seconds >= 0.1:
        return f"{roughly(seconds)} s"
    return f"{roughly(seconds * 1e3)} ms" if seconds >= 1e-5 else "no time"


def later(ns: float) -> str:
    return f"{duration(ns)} later" if ns >= 1e4 else "at once"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
