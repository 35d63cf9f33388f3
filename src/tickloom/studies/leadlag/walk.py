"""Fit the forecast of one side of the lagger's quotes, and turn its predictions into the lagger's rows."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, cast

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.leadlag.clusters import cluster_rows
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.leadlag.columns import PREDICTION_TABLE
from tickloom.models.leadlag.record import SideSummary
from tickloom.models.leadlag.walk import run_fold
from tickloom.models.splits import Fold
from tickloom.settings import LeadLagSettings
from tickloom.studies.group import Output
from tickloom.studies.leadlag import PREDICTIONS
from tickloom.tables.instruments import SharedDay
from tickloom.tables.results import Results


class WalkedSide(NamedTuple):
    summary: SideSummary
    predictions: pl.DataFrame | None


def load_clusters(days: list[SharedDay], side: str, lags: int) -> pl.DataFrame:
    """No cluster spans two days."""
    frames = []
    for stretch in [stretch for day in days for stretch in day.stretches]:
        quotes = (stored.read_continuous("quotes", stretch.partitions) for stored in stretch.partitions)
        prices = [Series.of(rows, PRICES[side]) for rows in quotes]
        leader = prices[0].within(*stretch.period)
        lagger = prices[1].within(*stretch.period)
        frames.append(cluster_rows(leader, lagger, lags).with_columns(date=stretch.date))
    return pl.concat(frames)


def walk_side(days: list[SharedDay], side: str, fold: Fold, settings: LeadLagSettings) -> WalkedSide:
    try:
        model, predictions, counts = run_fold(load_clusters(days, side, settings.lags), fold, settings)
    except NotEnoughDataError as error:
        return WalkedSide({"skipped": str(error)}, None)
    return WalkedSide(cast(SideSummary, {"model": dataclasses.asdict(model), **counts}), predictions)


def fit_side(days: list[SharedDay], side: str, settings: LeadLagSettings) -> Adlmlr:
    """Fit on the latest days."""
    return Adlmlr.fit(load_clusters(days[-settings.train_days :], side, settings.lags), settings)


def predictions_on(day: SharedDay) -> Results:
    lagger = day.partitions[1]
    return Results(lagger.lake, PREDICTIONS, lagger.partition, PREDICTION_TABLE, day.fingerprint)


def output_of(day: SharedDay, sides: Mapping[str, pl.DataFrame | None]) -> Output:
    leader = pl.lit(day.partitions[0].instrument)
    frames = [
        predictions.filter(date=day.date).with_columns(side=pl.lit(side), leader=leader)
        for side, predictions in sides.items()
        if predictions is not None
    ]
    return Output(predictions_on(day), pl.concat(frames, how="vertical_relaxed") if frames else pl.DataFrame())
