"""What a strategy can add to the accounts of its run. Each part is by the number of an instrument."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class Review:
    """``rates`` convert profits to the job's currency, and ``gains`` add to them. ``counts`` go to ``backtests``."""

    rates: dict[int, float] = field(default_factory=dict)
    gains: dict[int, float] = field(default_factory=dict)
    counts: dict[int, dict[str, int]] = field(default_factory=dict)
    tables: dict[int, dict[str, pl.DataFrame]] = field(default_factory=dict)
