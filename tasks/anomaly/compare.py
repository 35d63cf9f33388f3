"""Compare the detectors on injected frauds or on known cases, and log the tables."""

import dataclasses
import datetime
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import mlflow
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.feeds.case_list import read_case_list
from tickloom.feeds.options import ReadOptions
from tickloom.lake.files import read_frame
from tickloom.models.anomaly.catalog import DETECTORS
from tickloom.models.anomaly.evaluation import Days, try_detectors
from tickloom.models.anomaly.known import Watched, cases_within, score_alerts
from tickloom.models.anomaly.learners import NETWORK_OF
from tickloom.models.anomaly.record import DetectorComparison
from tickloom.models.anomaly.signals import MIN_EVENTS, by_symbol, validation_start
from tickloom.models.anomaly.windows import Stretch
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.report import anomaly_comparison as presenting
from tickloom.settings import DETECTOR_NAMES
from tickloom.tasks import tracking
from tickloom.tasks.anomaly.cohort import Cohort, Day, Unit, find_cohorts
from tickloom.tasks.anomaly.inject import injected_rows
from tickloom.tasks.anomaly.watch import fit_and_watch, history_before
from tickloom.tasks.cohorts import named_models, work_through
from tickloom.tasks.faults import Failure, all_done
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.workers import Workers
from tickloom.venues import MINUTE
from tickloom.workspace import Workspace

_EVERYTHING = 2**62
_MINUTES_A_VALIDATION_FRAUD = 4  # of each kind
_Files = list[tuple[str, Path]]


def compare_on_injected(
    workspace: Workspace, workers: Workers, names: Sequence[str], frauds: int, seeds: int
) -> Outcome:
    """Inject into the part of each venue's last day that training would score. Only scratch files hold the result."""
    return _for_each(workspace, partial(_on_injected, workspace, workers, _checked(names), frauds, seeds))


def compare_on_known(
    workspace: Workspace, workers: Workers, names: Sequence[str], path: Path, options: ReadOptions
) -> Outcome:
    """Watch every day with each detector. Networks take long on so many days, and run only if named."""
    chosen = _checked(names) if names else [name for name, entry in DETECTORS.items() if not entry.needs_torch]
    return _for_each(workspace, partial(_on_known, workspace, workers, chosen, read_case_list(path, options), path))


def _for_each(workspace: Workspace, work: Any) -> Outcome:
    cohorts, notes = find_cohorts(workspace)
    outcome = Outcome("compare", [] if cohorts else ["skipped: the lake has no built data"], notes=notes)
    return work_through("anomaly", cohorts, work, outcome)


def _checked(names: Sequence[str]) -> list[str]:
    chosen = named_models(names or DETECTOR_NAMES, DETECTOR_NAMES)
    return [name for name in DETECTORS if name in chosen or name == "random"]


def _usable(names: list[str], cohort: Cohort) -> tuple[list[str], list[str]]:
    """Return the detectors that can run on the cohort's features, and why those that need torch cannot."""
    usable = []
    for name in names:
        with suppress(NotEnoughDataError):
            usable += [name] * bool(DETECTORS[name].signals(cohort.feature_set))
    lacking = [name for name in usable if DETECTORS[name].needs_torch and not has_torch()]
    if not cohort.days:
        raise NotEnoughDataError("it has no events in the venue's hours")
    return [name for name in usable if name not in lacking], [
        f"{DETECTORS[own].title}: {NEEDS_TORCH}" for own in lacking
    ]


def _on_injected(
    workspace: Workspace, workers: Workers, names: list[str], frauds: int, seeds: int, cohort: Cohort, outcome: Outcome
) -> dict[str, Any]:
    if cohort.feature_set != LEVEL_1:
        raise NotEnoughDataError("frauds cannot be injected into trades alone; give --known FILE")
    (names, skipped), (date, day) = _usable(names, cohort), [*cohort.days.items()][-1]
    history, start = history_before(day)
    known = {name for name, own in by_symbol(history).items() if sum(each.rows.height for each in own) >= MIN_EVENTS}
    if not known:
        raise NotEnoughDataError(f"a symbol needs {MIN_EVENTS} events to learn from")
    skipped += [f"{unit.symbol}: it has no history" for unit in day.units if unit.symbol not in known]
    tested = [(unit, (max(start, unit.period[0]), unit.period[1])) for unit in day.units if unit.symbol in known]
    latest, cut = {unit.symbol: unit for unit in day.history or day.units}, validation_start(history)
    validated = [(unit, (max(cut, unit.period[0]), min(start, unit.period[1]))) for unit in latest.values()]
    validated = [(unit, span) for unit, span in validated if unit.symbol in known]
    groups: dict[str | None, list[str]] = {}
    for name in names:
        groups.setdefault(next(filter(None, map(NETWORK_OF.get, DETECTORS[name].learned)), None), []).append(name)
    with workspace.scratch_folder() as scratch:
        jobs = []
        for seed in range(day.settings.seed, day.settings.seed + seeds):
            test, reasons = _inject_all(workers, tested, frauds, seed, scratch / f"test-{seed}")
            if not test:
                raise NotEnoughDataError(reasons[0] if reasons else "no symbol of the last day has a history")
            validation, _ = _inject_all(workers, validated, None, seed + 2**31, scratch / f"validation-{seed}")
            skipped += [reason for reason in reasons if reason not in skipped]
            jobs += [(own, day, seed, test, validation) for own in groups.values()]
        jobs.sort(key=lambda job: "transformer" not in job[0])  # the longest first
        results = all_done(workers.map(f"Trying detectors on {cohort.venue}", _try, jobs), "a detector")
    rows = sorted((row for own, _ in results for row in own), key=lambda row: names.index(row["detector"]))
    pictures = {name: picture for _, own in results for name, picture in own.items()}
    about = {"date": str(date), "frauds": frauds, "seeds": seeds, "settings": day.settings.model_dump(mode="json")}
    return _publish(workspace, cohort, outcome, "injected", about, rows, pictures, skipped)


def _inject_all(
    workers: Workers, periods: list[tuple[Unit, tuple[int, int]]], count: int | None, seed: int, folder: Path
) -> tuple[_Files, list[str]]:
    """Return each symbol's injected file, and the reasons of those without. With no count, as many as fit with ease."""
    folder.mkdir()
    jobs = [
        (
            unit,
            span,
            count or min(50, max(1, (span[1] - span[0]) // MINUTE // _MINUTES_A_VALIDATION_FRAUD)),
            seed,
            folder / str(at),
        )
        for at, (unit, span) in enumerate(periods)
    ]
    results = list(zip((unit.symbol for unit, _ in periods), workers.map(None, _inject, jobs), strict=True))
    reasons = [f"{symbol}: {result.message}" for symbol, result in results if isinstance(result, Failure)]
    return [(symbol, result) for symbol, result in results if isinstance(result, Path)], reasons


def _inject(unit: Unit, period: tuple[int, int], count: int, seed: int, path: Path) -> Path:
    injected_rows(unit.target, count, period, seed).rows.write_parquet(path)
    return path


def _try(names: list[str], day: Day, seed: int, *files: _Files) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    history, start = history_before(day)
    test, validation = ([Stretch(symbol, read_frame(path)) for symbol, path in own] for own in files)
    clean = [
        own
        for unit in day.units
        if unit.symbol in dict(files[0])
        for own in unit.stretches(start, _EVERYTHING, _EVERYTHING)
    ]
    settings = day.settings.model_copy(update={"seed": seed})
    return try_detectors(names, Days(history, clean, test, validation), settings, seed == day.settings.seed)


def _on_known(
    workspace: Workspace,
    workers: Workers,
    names: list[str],
    listed: pl.DataFrame,
    path: Path,
    cohort: Cohort,
    outcome: Outcome,
) -> dict[str, Any]:
    names, skipped = _usable(names, cohort)
    whole = [Watched(unit.symbol, *unit.period, []) for unit in cohort.units]
    if not (cases := cases_within(listed, cohort.venue, whole)):
        raise NotEnoughDataError(f"{path} lists no case of its symbols and days on a venue of its name")
    rows = []
    for name in names:
        settings = cohort.settings.model_copy(update={"detector": name})
        jobs = [(dataclasses.replace(day, settings=settings), False) for day in cohort.days.values()]
        results = all_done(workers.map(f"{DETECTORS[name].title} on {cohort.venue}", fit_and_watch, jobs), "a day")
        watched = [
            Watched(symbol, *period, [alert["alarm_ts"] for alert in seen.alerts[symbol]])
            for seen in (result[0] for result in results if not isinstance(result, str))
            for symbol, period in seen.periods.items()
        ]
        if watched:
            rows.append({"detector": name} | score_alerts(cases, watched))
        else:
            skipped.append(f"{DETECTORS[name].title}: no day could be scored")
    if not rows:
        raise NotEnoughDataError("no day has enough to learn from")
    about = {"file": path.name, "cases": cases, "settings": cohort.settings.model_dump(mode="json")}
    return _publish(workspace, cohort, outcome, "known", about, rows, {}, skipped)


def _publish(workspace: Workspace, cohort: Cohort, outcome: Outcome, basis: str, *content: Any) -> dict[str, Any]:
    about, rows, pictures, skipped = content
    made = f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC"
    comparison = DetectorComparison(cohort.venue, cohort.feature_set.name, basis, about, rows, pictures, skipped, made)
    parts = presenting.parts(comparison)
    tags = cohort.about | {"data": presenting.data_of(comparison), "mlflow.note.content": parts[0].caption}
    with tracking.run(
        workspace, "anomaly", f"{cohort.venue} compare on {basis}", tags | {"kind": "comparison"}
    ) as run_id:
        mlflow.log_params(about["settings"])
        tracking.log_table(rows, "detectors")
        for name, figure in (pair for part in parts for pair in part.figures.items()):
            mlflow.log_figure(figure, f"plots/{name}.png")
        for name, means in presenting.means(comparison).items():
            tracking.log_child(run_id, DETECTORS[name].title, tags | {"kind": "variant", "variant": name}, {}, means)
    dataclasses.replace(comparison, run_id=run_id).save(workspace)
    for part in parts:
        outcome.summary += table_lines(f"{cohort.venue}. {part.title}. {part.caption}", part.table, part.conclusion)
    outcome.notes += [f"{cohort.venue}: left out {reason}" for reason in skipped]
    return {"status": "compared", "run_id": run_id, "basis": basis, "rows": rows, "skipped": skipped}
