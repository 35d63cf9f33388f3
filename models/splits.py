"""Walk-forward splits, shared by every study."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

Window = Literal["expanding", "rolling"]


@dataclass(frozen=True)
class Fold:
    """One retraining, in UTC nanoseconds. It is fitted at ``test_start`` and used until ``test_end``."""

    train_start: int
    test_start: int
    test_end: int

    def train(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Select rows by ``ts`` whose label was known, at ``known_ts``, before the fold starts."""
        known_before = pl.max_horizontal(_ns("ts"), _ns("known_ts")) < self.test_start
        return rows.filter(_ns("ts") >= self.train_start, known_before, pl.col("label").is_not_null())

    def test(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(_ns("ts").is_between(self.test_start, self.test_end, closed="left"))


def walk_forward(train_start: int, test_start: int, test_end: int, step: int, window: Window) -> list[Fold]:
    """Cut a test period into folds. A rolling window drops as much at its start as it gains at its end."""
    return [
        Fold(train_start + (start - test_start if window == "rolling" else 0), start, min(start + step, test_end))
        for start in range(test_start, test_end, step)
    ]


def _ns(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Int64)
