"""Put a registered model to work on events as they come."""

import datetime
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tickloom.errors import NotEnoughDataError, TickloomError, UsageError
from tickloom.feeds.growing import follow
from tickloom.feeds.options import ReadOptions
from tickloom.lake.events import EventsInfo
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.models.spoofing.live import LiveScorer, StoredFlags
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.scores import Score
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.settings import parse_duration
from tickloom.studies.spoofing.tables import Labels, known_flags
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND, Venue
from tickloom.workspace import Workspace


def registered_model(workspace: Workspace, venue: str, uri: str | None = None) -> tuple[SpoofingModel, str]:
    """Load a model, by default the venue's champion, and return it with its address."""
    if uri is None:
        record = SpoofingRecord.load(workspace, venue)
        if record is None:
            others = ", ".join(record.venue for record in SpoofingRecord.load_all(workspace))
            hint = f"there is one for {others}" if others else "run tickloom train spoofing"
            raise NotEnoughDataError(f"no spoofing model is registered for {venue}; {hint}")
        from tickloom.tasks.promotion import in_use

        uri = in_use(workspace, record.model_name).uri
    elif not uri.startswith("models:/"):
        raise UsageError(f"{uri!r} is not a registered model's address, such as models:/NAME/1")
    from tickloom.tasks.tracking import load_model  # MLflow is slow to import, and a wrong call should be told first

    model = load_model(workspace, uri)
    if not isinstance(model, SpoofingModel):
        raise TickloomError(f"{uri} is not a spoofing model")
    return model, uri


def stored_flags(workspace: Workspace, venue: str, rules: Venue, model: SpoofingModel) -> StoredFlags:
    """A day that is built has its flags matched to orders, as training had them. For another the lists serve."""

    def find(symbol: str, date: datetime.date) -> pl.DataFrame | None:
        lake = Lake(workspace.lake)
        partition = Partition(venue, symbol, date)
        labels = Labels.of(workspace)
        events = lake.path("events", partition)
        if events.exists():
            stored = StoredPartition(lake, partition, EventsInfo.read(events), workspace.settings)
            if labels.is_fresh(stored):
                return known_flags(stored)
        listed = labels.listed(partition, rules)
        delay = round(model.flags.delay_seconds * SECOND)
        return None if listed is None else listed.select("side", known_ts=pl.col("flag_ts") + delay)

    return find


def checked_interval(every: str) -> int:
    try:
        return parse_duration(every)
    except ValueError as error:
        raise UsageError(f"every: {error}") from None


def follow_file(
    workspace: Workspace, path: Path, options: ReadOptions, every: int, idle: float, uri: str | None
) -> Iterator[tuple[str, str, list[Score]] | str]:
    """Yield a venue, its model's address and new scores as an order log grows; or a note for the user."""
    if uri is None and not SpoofingRecord.load_all(workspace):
        raise NotEnoughDataError("no spoofing model is registered; run tickloom train spoofing")
    scorers: dict[str, tuple[LiveScorer, str]] = {}
    told: set[str] = set()
    for arrival in follow(path, options, workspace.settings, idle):
        notes = set(arrival.notes)
        for partition, known, _ in arrival.events:
            if partition.venue not in scorers:
                model, address = registered_model(workspace, partition.venue, uri)
                rules = workspace.settings.venue(partition.venue, known.like_venue, known.tz)
                flags = stored_flags(workspace, partition.venue, rules, model)
                scorers[partition.venue] = LiveScorer(model, rules, every, known.depth, flags), address
        for venue, (scorer, address) in scorers.items():
            events = [
                (partition.symbol, records) for partition, _, records in arrival.events if partition.venue == venue
            ]
            for scores in scorer.stream_records(events, arrival.last_ts):
                yield venue, address, scores
                if any(score.in_sample for score in scores):
                    notes.add(f"{address} was trained on this period; scores marked in_sample say nothing of its skill")
            if scorer.late_events:
                notes.add(
                    f"{path}: its symbols are not in one time order, so a few scores lacked events that came late"
                )
        yield from sorted(notes - told)
        told |= notes
