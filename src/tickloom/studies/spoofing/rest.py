"""Forecast the symbols of a test day that its models did not learn from. A whole market would not fit in memory."""

import datetime
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from tickloom.code.pickling import pickled
from tickloom.lake.atomic import replacing
from tickloom.models.spoofing.walk import FoldResult, predict
from tickloom.studies.group import Executor, PackedOutput
from tickloom.studies.spoofing.days import SymbolDay, VenueDays
from tickloom.studies.spoofing.rows import load_ticks
from tickloom.studies.spoofing.walk import outputs_of_date, predictions_of

_SYMBOLS_A_JOB = 20


def outputs_of_the_rest(
    venue: VenueDays, date: datetime.date, fitted: Sequence[FoldResult], executor: Executor
) -> list[PackedOutput]:
    """Let each fold's model forecast its period of the symbols outside the date's window."""
    if not fitted:
        return []
    drawn = {day.symbol for day in venue.judged_on(date)}
    by_symbol: dict[str, list[SymbolDay]] = {day.symbol: [] for day in venue.on(date) if day.symbol not in drawn}
    for day in venue.whole_window(date):
        by_symbol.get(day.symbol, []).append(day)
    rest = list(by_symbol.values())
    with executor.scratch_folder() as scratch:
        models_file = scratch / "models"
        with replacing(models_file) as temporary:
            temporary.write_bytes(pickled(fitted))
        jobs = []
        for start in range(0, len(rest), _SYMBOLS_A_JOB):
            days = [day for of_symbol in rest[start : start + _SYMBOLS_A_JOB] for day in of_symbol]
            jobs.append(partial(_forecast, replace(venue, days=days), date, models_file))
        done = executor.run(f"Forecasting the rest of {venue.venue} {date}", jobs, f"a forecast of {date}")
    return [output for outputs in done for output in outputs]


def _forecast(venue: VenueDays, date: datetime.date, models_file: Path) -> list[PackedOutput]:
    rows = load_ticks(venue, venue.on(date))
    results = []
    for result in pickle.loads(models_file.read_bytes()):
        results.append(replace(result, predictions=predict(result.model, result.fold.test(rows))))
    return [
        PackedOutput.of(output) for output in outputs_of_date(venue, venue.days, date, predictions_of(results, date))
    ]
