"""The scenario rules as signals: each pattern's strength, rated against its symbol's history."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tickloom.features.anomaly.patterns import flickers, pushes
from tickloom.features.anomaly.patterns.columns import (
    FLICKER,
    FLIP,
    JUMP,
    LOOP,
    MARK,
    PUSH,
    REVERSAL,
    STACK,
    WITHDRAWAL,
)
from tickloom.models.anomaly.rarity import Rarity
from tickloom.models.anomaly.scenarios.tails import Past, Prior, block_of, fit_tail, hours_in

Tails = dict[str, Rarity]  # by signal

# Each scenario's share of the rules' false alerts.
_SHARES = {FLICKER: 0.3, WITHDRAWAL: 0.17, STACK: 0.1, FLIP: 0.05, PUSH: 0.2, REVERSAL: 0.08, JUMP: 0.05, MARK: 0.05}
# A scenario with spans has a signal for each.
_SPANS = {
    FLICKER: list(flickers.FLEETING),
    PUSH: list(pushes.PUSH_SPANS),
    MARK: list(pushes.PUSH_SPANS),
    JUMP: list(pushes.JUMP_SPANS),
}
# In natural logarithms of the strength. The spreads are about those of real stocks.
# That of flickers is less, since the longest of the real ones are themselves stuffing.
_PRIORS = {
    FLICKER: Prior(2.0, 0.31),
    WITHDRAWAL: Prior(2.0, 0.5),
    STACK: Prior(2.0, 0.55),
    FLIP: Prior(1.5, 0.6),
    PUSH: Prior(1.5, 0.52),
    REVERSAL: Prior(1.5, 0.5),
    JUMP: Prior(0.3, 0.28),
}
_SCENARIO = pl.col("scenario")
# A mark is a push, or a jump, at a time when it counts for more.
SHAPE = (
    pl.when(_SCENARIO != MARK)
    .then(_SCENARIO)
    .when(pl.col("count").is_null())
    .then(pl.lit(JUMP))
    .otherwise(pl.lit(PUSH))
)
SIGNAL = pl.when(SHAPE.is_in(list(_SPANS))).then(pl.format("{}_{}", SHAPE, "span_ns")).otherwise(SHAPE)
_BY_SCENARIO = _SCENARIO.replace_strict(
    {name: share / len(_SPANS.get(name, [0])) ** 0.5 for name, share in _SHARES.items()}, default=None
)
# A push of minutes is mostly someone working a large order.
_IS_SLOW_PUSH = (_SCENARIO == PUSH) & (pl.col("span_ns") == pushes.PUSH_SPANS[-1])
SHARE = pl.when(_IS_SLOW_PUSH).then(_BY_SCENARIO / 10).otherwise(_BY_SCENARIO)
SHAPES = list(_PRIORS)
# Compares the strengths of different scenarios, with nothing that was fitted.
PLAIN_RANK = pl.coalesce(
    pl.when(SHAPE.eq(shape)).then((pl.col("strength").log() - prior.start) / prior.spread)
    for shape, prior in _PRIORS.items()
)


def peaks_of(rows: pl.DataFrame, value: pl.Expr, signal: pl.Expr = SIGNAL) -> pl.DataFrame:
    """Give each signal's highest ``value`` in each block, with its ``shape`` and ``time_of_day``."""
    return (
        rows.filter(_SCENARIO != LOOP)
        .group_by(signal=signal, block=block_of(), maintain_order=True)
        .agg(pl.col("time_of_day").last(), value=value.max(), shape=SHAPE.first())
    )


def fit_tails(history: Sequence[Past]) -> Tails:
    """Fit one symbol's."""
    hours = hours_in(history)
    peaks = peaks_of(pl.concat(past.rows for past in history), pl.col("strength").log())
    values = {signal: rows["value"].to_numpy() for (signal,), rows in peaks.group_by("signal")}
    return {
        signal: fit_tail(values.get(signal, np.empty(0)), hours, prior)
        for shape, prior in _PRIORS.items()
        for signal in ([f"{shape}_{span}" for span in _SPANS[shape]] if shape in _SPANS else [shape])
    }


def rarity_of(tails: Mapping[str, Rarity], signal: pl.Expr, value: pl.Expr) -> pl.Expr:
    """Rate each row's value by the tail of its signal."""
    slopes = {name: 1 / tail.spread / np.log(10) for name, tail in tails.items()}
    offsets = {name: -tail.start * slopes[name] - np.log10(tail.per_hour) for name, tail in tails.items()}
    slope, offset = (signal.replace_strict(part, default=None, return_dtype=pl.Float64) for part in (slopes, offsets))
    return value * slope + offset
