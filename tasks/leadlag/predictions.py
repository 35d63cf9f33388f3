"""The lagger's table of forecasts."""

import polars as pl

from tickloom.lake.files import read_footer, write_frame
from tickloom.lake.frames import schema_of
from tickloom.models.leadlag.columns import PREDICTION_TABLE
from tickloom.models.leadlag.record import PairRecord
from tickloom.tasks.instruments import SharedDay

PREDICTIONS = "predictions_leadlag"


def predictions_made_from(day: SharedDay) -> str | None:
    return (read_footer(day.targets[1].path(PREDICTIONS)) or {}).get("fingerprint")


def write_predictions(
    day: SharedDay, sides: dict[str, pl.DataFrame | None], record: PairRecord, method: str, made_from: str
) -> None:
    schema = schema_of(PREDICTION_TABLE)
    about = {"leader": pl.lit(record.leader), "model_version": pl.lit(record.model_version), "method": pl.lit(method)}
    frames = [
        own.filter(date=day.date).with_columns(side=pl.lit(side), **about).select(schema.names()).cast(schema)
        for side, own in sides.items()
        if own is not None
    ]
    write_frame(day.targets[1].path(PREDICTIONS), pl.concat([schema.to_frame(), *frames]), {"fingerprint": made_from})
