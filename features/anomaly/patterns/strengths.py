"""The scenario rules. Each gives a pattern a strength, which grows with what regulators point to in such cases."""

import polars as pl

from tickloom.features.anomaly.patterns.columns import FLICKER, FLIP, JUMP, LOOP, PUSH, REVERSAL, STACK, WITHDRAWAL


def _fading(name: str, half_at: float) -> pl.Expr:
    """Fall from 1 to a half as a measure grows from 0, and on to 0, which is also for what never happened."""
    return (1 / (1 + pl.col(name) / half_at)).fill_null(0)


def _growing(name: str, half_at: float) -> pl.Expr:
    return 1 - _fading(name, half_at)


_SIZE = pl.col("relative_size")
_NEAR = 1 / (1 + (pl.col("distance") / 4) ** 2)
# Orders mislead if they stand near the top long enough to be seen. If their side is hit, they may be meant to trade.
_SEEN = _NEAR * _growing("life_seconds", 0.03) * _fading("life_seconds", 60) * _fading("hit_size", 0.5)
# A fill on the other side, a cancel soon after it, an order for that fill placed with the group, and the same owner.
BAIT = 1 + 2 * _fading("wait_seconds", 2) * (1 + _fading("order_gap_seconds", 2)) * (1 + pl.col("own_fill"))
_GONE = 1 - 0.8 * pl.col("replaced")  # an order that is placed again was only repriced
_PASSIVE = 1 - _growing("relative_move", 0.5) * pl.col("relative_move").is_not_null()  # else it asks for a fill
_TOGETHER = (pl.col("seconds") / pl.col("life_seconds")).clip(0.05, 0.5).sqrt()
TURN = _fading("wait_seconds", 0.05) * pl.col("opposite_size").clip(upper_bound=_SIZE).sqrt()
_PUSH = (_SIZE * pl.col("relative_count") * (1 + pl.col("levels")) * (1 + pl.col("relative_move").clip(0))).sqrt()

STRENGTHS = {
    FLICKER: pl.col("relative_count") / (1 + 2 * pl.col("hit_size") / pl.col("count")),
    WITHDRAWAL: _SIZE * _SEEN * BAIT * _GONE * _PASSIVE,
    STACK: _SIZE * _SEEN * BAIT * _GONE * _TOGETHER * (pl.col("levels") * _SIZE / pl.col("count")).sqrt(),
    FLIP: _SIZE * _SEEN * TURN * (1 + pl.col("own_fill")),
    PUSH: _PUSH,
    REVERSAL: _PUSH * pl.col("retraced") * (1 + 2 * pl.col("opposite_size").clip(upper_bound=1)),
    JUMP: pl.col("relative_move"),
    LOOP: _SIZE,
}
