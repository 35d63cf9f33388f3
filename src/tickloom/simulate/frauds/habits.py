"""What a day's own orders are like, so that a fraud's can be drawn from them. Prices and sizes are scaled integers."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.book.move_loops import Move
from tickloom.compiled import Floats, Ints
from tickloom.errors import NotEnoughDataError
from tickloom.venues import SECOND

_LEAST_ORDERS = 50
_BLOCK = 20 * SECOND
_LEAST_GAPS = 20


@dataclass(frozen=True)
class Habits:
    """``gaps`` are the seconds between orders, sorted. ``move`` is the mid's usual range in 20 seconds, or the
    spread if that is more.

    ``unit`` is the size that the market notices: the mean order, or a third of the usual best level if that is more.
    """

    sizes: Ints
    gaps: Floats
    tick: int
    clock_step: int
    size_step: int
    lot: int
    unit: float
    top_size: float
    trade_size: float
    volume_a_second: float
    spread: int
    move: float

    @classmethod
    def of(cls, moves: pl.DataFrame) -> "Habits":
        """Measure the moves of continuous trading."""
        adds = moves.filter(move=Move.ADD, is_silent=False)
        quoted = moves.filter(pl.col("bid") < pl.col("ask"), pl.col("top_size") > 0)
        if min(adds.height, quoted.height) < _LEAST_ORDERS:
            raise NotEnoughDataError(f"frauds need {_LEAST_ORDERS} orders in a book with sizes")
        sizes = adds["size"].to_numpy()
        size_step = int(np.gcd.reduce(sizes))
        lots = [size_step * 10**digits for digits in range(9)]
        gaps = np.diff(adds["ts"].unique(maintain_order=True).to_numpy()) / SECOND
        traded = moves.filter(move=Move.TRADE).group_by("ts").agg(pl.col("size").sum())["size"].to_numpy()
        mid = (pl.col("bid") + pl.col("ask")) / 2
        ranges = quoted.group_by(pl.col("ts") // _BLOCK).agg(range=mid.max() - mid.min())["range"].to_numpy()
        spread = int(np.median((quoted["ask"] - quoted["bid"]).to_numpy()))
        order_size = float(np.minimum(sizes, np.quantile(sizes, 0.99)).mean())
        top_size = float(np.median(quoted["top_size"].to_numpy()))
        return cls(
            sizes=sizes,
            gaps=np.sort(gaps),
            tick=max(1, int(np.gcd.reduce(adds["price"].to_numpy()))),
            clock_step=int(np.gcd.reduce(np.append(adds["ts"].to_numpy(), SECOND))),
            size_step=size_step,
            lot=max(lot for lot in lots if (sizes % lot == 0).mean() >= 0.5),
            unit=max(order_size, top_size / 3),
            top_size=top_size,
            trade_size=float(traded.mean()) if len(traded) else order_size,
            volume_a_second=float(traded.sum()) / (len(ranges) * _BLOCK / SECOND),
            spread=spread,
            move=max(float(ranges.mean()), spread),
        )


class Draws:
    """Random choices in a day's own habits."""

    def __init__(self, habits: Habits, rng: np.random.Generator) -> None:
        self.habits = habits
        self.rng = rng

    def between(self, low: float, high: float) -> float:
        """Draw so that each doubling is as likely as any other."""
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def count(self, low: int, high: int) -> int:
        return int(self.between(low, high + 1))

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def order_size(self) -> int:
        """Take the size of one of the day's orders."""
        return int(self.habits.sizes[self.rng.integers(len(self.habits.sizes))])

    def rounded(self, size: float) -> int:
        """Round to a lot as often as the day's orders are."""
        step = self.habits.lot if self.order_size() % self.habits.lot == 0 else self.habits.size_step
        return max(1, round(size / step)) * step

    def gap(self, low: float, high: float) -> float:
        """Take one of the day's gaps within some seconds, if it has enough of them."""
        first, stop = self.habits.gaps.searchsorted([low, high]).tolist()
        if stop - first < _LEAST_GAPS:
            return self.between(low, high)
        return float(self.habits.gaps[self.rng.integers(first, stop)])
