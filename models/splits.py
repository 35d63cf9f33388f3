"""Splits into training and test rows, shared by every study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypedDict

import numpy as np
import polars as pl

from tickloom.compiled import Array, Ints

Window = Literal["expanding", "rolling"]


class FoldTimes(TypedDict):
    """The fields of a ``Fold``, as records store them."""

    train_start: int
    test_start: int
    test_end: int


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
        """Select the rows whose ``ts`` is in the test period."""
        return rows.filter(_ns("ts").is_between(self.test_start, self.test_end, closed="left"))


def walk_forward(train_start: int, test_start: int, test_end: int, step: int, window: Window) -> list[Fold]:
    """Cut a test period into folds. A rolling window drops as much at its start as it gains at its end."""
    folds = []
    for start in range(test_start, test_end, step):
        dropped = start - test_start if window == "rolling" else 0
        folds.append(Fold(train_start + dropped, start, min(start + step, test_end)))
    return folds


def by_days(periods: Sequence[tuple[int, int]], train_days: int, retrain_days: int, window: Window) -> list[Fold]:
    """Start testing after ``train_days``, or after half of the days if they are few. No day is cut."""
    first_test_day = max(1, min(train_days, math.ceil(len(periods) / 2)))
    folds = []
    for test_day in range(first_test_day, len(periods), retrain_days):
        train_day = max(0, test_day - train_days) if window == "rolling" else 0
        tested = periods[test_day : test_day + retrain_days]
        folds.append(Fold(periods[train_day][0], tested[0][0], tested[-1][1]))
    return folds


def hold_out(times: Ints) -> Fold:
    """Train on the first three quarters of the rows, and test on the rest."""
    return Fold(int(times.min()), int(np.quantile(times, 0.75, method="lower")), int(times.max()) + 1)


def time_ordered_folds(times: Ints, count: int) -> list[Fold]:
    """Test on ``count`` equal parts of the later half of the rows, each trained on all that came before it."""
    cuts = np.unique(np.quantile(times, np.linspace(0.5, 1, count + 1), method="lower")).tolist()
    cuts[-1] += 1
    return [Fold(int(times.min()), start, end) for start, end in pairwise(cuts)]


def cross_validation(scheme: str, labels: Array, count: int, seed: int) -> list[tuple[Ints, Ints]]:
    """Return the training and test rows of a scheme that trains on later rows too, and so flatters.

    Rows must be in time order.
    """
    from sklearn.model_selection import KFold, ShuffleSplit, StratifiedKFold

    splitters = {
        "blocked": KFold(count),
        "shuffled": KFold(count, shuffle=True, random_state=seed),
        "stratified": StratifiedKFold(count, shuffle=True, random_state=seed),
        "shuffle_split": ShuffleSplit(count, train_size=0.6, test_size=0.2, random_state=seed),
    }
    return [(np.sort(train), np.sort(test)) for train, test in splitters[scheme].split(labels, labels)]


def _ns(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Int64)
