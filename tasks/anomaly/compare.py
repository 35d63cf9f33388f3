"""Compare the detectors on injected frauds or on known cases, and log the tables."""

import dataclasses
import datetime
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.faults import Failure
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.feeds.case_list import read_case_list
from tickloom.feeds.options import ReadOptions
from tickloom.lake.files import read_frame
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.evaluation import Days, Tried, try_detectors
from tickloom.models.anomaly.known import Watched, cases_within, score_alerts
from tickloom.models.anomaly.learners import NETWORK_OF
from tickloom.models.anomaly.record import ComparisonSetup, DetectorComparison
from tickloom.models.anomaly.signals import MIN_EVENTS, by_symbol, validation_start
from tickloom.models.anomaly.windows import Stretch
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.outcome import Outcome, Status
from tickloom.report import anomaly_comparison as presenting
from tickloom.report.text import table_lines
from tickloom.studies.anomaly import NO_DATA, AnomalyStudy
from tickloom.studies.anomaly.days import DateToWatch, SymbolDay, VenueDays
from tickloom.studies.anomaly.injection import injected_rows
from tickloom.studies.anomaly.watch import Watch, count_events, fit_and_watch, history_before
from tickloom.studies.checks import known_models
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner
from tickloom.venues import MINUTE

_EVERYTHING = 2**62
_MINUTES_A_VALIDATION_FRAUD = 4  # of each kind
_MOST_VALIDATION_FRAUDS = 50
_Files = dict[str, Path]  # by symbol
_Periods = list[tuple[SymbolDay, tuple[int, int]]]


def compare_on_injected(runner: Runner, study: AnomalyStudy, names: Sequence[str], frauds: int, seeds: int) -> Outcome:
    """Inject into the part of each venue's last day that training would score. Only scratch files hold the result."""
    return _for_each(runner, study, partial(_on_injected, runner, _checked(study, names), frauds, seeds))


def compare_on_known(
    runner: Runner, study: AnomalyStudy, names: Sequence[str], path: Path, options: ReadOptions
) -> Outcome:
    """Watch every day with each detector. Networks take long on so many days, and run only if named."""
    chosen = [name for name in _checked(study, names) if names or not spec_of(name).needs_torch]
    return _for_each(runner, study, partial(_on_known, runner, chosen, read_case_list(path, options), path))


def _checked(study: AnomalyStudy, names: Sequence[str]) -> list[str]:
    known = study.detector_names()
    chosen = known_models(names or known, known)
    return [name for name in known if name in chosen or name == "random"]


def _for_each(runner: Runner, study: AnomalyStudy, work: Callable[[VenueDays], DetectorComparison]) -> Outcome:
    venues, notes = study.venues(runner.workspace)
    outcome = Outcome("compare", [] if venues else [f"skipped: {NO_DATA}"], notes=notes)
    outcome.for_each(study.name, venues, lambda venue: _publish(runner, venue, work(venue), outcome))
    return outcome


def _usable(names: list[str], venue: VenueDays) -> tuple[list[str], list[str]]:
    """Return the detectors that can run on the venue's features, and why those that need torch cannot."""
    if not venue.dates:
        raise NotEnoughDataError("it has no events in the venue's hours")
    usable = []
    skipped = []
    for name in names:
        spec = spec_of(name)
        with suppress(NotEnoughDataError):
            spec.signals(venue.feature_set)
            if spec.needs_torch and not has_torch():
                skipped.append(f"{spec.title}: {NEEDS_TORCH}")
            else:
                usable.append(name)
    return usable, skipped


def _on_injected(runner: Runner, names: list[str], frauds: int, seeds: int, venue: VenueDays) -> DetectorComparison:
    if venue.feature_set != LEVEL_1:
        raise NotEnoughDataError("frauds cannot be injected into trades alone; give --known FILE")
    names, skipped = _usable(names, venue)
    date, last = [*venue.dates.items()][-1]
    history, start = history_before(last)
    known = {symbol for symbol, stretches in by_symbol(history).items() if count_events(stretches) >= MIN_EVENTS}
    if not known:
        raise NotEnoughDataError(f"a symbol needs {MIN_EVENTS} events to learn from")
    skipped += [f"{day.symbol}: it has no history" for day in last.days if day.symbol not in known]
    tested = [(day, (max(start, day.period[0]), day.period[1])) for day in last.days if day.symbol in known]
    latest = {day.symbol: day for day in last.history or last.days if day.symbol in known}
    cut = validation_start(history)
    validated = [(day, (max(cut, day.period[0]), min(start, day.period[1]))) for day in latest.values()]
    by_network: dict[str | None, list[str]] = {}
    for name in names:
        network = next(filter(None, map(NETWORK_OF.get, spec_of(name).learned)), None)
        by_network.setdefault(network, []).append(name)
    with runner.scratch_folder() as scratch:
        jobs = []
        for seed in range(last.settings.seed, last.settings.seed + seeds):
            test, reasons = _inject_all(runner, tested, frauds, seed, scratch / f"test-{seed}")
            if not test:
                raise NotEnoughDataError(reasons[0] if reasons else "no symbol of the last day has a history")
            validation, _ = _inject_all(runner, validated, None, seed + 2**31, scratch / f"validation-{seed}")
            skipped += [reason for reason in reasons if reason not in skipped]
            jobs += [partial(_try, alike, last, seed, test, validation) for alike in by_network.values()]
        jobs.sort(key=lambda job: "transformer" not in job.args[0])  # the longest first
        results = runner.run(f"Trying detectors on {venue.venue}", jobs, "a detector")
    rows = sorted((row for found, _ in results for row in found), key=lambda row: names.index(row["detector"]))
    pictures = {name: picture for _, found in results for name, picture in found.items()}
    setup = ComparisonSetup(date=str(date), frauds=frauds, seeds=seeds, settings=last.settings.model_dump(mode="json"))
    return DetectorComparison(venue.venue, venue.feature_set.name, "injected", setup, rows, pictures, skipped, _now())


def _inject_all(
    runner: Runner, periods: _Periods, count: int | None, seed: int, folder: Path
) -> tuple[_Files, list[str]]:
    """Return each symbol's injected file, and the reasons of those without. With no count, as many as fit with ease."""
    folder.mkdir()
    jobs = [partial(_inject, day, span, count, seed, folder / str(at)) for at, (day, span) in enumerate(periods)]
    results = {day.symbol: result for (day, _), result in zip(periods, runner.attempt(None, jobs), strict=True)}
    reasons = [f"{symbol}: {result.message}" for symbol, result in results.items() if isinstance(result, Failure)]
    return {symbol: result for symbol, result in results.items() if isinstance(result, Path)}, reasons


def _inject(day: SymbolDay, period: tuple[int, int], count: int | None, seed: int, path: Path) -> Path:
    with_ease = max(1, (period[1] - period[0]) // MINUTE // _MINUTES_A_VALIDATION_FRAUD)
    injected_rows(day.stored, count or min(_MOST_VALIDATION_FRAUDS, with_ease), period, seed).rows.write_parquet(path)
    return path


def _try(names: list[str], date: DateToWatch, seed: int, test: _Files, validation: _Files) -> Tried:
    history, start = history_before(date)
    tested = [day for day in date.days if day.symbol in test]
    clean = [stretch for day in tested for stretch in day.stretches(start, _EVERYTHING, _EVERYTHING)]
    days = Days(history, clean, _stretches(test), _stretches(validation))
    return try_detectors(names, days, date.settings.model_copy(update={"seed": seed}), seed == date.settings.seed)


def _stretches(files: _Files) -> list[Stretch]:
    return [Stretch(symbol, read_frame(path)) for symbol, path in files.items()]


def _on_known(
    runner: Runner, names: list[str], listed: pl.DataFrame, path: Path, venue: VenueDays
) -> DetectorComparison:
    names, skipped = _usable(names, venue)
    cases = cases_within(listed, venue.venue, [Watched(day.symbol, *day.period, []) for day in venue.days])
    if not cases:
        raise NotEnoughDataError(f"{path} lists no case of its symbols and days on a venue of its name")
    rows = []
    for name in names:
        title = spec_of(name).title
        settings = venue.settings.model_copy(update={"detector": name})
        dates = [dataclasses.replace(date, settings=settings) for date in venue.dates.values()]
        jobs = [partial(fit_and_watch, date, keep_detector=False) for date in dates]
        watches = [seen for seen in runner.run(f"{title} on {venue.venue}", jobs, "a day") if isinstance(seen, Watch)]
        watched = [
            Watched(symbol, *period, [alert["alarm_ts"] for alert in seen.alerts[symbol]])
            for seen in watches
            for symbol, period in seen.periods.items()
        ]
        if watched:
            rows.append({"detector": name, **score_alerts(cases, watched)})
        else:
            skipped.append(f"{title}: no day could be scored")
    if not rows:
        raise NotEnoughDataError("no day has enough to learn from")
    setup = ComparisonSetup(file=path.name, cases=cases, settings=venue.settings.model_dump(mode="json"))
    return DetectorComparison(venue.venue, venue.feature_set.name, "known", setup, rows, {}, skipped, _now())


def _now() -> str:
    return f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC"


def _publish(runner: Runner, venue: VenueDays, comparison: DetectorComparison, outcome: Outcome) -> Status:
    parts = presenting.parts(comparison)
    tags = venue.about | {"data": presenting.data_of(comparison), "mlflow.note.content": parts[0].caption}
    name = f"{venue.venue} compare on {comparison.basis}"
    with tracking.run(runner.workspace, "anomaly", name, tags | {"kind": "comparison"}) as run_id:
        mlflow.log_params(comparison.about["settings"])
        tracking.log_table(comparison.rows, "detectors")
        for part in parts:
            for file, figure in part.figures.items():
                mlflow.log_figure(figure, f"plots/{file}.png")
        for detector, means in presenting.means(comparison).items():
            of_variant = tags | {"kind": "variant", "variant": detector}
            tracking.log_child(run_id, spec_of(detector).title, of_variant, {}, means)
    dataclasses.replace(comparison, run_id=run_id).save(runner.workspace)
    for part in parts:
        outcome.summary += table_lines(f"{venue.venue}. {part.title}. {part.caption}", part.table, part.conclusion)
    outcome.notes += [f"{venue.venue}: left out {reason}" for reason in comparison.skipped]
    details = {"basis": comparison.basis, "rows": comparison.rows, "skipped": comparison.skipped}
    return Status("compared", details, run_id=run_id)
