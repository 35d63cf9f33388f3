"""Each venue's latencies, fees and contract terms, from the settings and the presets."""

import tomllib
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.settings import BacktestSettings, CostSettings
from tickloom.venues import TickTable, origin

ANY_VENUE = "*"
_LATENCIES = ("feed_latency_ms", "order_latency_ms")
_FEES = ("maker_fee", "taker_fee", "fee_unit")


@dataclass(frozen=True)
class Costs:
    """A negative fee is a rebate. ``multiplier`` is the money that one unit gains when the price rises by one."""

    feed_latency_ms: float
    order_latency_ms: float
    maker_fee: float = 0.0
    taker_fee: float = 0.0
    fee_unit: str = "share"
    extreme_feed_latency_ms: float | None = None
    extreme_order_latency_ms: float | None = None
    extreme_messages_per_ms: int | None = None
    currency: str = ""
    multiplier: float = 1.0
    lot: float = 1.0
    tick_table: TickTable = ()

    @property
    def has_regimes(self) -> bool:
        return self.extreme_feed_latency_ms is not None or self.extreme_order_latency_ms is not None

    def latencies(self, multiplier: float) -> dict[str, int]:
        """Return the four latencies in nanoseconds."""
        regular = {name: getattr(self, name) for name in _LATENCIES}
        extreme = {f"extreme_{name}": getattr(self, f"extreme_{name}") for name in _LATENCIES}
        known = regular | {name: regular[name[8:]] if own is None else own for name, own in extreme.items()}
        return {name.removesuffix("_ms"): round(value * multiplier * 1e6) for name, value in known.items()}


@cache
def exact(number: float) -> Decimal:
    """Read a setting as the decimal that was written."""
    return Decimal(repr(number))


@cache
def presets() -> dict[str, CostSettings]:
    tables = tomllib.loads((Path(__file__).parent / "presets.toml").read_text())
    return {name: CostSettings(**table) for name, table in tables.items()}


def costs_of(venue: str, symbol: str, settings: BacktestSettings, *, is_traded: bool) -> Costs:
    """Take each value from ``VENUE:SYMBOL``, else the venue, else ``*``. Simulated venues have presets of their own."""
    values: dict[str, object] = {}
    own_preset = venue.lower().replace("_", "-") if origin(venue) == "simulated" else None
    fallback = CostSettings(preset=own_preset if own_preset in presets() else own_preset and "sim-lead")
    for section in (fallback, *map(settings.venues.get, (ANY_VENUE, venue, f"{venue}:{symbol}"))):
        if section and section.preset and section.preset not in presets():
            raise UsageError(f"unknown preset {section.preset!r}; {suggest(section.preset, presets())}")
        for own in filter(None, (section and presets().get(section.preset or ""), section)):
            values |= own.model_dump(exclude_none=True, exclude={"preset"})
    needed = (*_LATENCIES, *_FEES) if is_traded else _LATENCIES[:1]
    if lacking := [name for name in needed if name not in values]:
        raise NotEnoughDataError(
            f'{venue} has no {", ".join(lacking)}; set them or a preset under [backtest.venues."{venue}"]'
        )
    return Costs(**({"order_latency_ms": 0.0} | values))  # type: ignore[arg-type]
