"""Scaled features, and their windows of 25 events, which are cut only as they are needed."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from tickloom.compiled import Array, Ints
from tickloom.features.anomaly.columns import WINDOW

_WINDOWS_AT_ONCE = 2048
_LIMIT = 1e4  # deviations; keeps every later sum finite


class Stretch(NamedTuple):
    """Consecutive rows of one symbol's features."""

    symbol: str
    rows: pl.DataFrame

    @property
    def ts(self) -> Ints:
        return self.rows["ts"].cast(pl.Int64).to_numpy()

    def between(self, start: int, end: int) -> "Stretch":
        """Keep the rows from ``start`` up to, but not including, ``end``."""
        first, stop = self.ts.searchsorted([start, end])
        return Stretch(self.symbol, self.rows[int(first) : int(stop)])


@dataclass(frozen=True)
class Scaling:
    """Standardises a symbol's columns. With ``units``, each is first put on a signed log scale in its own unit."""

    columns: list[str]
    units: list[float] | None
    means: list[float]
    deviations: list[float]

    @classmethod
    def fit(cls, rows: pl.DataFrame, columns: Sequence[str], *, compress: bool) -> "Scaling":
        """Measure the columns. With ``compress``, a column's unit is the median size of its values other than 0."""
        sizes = (pl.col(name).abs().replace(0, None).median().fill_null(1) for name in columns)
        units = list(rows.select(sizes).row(0)) if compress else None
        values = cls(list(columns), units, [], [])._compressed(rows)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of columns that are all null
            means = np.nan_to_num(np.nanmean(values, axis=0))
            deviations = np.nanstd(values, axis=0)
        is_varying = deviations > 1e-9 * np.abs(means)
        return cls(list(columns), units, means.tolist(), np.where(is_varying, deviations, 1).tolist())

    def matrix(self, rows: pl.DataFrame) -> Array:
        """Return float32 by row and column. What is null lies at its mean."""
        scaled = np.nan_to_num((self._compressed(rows) - self.means) / self.deviations)
        return np.clip(scaled, -_LIMIT, _LIMIT).astype(np.float32)

    def _compressed(self, rows: pl.DataFrame) -> Array:
        values = rows.select(self.columns).cast(pl.Float64).to_numpy(order="c")
        return values if self.units is None else np.sign(values) * np.log1p(np.abs(values) / self.units)


def windows_of(matrix: Array) -> Array:
    """View the window that ends at each row from the 25th on, by window, event and column. Nothing is copied."""
    if len(matrix) < WINDOW:
        return np.empty((0, WINDOW, matrix.shape[1]), np.float32)
    return sliding_window_view(matrix, WINDOW, axis=0).transpose(0, 2, 1)


def in_batches(windows: Array, chosen: Ints | None = None) -> Iterator[Array]:
    """Copy the windows, or the ``chosen`` ones, a batch at a time, so that memory stays bounded."""
    chosen = np.arange(len(windows)) if chosen is None else chosen
    for start in range(0, len(chosen), _WINDOWS_AT_ONCE):
        yield np.ascontiguousarray(windows[chosen[start : start + _WINDOWS_AT_ONCE]])


class Pool:
    """Draws windows from many stretches, giving every symbol the same chance."""

    def __init__(self, matrices: Sequence[tuple[str, Array]]) -> None:
        usable = [(symbol, windows_of(matrix)) for symbol, matrix in matrices if len(matrix) >= WINDOW]
        self._windows = [windows for _, windows in usable]
        self._sizes = np.array([len(windows) for windows in self._windows])
        _, symbols = np.unique([symbol for symbol, _ in usable], return_inverse=True)
        self._shares = self._sizes / np.bincount(symbols, self._sizes)[symbols]

    def __len__(self) -> int:
        return int(self._sizes.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw so many windows, with replacement."""
        counts = rng.multinomial(count, self._shares / self._shares.sum())
        drawn = [
            windows[rng.integers(len(windows), size=size)]
            for windows, size in zip(self._windows, counts, strict=True)
            if size
        ]
        return np.concatenate(drawn)
