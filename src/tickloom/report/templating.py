"""Templates that keep users' text as text, and the filters that spell numbers and times in them."""

from decimal import Decimal
from pathlib import Path

import jinja2

from tickloom.venues import SECOND, from_ns, iso_time

_UNITS = ((3600 * SECOND, "h"), (60 * SECOND, "min"), (SECOND, "s"), (10**6, "ms"), (1000, "µs"))


def templates_in(*folders: Path) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "count": lambda number: f"{number:,}",
        "score": lambda value: "n/a" if value is None else f"{value:.3f}",
        "value": lambda value: "null" if value is None else f"{value:.3g}",
        "percent": lambda share: "" if share is None else f"{share:.0%}",
        "amount": amount,
        "words": lambda name: name.replace("_", " "),
        "clock": lambda ns: f"{from_ns(ns):%H:%M:%S}",
        "exact_clock": exact_clock,
        "utc": lambda ns: f"{from_ns(ns):%Y-%m-%d %H:%M}",
        "iso": iso_time,
        "duration": duration,
    }
    return templates


def amount(value: float | None) -> str:
    """Spell a price or a size with all its digits, and no exponent."""
    if value is None:
        return ""
    return format(Decimal(f"{value:.15g}"), ",f")


def exact_clock(ns: int | None) -> str:
    return "" if ns is None else iso_time(ns)[11:-1]


def duration(ns: float | None) -> str:
    if ns is None:
        return ""
    length, unit = next(((length, unit) for length, unit in _UNITS if ns >= length), (1, "ns"))
    return f"{float(f'{ns / length:.3g}'):g} {unit}"
