"""Compare the detectors on injected frauds or on known cases, and log the tables."""

import dataclasses
import datetime
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mlflow
import polars as pl

from tickloom.calendars import Span
from tickloom.errors import NotEnoughDataError
from tickloom.faults import Failure
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.feeds.case_list import read_case_list
from tickloom.feeds.options import ReadOptions
from tickloom.lake.atomic import replacing
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.evaluation import Days, Tried, try_detectors
from tickloom.models.anomaly.known import Watched, cases_within, score_alerts
from tickloom.models.anomaly.learners import NETWORK_OF
from tickloom.models.anomaly.record import ComparisonSetup, DetectorComparison
from tickloom.models.anomaly.signals import MIN_EVENTS, by_symbol
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.outcome import Outcome, Status
from tickloom.report import anomaly_comparison as presenting
from tickloom.report.text import table_lines
from tickloom.studies.anomaly import NO_DATA, AnomalyStudy
from tickloom.studies.anomaly.days import DateToWatch, SymbolDay, VenueDays
from tickloom.studies.anomaly.injection import injected_days
from tickloom.studies.anomaly.watch import Watch, count_events, fit_and_watch, history_before, load_history
from tickloom.studies.checks import known_models
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner

_Copies = dict[str, Path]  # by symbol, a file with its injected days


class Injection(NamedTuple):
    """How many frauds of each kind go into a symbol, with how many seeds, and whether the day's halves are swapped."""

    frauds: int
    seeds: int
    swapped: bool


def compare_on_injected(runner: Runner, study: AnomalyStudy, names: Sequence[str], injection: Injection) -> Outcome:
    """Inject into the part of each venue's last day that training would score. Only scratch files hold the result."""
    return _for_each(runner, study, partial(_on_injected, runner, _checked(study, names), injection))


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
            spec.check(venue.feature_set)
            if spec.needs_torch and not has_torch():
                skipped.append(f"{spec.title}: {NEEDS_TORCH}")
            else:
                usable.append(name)
    return usable, skipped


def _on_injected(runner: Runner, names: list[str], injection: Injection, venue: VenueDays) -> DetectorComparison:
    if venue.feature_set != LEVEL_1:
        raise NotEnoughDataError("frauds cannot be injected into trades alone; give --known FILE")
    names, skipped = _usable(names, venue)
    date, last = [*venue.dates.items()][-1]
    days, learned_from, tested_in = _split(last, injection.swapped)
    stretches = load_history(days, learned_from, (), 0).stretches
    known = {symbol for symbol, parts in by_symbol(stretches).items() if count_events(parts) >= MIN_EVENTS}
    if not known:
        raise NotEnoughDataError(f"a symbol needs {MIN_EVENTS} events to learn from")
    skipped += [f"{day.symbol}: it has no history" for day in last.days if day.symbol not in known]
    tested = [day for day in last.days if day.symbol in known]
    alike: dict[object, list[str]] = {}  # those that can share what is fitted
    for name in names:
        spec = spec_of(name)
        alike.setdefault(bool(spec.members) or next(filter(None, map(NETWORK_OF.get, spec.learned)), None), []).append(
            name
        )
    with runner.scratch_folder() as scratch:
        jobs = []
        for seed in range(last.settings.seed, last.settings.seed + injection.seeds):
            copies, reasons = _inject_all(runner, tested, tested_in, injection.frauds, seed, scratch / f"test-{seed}")
            if not copies:
                raise NotEnoughDataError(reasons[0] if reasons else "no symbol of the last day has a history")
            skipped += [reason for reason in reasons if reason not in skipped]
            jobs += [partial(_try, group, last, injection.swapped, seed, copies) for group in alike.values()]
        jobs.sort(key=lambda job: "transformer" not in job.args[0])  # the longest first
        results = runner.run(f"Trying detectors on {venue.venue}", jobs, "a detector")
    rows = sorted((row for found, _ in results for row in found), key=lambda row: names.index(row["detector"]))
    tried = {row["detector"] for row in rows}
    skipped += [
        f"{spec_of(name).title}: the history is too short or thin for it" for name in names if name not in tried
    ]
    pictures = {name: picture for _, found in results for name, picture in found.items()}
    settings = last.settings.model_dump(mode="json")
    setup = ComparisonSetup(
        date=str(date), frauds=injection.frauds, seeds=injection.seeds, swapped=injection.swapped, settings=settings
    )
    return DetectorComparison(venue.venue, venue.feature_set.name, "injected", setup, rows, pictures, skipped, _now())


def _split(date: DateToWatch, swapped: bool) -> tuple[list[SymbolDay], Span, Span]:
    """Return the days and the period to learn from, and the period to test in."""
    end = max(day.period[1] for day in date.days)
    if swapped:
        return date.days, (date.middle, end), (0, date.middle)
    days, period = history_before(date)
    return days, period, (period[1], end)


def _inject_all(
    runner: Runner, days: list[SymbolDay], period: Span, count: int, seed: int, folder: Path
) -> tuple[_Copies, list[str]]:
    """Return each symbol's file of injected days, and the reasons of those without."""
    jobs = [partial(_inject, day, day.within(period), count, seed, folder / str(at)) for at, day in enumerate(days)]
    results = {day.symbol: result for day, result in zip(days, runner.attempt(None, jobs), strict=True)}
    reasons = [f"{symbol}: {result.message}" for symbol, result in results.items() if isinstance(result, Failure)]
    return {symbol: result for symbol, result in results.items() if not isinstance(result, Failure)}, reasons


def _inject(day: SymbolDay, period: Span, count: int, seed: int, path: Path) -> Path:
    with replacing(path) as temporary:
        temporary.write_bytes(pickle.dumps(list(injected_days(day, period, count, seed))))
    return path


def _try(names: list[str], date: DateToWatch, swapped: bool, seed: int, copies: _Copies) -> Tried:
    days, period, _ = _split(date, swapped)
    history = load_history(days, period, [member for name in names for member in spec_of(name).members], seed)
    clean = [day.observed() for day in date.days if day.symbol in copies]
    injected = [day for path in copies.values() for day in pickle.loads(path.read_bytes())]
    settings = date.settings.model_copy(update={"seed": seed})
    return try_detectors(names, Days(history, clean, injected), settings, seed == date.settings.seed)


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
            Watched(symbol, *period, [alert.alarm_ts for alert in seen.alerts.get(symbol, [])])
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
