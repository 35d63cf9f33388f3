"""What a researcher lays over the market: a study's predictions, and a backtest's fills."""

from typing import NamedTuple

import polars as pl

from tickloom.calendars import Span
from tickloom.errors import UsageError, suggest
from tickloom.lake.files import scan_frame
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.viewer.scene import MOST_POINTS, column_of

_PREDICTIONS = "predictions_"
_TS = pl.col("ts").cast(pl.Int64)
_RUN = pl.format("{}, {} fills, latency x{}", "strategy", "fill_model", "latency_multiplier").alias("run")


class _Lines(NamedTuple):
    """The columns to draw, with a line for each value of the ``keys``."""

    values: tuple[str, ...]
    keys: tuple[str, ...] = ()


_LINES = {
    "spoofing": _Lines(("risk",), ("side",)),
    "leadlag": _Lines(("p_up", "p_down"), ("leader", "side")),
    "fix": _Lines(("estimate",), ("model",)),
}
_OF_A_USER = _Lines(("prediction",))


def studies_of(lake: Lake, partition: Partition) -> list[str]:
    """Name the studies that have predictions for a partition."""
    tables = sorted(folder.name for folder in lake.root.glob(f"{_PREDICTIONS}*"))
    return [table.removeprefix(_PREDICTIONS) for table in tables if lake.path(table, partition).exists()]


def backtests_of(lake: Lake, partition: Partition) -> list[str]:
    """Name each strategy, fill model and latency that has fills in a partition."""
    path = lake.path("fills", partition)
    return scan_frame(path).select(_RUN.unique().sort()).collect()["run"].to_list() if path.exists() else []


def predictions(lake: Lake, partition: Partition, study: str, period: Span) -> dict[str, pl.DataFrame]:
    """Return the ``ts`` and ``value`` of each line, by its title. Of too many, each column keeps its extremes."""
    _check("predictions of", study, studies_of(lake, partition), partition)
    lines = _LINES.get(study, _OF_A_USER)
    rows = scan_frame(lake.path(_PREDICTIONS + study, partition))
    if study == "spoofing" and "risk" not in rows.collect_schema():  # stored by the first release
        lines = _Lines(("probability",), lines.keys)
    title = pl.concat_str("variable", *lines.keys, separator=", ", ignore_nulls=True)
    values = rows.unpivot(list(lines.values), index=["ts", *lines.keys]).select(_TS, "value", title=title)
    points = values.drop_nulls().sort("ts", maintain_order=True).collect()
    found = {}
    for (name,), line in sorted(points.partition_by("title", as_dict=True, include_key=False).items()):
        first = max(0, line["ts"].search_sorted(period[0], side="right") - 1)  # it holds at the left edge
        shown = line[first : line["ts"].search_sorted(period[1]) + 1]
        if shown.height > MOST_POINTS:
            value = pl.col("value")
            place = pl.int_range(pl.len())
            shown = shown.filter(((place == value.arg_min()) | (place == value.arg_max())).over(column_of(period)))
        found[str(name)] = shown
    return found


def fills(lake: Lake, partition: Partition, run: str, period: Span) -> pl.DataFrame:
    """Return ``ts, side, price, size, position, count``. Of too many, those of a column and a side become one."""
    _check("fills of", run, backtests_of(lake, partition), partition)
    stored = scan_frame(lake.path("fills", partition)).filter(_RUN.eq(run), _TS.is_between(*period, closed="left"))
    rows = stored.select(_TS, "side", "price", "size", "position", count=1).collect()
    if rows.height <= MOST_POINTS:
        return rows
    columns = rows.group_by(column_of(period), "side", maintain_order=True)
    return columns.agg(pl.col("ts", "price", "position").last(), pl.col("size", "count").sum()).drop("column")


def _check(what: str, name: str, known: list[str], partition: Partition) -> None:
    if name not in known:
        raise UsageError(f"{partition} has no {what} {name!r}" + (f"; {suggest(name, known)}" if known else ""))
