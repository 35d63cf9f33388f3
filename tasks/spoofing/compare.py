"""Compare models and settings on each venue's latest test days, and log the tables."""

import dataclasses
import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import mlflow

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.faults import Failure
from tickloom.features.spoofing.labels import VERDICTS
from tickloom.lake.files import scan_frame, write_scratch
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.models.splits import Fold
from tickloom.models.spoofing.additions import classifiers_of
from tickloom.models.spoofing.comparison import Comparison, VariantRun, tabulate
from tickloom.models.spoofing.observed import EARLIER
from tickloom.models.spoofing.variants import PARTS, Variant, variants_of
from tickloom.models.spoofing.walk import FoldResult
from tickloom.outcome import Outcome, Status
from tickloom.report import comparison as presenting
from tickloom.report.text import table_lines
from tickloom.settings import SpoofingSettings
from tickloom.studies.spoofing import NO_ORDERS, SpoofingStudy
from tickloom.studies.spoofing.days import VenueDays
from tickloom.studies.spoofing.rows import load_ticks, reads_sequences
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner
from tickloom.workspace import Workspace


def compare(runner: Runner, study: SpoofingStudy, parts: Sequence[str], names: Sequence[str], days: int) -> Outcome:
    """Make the named parts, by default the leaderboard. Nothing is registered."""
    if unknown := sorted(set(parts) - {"all", *PARTS}):
        raise UsageError(f"unknown part {unknown[0]!r}; {suggest(unknown[0], ['all', *PARTS])}")
    chosen = [part for part in PARTS if part in (parts or ["models"]) or "all" in parts]
    models = study.checked_models(runner.workspace, names)
    venues, notes = study.venues(runner.workspace)
    outcome = Outcome("compare", [] if venues else [f"skipped: {NO_ORDERS}"], notes=notes)
    outcome.for_each(study.name, venues, partial(_compare, runner, chosen, models, days, outcome))
    return outcome


def _compare(
    runner: Runner, parts: list[str], models: tuple[str, ...], day_count: int, outcome: Outcome, venue: VenueDays
) -> Status:
    made = {}
    reasons = []
    for part in parts:
        # The validation schemes span a day's whole history.
        dates = _dates_with_labels(venue)[-1 if part == "validation" else -day_count :]
        variants = variants_of(part, models, classifiers_of(venue.settings))
        runs, skipped = _run(runner, venue, dates, part, variants, outcome)
        try:
            rows, tests = tabulate(part, runs, venue.settings.seed)
        except NotEnoughDataError as error:
            reasons.append(f"{PARTS[part]}: {error}")
            continue
        comparison = Comparison(
            venue.venue,
            part,
            venue.label_source,
            [str(date) for date in dates],
            list(models if models and part != "models" else venue.settings.members),
            venue.settings.profile,
            rows,
            skipped + [skip for run in runs for skip in run.skips()],
            tests,
            f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        )
        comparison = dataclasses.replace(comparison, run_id=_log(runner.workspace, venue, comparison))
        comparison.save(runner.workspace)
        made[part] = dataclasses.asdict(comparison)
        outcome.summary += _lines(comparison)
    if not made:
        raise NotEnoughDataError(reasons[0])
    outcome.notes += [f"{venue.venue}: skipped {reason}" for reason in reasons]
    return Status("compared", {"parts": made})


def _dates_with_labels(venue: VenueDays) -> list[datetime.date]:
    """The latest day has seldom been reviewed yet."""
    if venue.label_source != VERDICTS:
        return venue.test_dates()
    if dates := [date for date in venue.test_dates() if any(day.verdicts for day in venue.on(date))]:
        return dates
    raise NotEnoughDataError("no test day has a verdict")


def _run(
    runner: Runner, venue: VenueDays, dates: list[datetime.date], part: str, variants: list[Variant], outcome: Outcome
) -> tuple[list[VariantRun], list[str]]:
    """Return the variants that ran, and why the others did not."""
    classifiers = classifiers_of(venue.settings)
    members = {variant.name: variant.applied_to(venue.settings).members for variant in variants}
    with_torch = [
        variant for variant in variants if any(classifiers[name].needs_torch for name in members[variant.name])
    ]
    lacking = [] if has_torch() else with_torch
    variants = [variant for variant in variants if variant not in lacking]
    sequences = any(reads_sequences(members[variant.name]) for variant in variants)
    jobs = []
    places = []
    with runner.scratch_folder() as scratch:
        for number, date in enumerate(dates):
            rows = load_ticks(venue, venue.window(date), sequences, tested=date)
            rows_file = scratch / f"{date}.parquet"
            write_scratch(rows_file, rows)
            for variant in variants:
                for at, fold in enumerate(variant.plan(rows, venue.hours_on(date), venue.settings)):
                    jobs.append(
                        partial(_run_fold, rows_file, variant, fold, at, venue.settings_at(fold.test_start, date))
                    )
                    places.append((variant.name, number))
        results = runner.attempt(f"{PARTS[part]} of {venue.venue}", jobs)
    by_variant: dict[str, list[list[FoldResult]]] = {variant.name: [[] for _ in dates] for variant in variants}
    failed = {}
    for (name, number), result in zip(places, results, strict=True):
        if isinstance(result, Failure):
            failed[name] = f"{name} failed: {result.message}"
        else:
            by_variant[name][number].append(result)
    outcome.failures += [f"{venue.venue}: {message}" for message in failed.values()]
    runs = [VariantRun(variant, by_variant[variant.name]) for variant in variants if variant.name not in failed]
    return runs, [*(f"{variant.title}: {NEEDS_TORCH}" for variant in lacking), *failed.values()]


def _run_fold(rows_file: Path, variant: Variant, fold: Fold, number: int, settings: SpoofingSettings) -> FoldResult:
    rows = scan_frame(rows_file)
    if not reads_sequences(variant.applied_to(settings).members):
        rows = rows.drop(EARLIER, strict=False)
    return variant.run(rows.collect(), fold, number, settings)


def _log(workspace: Workspace, venue: VenueDays, comparison: Comparison) -> str:
    """Log a run for the table, and one inside it for each row."""
    tags = venue.tags | {"part": comparison.part}
    paragraphs = [presenting.caption(comparison), presenting.conclusion(comparison), *comparison.skipped]
    of_run = {"kind": "comparison", "mlflow.note.content": "\n\n".join(filter(None, paragraphs))}
    name = f"{venue.venue} {comparison.days[-1]} compare {comparison.part}"
    with tracking.run(workspace, "spoofing", name, tags | of_run) as run_id:
        mlflow.log_params(tracking.flatten(venue.settings.model_dump()) | {"labels": venue.label_source})
        tracking.log_table(comparison.rows, "leaderboard")
        tracking.log_table(comparison.tests, "diebold_mariano")
        for file, figure in presenting.figures(comparison):
            mlflow.log_figure(figure, f"plots/{file}.png")
        for row in comparison.rows:
            tracking.log_child(run_id, row["title"], tags | {"kind": "variant", "variant": row["name"]}, {}, row)
        return run_id


def _lines(comparison: Comparison) -> list[str]:
    heading = f"{comparison.venue}, {PARTS[comparison.part].lower()}. {presenting.caption(comparison)}"
    return table_lines(heading, presenting.table(comparison), presenting.conclusion(comparison), *comparison.skipped)
