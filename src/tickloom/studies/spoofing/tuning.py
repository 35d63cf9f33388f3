"""Tuning searches each model's parameters on time-ordered folds of what was known before the test period."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_frame, write_scratch
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.search import Parameters, SearchSpace
from tickloom.models.splits import Fold
from tickloom.models.spoofing.additions import classifiers_of
from tickloom.models.spoofing.objective import tuning_folds, tuning_score
from tickloom.models.spoofing.tuned import Tuning
from tickloom.models.spoofing.walk import plan_folds
from tickloom.outcome import counted
from tickloom.settings import SpoofingSettings
from tickloom.studies.group import Description, TuningProblem
from tickloom.studies.spoofing.days import VenueDays
from tickloom.studies.spoofing.rows import load_ticks, reads_sequences
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

# The settings that change a trial's score.
_RELEVANT = {"selection", "negatives_per_positive", "positive_weight", "sides", "seed"}


def tuning_problem(workspace: Workspace, venue: VenueDays, models: Sequence[str], scratch: Path) -> TuningProblem:
    settings = venue.settings
    date = venue.test_dates()[-1]
    rows = load_ticks(venue, venue.window(date), reads_sequences(models), tested=date)
    tested = plan_folds(rows, venue.hours_on(date), settings)
    if not tested:
        raise NotEnoughDataError("the book is never two-sided in the study's hours")
    rows = tested[0].train(rows)
    folds = tuning_folds(rows, settings)
    until = int(rows["known_ts"].cast(pl.Int64).to_numpy().max())
    data = [day.fingerprint for day in venue.window(date)]
    shared = fingerprint(data, until, settings.model_dump(include=_RELEVANT), code_version(tuning_folds, _score))
    spaces = {}
    fingerprints = {}
    for model in models:
        spec = classifiers_of(settings)[model]
        fixed = settings.parameters.get(model, {})
        if ranges := {key: span for key, span in spec.space.items() if key not in fixed}:
            spaces[model] = SearchSpace(ranges, spec.defaults)
            fingerprints[model] = fingerprint(shared, fixed, spec.digest, ranges)
    if not spaces:
        raise NotEnoughDataError(f"{' and '.join(models)} has no parameter left to tune")
    write_scratch(scratch / "rows.parquet", rows)

    def keep(model: str, parameters: Parameters) -> None:
        Tuning(model, venue.label_source, until, parameters).save(workspace, venue.venue)

    heading = f"ROC AUC on {counted(len(folds), 'fold')} of data until {from_ns(until):%Y-%m-%d %H:%M} UTC"
    hint = 'to use what tuning found, set profile = "tuned" under [spoofing] and train again'
    description = Description([heading], {}, [] if settings.profile == "tuned" else [hint])
    score = partial(_score, scratch / "rows.parquet", folds, settings)
    return TuningProblem(spaces, fingerprints, "roc_auc", "maximize", settings.seed, until, score, keep, description)


def _score(
    rows_file: Path, folds: list[Fold], settings: SpoofingSettings, model: str, parameters: Parameters, deadline: float
) -> float | None:
    tried = {model: parameters | settings.parameters.get(model, {})}
    alone = settings.model_copy(update={"members": (model,), "parameters": tried, "profile": "default"})
    return tuning_score(read_frame(rows_file), folds, alone, deadline)
