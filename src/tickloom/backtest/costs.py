"""Each venue's latencies, fees and contract terms, from the settings and the presets."""

import tomllib
from dataclasses import dataclass, replace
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

    def without_latency(self) -> "Costs":
        return replace(
            self, feed_latency_ms=0, order_latency_ms=0, extreme_feed_latency_ms=None, extreme_order_latency_ms=None
        )

    def latencies(self, multiplier: float) -> dict[str, int]:
        """Return the four latencies in nanoseconds. An extreme one that is not set equals the regular one."""
        in_ms = {name: getattr(self, name) for name in _LATENCIES}
        for name in _LATENCIES:
            extreme = getattr(self, f"extreme_{name}")
            in_ms[f"extreme_{name}"] = in_ms[name] if extreme is None else extreme
        return {name.removesuffix("_ms"): round(value * multiplier * 1e6) for name, value in in_ms.items()}


@cache
def exact(number: float) -> Decimal:
    """Read a setting as the decimal that was written."""
    return Decimal(repr(number))


@cache
def presets() -> dict[str, CostSettings]:
    """Return the costs of ``presets.toml`` by name."""
    tables = tomllib.loads((Path(__file__).parent / "presets.toml").read_text())
    return {name: CostSettings(**table) for name, table in tables.items()}


def _simulated_preset(venue: str) -> str | None:
    if origin(venue) != "simulated":
        return None
    name = venue.lower().replace("_", "-")
    return name if name in presets() else "sim-lead"


def costs_of(venue: str, symbol: str, settings: BacktestSettings, *, is_traded: bool) -> Costs:
    """Take each value from ``VENUE:SYMBOL``, else the venue, else ``*``. Simulated venues have presets of their own."""
    values: dict[str, object] = {}
    fallback = CostSettings(preset=_simulated_preset(venue))
    for section in (fallback, *map(settings.venues.get, (ANY_VENUE, venue, f"{venue}:{symbol}"))):
        if section is None:
            continue
        if section.preset:
            if section.preset not in presets():
                raise UsageError(f"unknown preset {section.preset!r}; {suggest(section.preset, presets())}")
            values |= presets()[section.preset].model_dump(exclude_none=True, exclude={"preset"})
        values |= section.model_dump(exclude_none=True, exclude={"preset"})
    needed = (*_LATENCIES, *_FEES) if is_traded else _LATENCIES[:1]
    if missing := [name for name in needed if name not in values]:
        raise NotEnoughDataError(
            f'{venue} has no {", ".join(missing)}; set them or a preset under [backtest.venues."{venue}"]'
        )
    return Costs(**({"order_latency_ms": 0.0} | values))  # type: ignore[arg-type]
