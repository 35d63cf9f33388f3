"""Features and labels: a user's functions of a day, and their values at its ticks."""

import inspect
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, overload

import numpy as np
import polars as pl

from tickloom.code.blame import Place, blamed
from tickloom.code.values import digest_of
from tickloom.errors import UsageError
from tickloom.lake.frames import NANOSECONDS
from tickloom.research.day import Day, Duration, last_before, nanoseconds, seen_by_feature

PARTITION_KEYS = ("venue", "symbol", "date")
FeatureFunction = Callable[[Day], pl.DataFrame | pl.LazyFrame]
LabelFunction = Callable[[Day], pl.Series]


class _Function:
    """A user's function. Calling this calls it."""

    def __init__(self, function: Callable[[Day], Any], version: object, place: Place) -> None:
        if not callable(function):
            raise UsageError(f"a feature or a label is a function of a Day, not {function!r}")
        self.__wrapped__ = function
        self.__doc__ = inspect.getdoc(getattr(function, "func", function))
        self.name: str = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        self.version = version
        self.place = place

    def __call__(self, day: Day) -> Any:
        return self.__wrapped__(day)

    @cached_property
    def digest(self) -> str:
        return digest_of([self.__wrapped__, self.version], self.place.package).text

    def meaning(self, column: str = "") -> str:
        """Return the docstring's line ``column: meaning``, or else its first paragraph."""
        text = self.__doc__ or ""
        line = re.search(rf"^\s*{re.escape(column)}:\s+(.+)$", text, re.MULTILINE) if column else None
        meaning = line[1] if line else " ".join(text.partition("\n\n")[0].split())
        return meaning.removesuffix(".") or f"From {self.name}"


class Feature(_Function):
    """What ``@feature`` makes."""

    def __str__(self) -> str:
        return f"the feature {self.name}"

    def at_ticks(self, day: Day) -> pl.DataFrame:
        """Return its columns with a row for each tick. What is not finite is null."""
        with blamed(self.place, str(self)):
            rows = self(seen_by_feature(day))
            if isinstance(rows, pl.LazyFrame):
                rows = rows.collect()
            elif type(rows).__module__.startswith("pandas") and hasattr(rows, "columns"):
                rows = pl.from_pandas(rows)
        values = last_before(self._checked(rows), day.ticks.cast(pl.Int64).to_numpy())
        return as_numbers(values)

    def _checked(self, rows: object) -> pl.DataFrame:
        if not isinstance(rows, pl.DataFrame):
            raise self.place.error(f"{self} must return a Polars frame of ts and its columns, not {_kind(rows)}")
        if taken := [name for name in PARTITION_KEYS if name in rows and _is_number(rows.schema[name])]:
            raise self.place.error(f"{self} returns a column {taken[0]}, which every table has; give it another name")
        returned = ", ".join(rows.columns)
        rows = rows.drop(PARTITION_KEYS, strict=False)
        if "ts" not in rows or rows.width < 2:
            raise self.place.error(f"{self} must return ts and its columns, and returns {returned}")
        if not isinstance(rows.schema["ts"], pl.Datetime):
            raise self.place.error(f"{self} returns a ts of {rows.schema['ts']}, which must be a Datetime")
        for name, kind in rows.drop("ts").schema.items():
            if not _is_number(kind):
                raise self.place.error(f"{self} returns {name} as {kind}, and a model takes numbers and booleans")
        return rows.with_columns(pl.col("ts").dt.epoch("ns").cast(NANOSECONDS))


class Label(_Function):
    """What ``@label`` makes. ``horizon`` is in nanoseconds."""

    def __init__(self, function: LabelFunction, horizon: int, version: object, place: Place) -> None:
        super().__init__(function, version, place)
        self.horizon = horizon

    def __str__(self) -> str:
        return f"the label {self.name}"

    def at_ticks(self, day: Day) -> pl.Series:
        """Return a boolean or a number for each tick."""
        with blamed(self.place, str(self)):
            values = self(day)
        if isinstance(values, pl.DataFrame) and values.width == 1:
            values = values.to_series()
        elif isinstance(values, list) or (isinstance(values, np.ndarray) and values.ndim == 1):
            values = pl.Series(values, strict=False)
        if not isinstance(values, pl.Series):
            raise self.place.error(f"{self} must return a Polars series with a value a tick, not {_kind(values)}")
        if len(values) != len(day.ticks):
            raise self.place.error(f"{self} returns {len(values):,} values for {len(day.ticks):,} ticks")
        if not _is_number(values.dtype):
            raise self.place.error(f"{self} returns {values.dtype}, and must return booleans or numbers")
        return values.alias("label")


def as_numbers(values: pl.DataFrame) -> pl.DataFrame:
    numbers = pl.all().cast(pl.Float64)
    return values.select(pl.when(numbers.is_finite()).then(numbers).name.keep())


def _is_number(kind: pl.DataType) -> bool:
    return kind.is_numeric() or kind in (pl.Boolean, pl.Null)


def _kind(value: object) -> str:
    return "None" if value is None else f"a {type(value).__name__}"


@overload
def feature(function: FeatureFunction, *, version: object = None) -> Feature: ...


@overload
def feature(*, version: object = None) -> Callable[[FeatureFunction], Feature]: ...


def feature(
    function: FeatureFunction | None = None, *, version: object = None
) -> Feature | Callable[[FeatureFunction], Feature]:
    """Mark a function as a feature.

    It takes a ``Day`` and returns a Polars frame of ``ts`` and numeric columns. Each tick gets the last row strictly
    before it. Its docstring becomes the columns' meaning.

    Args:
        function: The function, when this is used as ``@feature``.
        version: Any value. Change it when the result changes and the code does not, as when a file is read.
    """
    place = Place.of_caller(1)
    if function is None:
        return lambda function: Feature(function, version, place)
    return Feature(function, version, place)


def label(horizon: Duration, *, version: object = None) -> Callable[[LabelFunction], Label]:
    """Mark a function as a label, as in ``@label(horizon="10s")``.

    It takes a ``Day`` and returns a boolean or a number for each of ``day.ticks``, with null for what is unknown.

    Args:
        horizon: How far past a tick it may look. No model learns from a label before that time has passed.
        version: Any value. Change it when the result changes and the code does not, as when a file is read.
    """
    if callable(horizon):
        raise UsageError('a label needs a horizon, as in @label(horizon="10s")')
    length = nanoseconds(horizon, "horizon")
    if length <= 0:
        raise UsageError(f"horizon must be positive, not {horizon!r}")
    place = Place.of_caller(1)
    return lambda function: Label(function, length, version, place)
