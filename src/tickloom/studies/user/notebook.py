"""A study's walk-forward evaluation in this process: no server, no cluster, and none of its tables kept."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from tickloom.errors import InputError, NotEnoughDataError
from tickloom.lake.frames import NANOSECONDS
from tickloom.lake.layout import Lake
from tickloom.models.user.evaluation import MODEL, Evaluation
from tickloom.models.user.record import FoldSummary, LeftOut
from tickloom.report import user as presenting
from tickloom.research.definitions import Study
from tickloom.studies.user.days import VenueDays, by_venue
from tickloom.studies.user.tables import tables_of
from tickloom.studies.user.walk import evaluate_walk, fold_job
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Books
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.venues import origin
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Walk:
    venue: str
    predictions: pl.DataFrame
    evaluation: Evaluation
    folds: list[FoldSummary]
    left_out: LeftOut


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What ``tickloom.evaluate`` returns. Printing it gives the lines that ``tickloom train`` prints.

    Attributes:
        name: The study's name.
        skipped: Why a venue could not be evaluated, by venue.
    """

    name: str
    skipped: dict[str, str]
    _walks: list[_Walk] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = []
        for walk in self._walks:
            lines.append(f"{self.name} on {walk.venue}, {origin(walk.venue)} data")
            lines += [f"  {line}" for line in presenting.headline(walk.evaluation, walk.folds, walk.left_out)]
        lines += [f"{self.name} on {venue}: skipped, {reason}" for venue, reason in self.skipped.items()]
        return "\n".join(lines)

    @property
    def predictions(self) -> pl.DataFrame:
        """The out-of-sample rows, as the view ``predictions_NAME`` would have them."""
        return pl.concat(walk.predictions.select(pl.lit(walk.venue).alias("venue"), pl.all()) for walk in self._walks)

    @property
    def scores(self) -> pl.DataFrame:
        """A row for each venue and forecast, the baselines included. ``low`` and ``high`` bound 95% of the score."""
        rows = []
        for walk in self._walks:
            about = {"venue": walk.venue, "data": origin(walk.venue), "metric": walk.evaluation["metric"]}
            for name, scores in walk.evaluation["forecasts"].items():
                low, high = scores["interval"] or (None, None)
                figures = {"score": scores["score"], "low": low, "high": high, "rows": walk.evaluation["rows"]}
                rows.append({**about, "forecast": "model" if name == MODEL else name, **figures})
        return pl.DataFrame(rows)

    @property
    def folds(self) -> pl.DataFrame:
        """A row for each venue and fold, with its times, its rows and the model's score."""
        rows = [
            {
                "venue": walk.venue,
                "train_start": fold["train_start"],
                "test_start": fold["test_start"],
                "test_end": fold["test_end"],
                "trained_rows": fold.get("trained_rows"),
                "tested_rows": fold.get("tested_rows"),
                "score": fold.get("scores", {}).get(MODEL),
                "skipped": fold.get("skipped"),
            }
            for walk in self._walks
            for fold in walk.folds
        ]
        times = pl.col("train_start", "test_start", "test_end").cast(NANOSECONDS)
        return pl.DataFrame(rows, infer_schema_length=None).with_columns(times)

    def figures(self) -> dict[str, Figure]:
        """Draw the report's figures, by ``VENUE/NAME``."""
        return {
            f"{walk.venue}/{name}": figure
            for walk in self._walks
            for name, figure in presenting.figures(self.name, walk.venue, walk.evaluation, walk.folds).items()
        }


def evaluate_study(workspace: Workspace, study: Study) -> StudyResult:
    result = StudyResult(study.name, {})
    with tempfile.TemporaryDirectory() as folder:
        features, labels = tables_of(study, Lake(Path(folder)))
        partitions = [stored for stored in stored_partitions(workspace) if features.applies_to(stored)]
        if not partitions:
            raise NotEnoughDataError(f"{workspace.home} has no partition that {study.name} covers; see tickloom ingest")
        for stored in partitions:
            build_here(workspace, stored, features.upstream)
            try:
                features.build(stored, {})
                labels.build(stored, {})
            except InputError as error:
                error.add_note(f"on {stored.partition}")
                raise
        for venue in by_venue(workspace, features, labels, partitions):
            try:
                result._walks.append(_walk(venue))
            except NotEnoughDataError as error:
                result.skipped[venue.venue] = str(error)
    if not result._walks:
        raise NotEnoughDataError(repr(result))
    return result


def build_here(workspace: Workspace, stored: StoredPartition, builders: Sequence[TableBuilder]) -> None:
    """Bring Tickloom's own tables of a partition up to date."""
    for builder in builders:
        if builder.applies_to(stored) and not builder.is_fresh(stored):
            with workspace.writing():
                if isinstance(builder, Books):
                    stored.lake.note_book_depths({*stored.lake.book_depths(), builder.wanted(stored).depth})
                builder.build(stored, {"fingerprint": builder.fingerprint(stored)})


def _walk(venue: VenueDays) -> _Walk:
    walked = [fold_job(venue, fold)() for fold in venue.folds]
    frames = [fold.predictions for fold in walked if fold.predictions is not None]
    summaries = [fold.summary for fold in walked]
    evaluation = evaluate_walk(venue, frames, summaries)
    return _Walk(venue.venue, pl.concat(frames).sort("symbol", "ts"), evaluation, summaries, venue.left_out())
