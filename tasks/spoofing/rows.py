"""Load the rows that the study's models learn from and score."""

from collections.abc import Sequence

import polars as pl

from tickloom.lake.files import read_frame
from tickloom.models.spoofing.dataset import label_delay, tick_rows, with_recent_labels
from tickloom.models.spoofing.ensemble import steps_of
from tickloom.models.spoofing.observed import with_earlier_ticks
from tickloom.models.spoofing.orders import order_rows
from tickloom.tasks.spoofing.cohort import Cohort, Unit


def reads_sequences(members: tuple[str, ...]) -> bool:
    return steps_of(members) > 1


def load_ticks(cohort: Cohort, units: Sequence[Unit], sequences: bool | None = None) -> pl.DataFrame:
    """Load a row for each tick and side, with the ticks before it for ``sequences``, or if a member needs them."""
    frames, delay = [], label_delay(cohort.label_source, cohort.settings)
    for unit in units:
        features = read_frame(unit.target.path("features_spoofing"))
        labelled = _labelled(cohort, unit) if unit.is_labelled else None
        rows = tick_rows(features, labelled, unit.hours, unit.target.info.last_ts, delay)
        frames.append(
            completed(rows, unit, reads_sequences(cohort.settings.members) if sequences is None else sequences)
        )
    return with_recent_labels(pl.concat(frames))


def load_orders(cohort: Cohort, units: Sequence[Unit]) -> pl.DataFrame:
    """Load the samples of orders of the units that have labels."""
    frames, delay = [], label_delay(cohort.label_source, cohort.settings)
    for unit in units:
        sample = read_frame(unit.target.path("order_features_spoofing")).filter(unit.is_labelled)
        rows = order_rows(sample, _labelled(cohort, unit), unit.hours, unit.target.info.last_ts, delay)
        frames.append(completed(rows, unit, reads_sequences(cohort.settings.members)))
    return pl.concat(frames).sort("ts", "symbol", "seq")


def completed(rows: pl.DataFrame, unit: Unit, sequences: bool) -> pl.DataFrame:
    """Add the symbol, and the earlier ticks for ``sequences``."""
    if sequences:
        rows = with_earlier_ticks(rows, read_frame(unit.target.path("features_spoofing")))
    return rows.with_columns(symbol=pl.lit(unit.symbol))


def _labelled(cohort: Cohort, unit: Unit) -> pl.DataFrame:
    return read_frame(unit.target.path("labels_spoofing")).filter(source=cohort.label_source)
