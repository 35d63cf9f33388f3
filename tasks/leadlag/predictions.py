"""The lagger's table of forecasts."""

from collections.abc import Mapping

import polars as pl

from tickloom.models.leadlag.columns import PREDICTION_TABLE
from tickloom.models.leadlag.record import PairRecord
from tickloom.tasks.instruments import SharedDay
from tickloom.tasks.results import Results

PREDICTIONS = "predictions_leadlag"


def predictions_on(day: SharedDay) -> Results:
    return Results(day.targets[1].path(PREDICTIONS), PREDICTION_TABLE, day.fingerprint)


def write_predictions(
    day: SharedDay, sides: Mapping[str, pl.DataFrame | None], record: PairRecord, fold: str | None = None
) -> None:
    frames = [
        own.filter(date=day.date).with_columns(side=pl.lit(side), leader=pl.lit(record.leader))
        for side, own in sides.items()
        if own is not None
    ]
    predictions_on(day).write(pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame(), record, fold)
