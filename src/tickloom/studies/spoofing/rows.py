"""Load the rows that the study's models learn from and score."""

import datetime
from collections.abc import Sequence

import polars as pl

from tickloom.features.spoofing.labels import VERDICTS, is_candidate
from tickloom.features.spoofing.reviewed import reviewed_orders, reviewed_ticks
from tickloom.models.spoofing.dataset import label_delay, tick_rows, with_recent_labels
from tickloom.models.spoofing.ensemble import steps_of
from tickloom.models.spoofing.observed import with_earlier_ticks
from tickloom.models.spoofing.orders import order_rows
from tickloom.studies.spoofing.additions import ADDED_FEATURES
from tickloom.studies.spoofing.days import SymbolDay, VenueDays
from tickloom.verdicts.record import made_before


def reads_sequences(members: Sequence[str]) -> bool:
    return steps_of(tuple(members)) > 1


def load_ticks(
    venue: VenueDays, days: Sequence[SymbolDay], sequences: bool | None = None, tested: datetime.date | None = None
) -> pl.DataFrame:
    """Load a row for each tick and side, with the ticks before it for ``sequences``, or if a member needs them.

    Days before a ``tested`` one have the verdicts that stood at its start, so a change of mind alters no past fit.
    """
    if sequences is None:
        sequences = reads_sequences(venue.settings.members)
    delay = label_delay(venue.label_source, venue.settings)
    frames = []
    for day in days:
        features = day.stored.read("features_spoofing")
        features = features.join(day.stored.read("flag_history_spoofing"), on="ts", how="left", maintain_order="left")
        if venue.added:
            features = features.join(day.stored.read(ADDED_FEATURES), on="ts", how="left", maintain_order="left")
        labelled = _labelled(venue, day) if day.is_labelled and venue.label_source != VERDICTS else None
        rows = tick_rows(features, labelled, day.hours, day.stored.info.last_ts, delay)
        if venue.label_source == VERDICTS:
            before = venue.hours_on(tested)[0] if tested and day.date < tested else None
            look_alikes = day.stored.read("labels_spoofing").filter(source="rule")
            reviewed = reviewed_ticks(made_before(day.verdicts, before), look_alikes)
            rows = _as_reviewed(rows, reviewed, ["ts", "side"])
        frames.append(completed(rows, day, sequences))
    return with_recent_labels(pl.concat(frames))


def load_orders(venue: VenueDays, days: Sequence[SymbolDay], before: int | None = None) -> pl.DataFrame:
    """Load the samples of orders of the partitions that have labels, with the verdicts made ``before`` a time."""
    delay = label_delay(venue.label_source, venue.settings)
    # The rule needs an order's end, and a flag list does not.
    unknown = pl.col("end_is_hidden") & is_candidate(venue.settings.rule) & (venue.label_source == "rule")
    frames = []
    for day in days:
        sample = day.stored.read("order_features_spoofing").filter(day.is_labelled)
        rows = order_rows(sample, _labelled(venue, day), day.hours, day.stored.info.last_ts, delay, unknown)
        if venue.label_source == VERDICTS:
            rows = _as_reviewed(rows, reviewed_orders(made_before(day.verdicts, before)), ["order_id", "ts", "side"])
        frames.append(completed(rows, day, reads_sequences(venue.settings.members)))
    return pl.concat(frames).sort("ts", "symbol", "seq")


def completed(rows: pl.DataFrame, day: SymbolDay, sequences: bool) -> pl.DataFrame:
    """Add the symbol and the date, and the earlier ticks for ``sequences``."""
    if sequences:
        rows = with_earlier_ticks(rows, day.stored.read("features_spoofing"))
    return rows.with_columns(symbol=pl.lit(day.symbol), date=day.date)


def _as_reviewed(rows: pl.DataFrame, reviewed: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Leave a label only where a verdict gives one, known from the time of that."""
    labels = reviewed.select(*keys, "label", decided_ts="known_ts")
    judged = rows.drop("label").join(labels, on=keys, how="left", maintain_order="left")
    return judged.with_columns(known_ts=pl.max_horizontal("known_ts", "decided_ts")).select(rows.columns)


def _labelled(venue: VenueDays, day: SymbolDay) -> pl.DataFrame:
    return day.stored.read("labels_spoofing").filter(source=venue.label_source)
