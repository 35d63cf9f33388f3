"""Compare models and settings on each venue's latest test days, and log the tables."""

import dataclasses
import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mlflow

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.lake.files import scan_frame
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.models.splits import Fold
from tickloom.models.spoofing.comparison import Comparison, VariantRun, tabulate
from tickloom.models.spoofing.observed import EARLIER
from tickloom.models.spoofing.variants import PARTS, Variant, variants_of
from tickloom.models.spoofing.walk import FoldResult
from tickloom.report import comparison as presenting
from tickloom.settings import SpoofingSettings
from tickloom.tasks import tracking
from tickloom.tasks.faults import Failure
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.spoofing.each import checked_models, for_each_cohort
from tickloom.tasks.spoofing.rows import load_ticks, reads_sequences
from tickloom.tasks.spoofing.tracking import tags_of
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def compare(workspace: Workspace, workers: Workers, parts: Sequence[str], models: Sequence[str], days: int) -> Outcome:
    """Make the named parts, by default the leaderboard. Nothing is registered."""
    for part in set(parts) - {"all", *PARTS}:
        raise UsageError(f"unknown part {part!r}; {suggest(part, ['all', *PARTS])}")
    chosen = [part for part in PARTS if part in (parts or ["models"]) or "all" in parts]
    work = partial(_compare, workspace, workers, chosen, checked_models(workspace, models), days)
    return for_each_cohort(workspace, "compare", work)


def _compare(
    workspace: Workspace,
    workers: Workers,
    parts: list[str],
    models: tuple[str, ...],
    day_count: int,
    cohort: Cohort,
    outcome: Outcome,
) -> dict[str, Any]:
    days, made, reasons = cohort.test_days()[-day_count:], {}, []
    for part in parts:
        own_days = days[-1:] if part == "validation" else days  # its schemes span a day's whole history
        trials, skipped = _run(workspace, workers, cohort, own_days, part, variants_of(part, models), outcome)
        try:
            rows, tests = tabulate(part, trials, cohort.settings.seed)
        except NotEnoughDataError as error:
            reasons.append(f"{PARTS[part]}: {error}")
            continue
        comparison = Comparison(
            cohort.venue,
            part,
            cohort.label_source,
            [str(day) for day in own_days],
            list(models if models and part != "models" else cohort.settings.members),
            cohort.settings.profile,
            rows,
            skipped + [skip for trial in trials for skip in trial.skips()],
            tests,
            f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        )
        comparison = dataclasses.replace(comparison, run_id=_log(workspace, cohort, comparison))
        comparison.save(workspace)
        made[part] = dataclasses.asdict(comparison)
        outcome.summary += _lines(comparison)
    if not made:
        raise NotEnoughDataError(reasons[0])
    outcome.notes += [f"{cohort.venue}: skipped {reason}" for reason in reasons]
    return {"status": "compared", "parts": made}


def _run(
    workspace: Workspace,
    workers: Workers,
    cohort: Cohort,
    days: list[datetime.date],
    part: str,
    variants: list[Variant],
    outcome: Outcome,
) -> tuple[list[VariantRun], list[str]]:
    """Return the trials that ran, and why the others did not."""
    members = {variant.name: variant.applied_to(cohort.settings).members for variant in variants}
    lacking = [
        own for own in variants if not has_torch() and any(CLASSIFIERS[name].needs_torch for name in members[own.name])
    ]
    skipped, variants = (
        [f"{own.title}: {NEEDS_TORCH}" for own in lacking],
        [own for own in variants if own not in lacking],
    )
    jobs, places = [], []
    with workspace.scratch_folder() as scratch:
        for number, day in enumerate(days):
            rows = load_ticks(cohort, cohort.window(day), any(reads_sequences(members[own.name]) for own in variants))
            rows.write_parquet(scratch / f"{day}.parquet")
            for variant in variants:
                for at, fold in enumerate(variant.plan(rows, cohort.on(day)[0].hours, cohort.settings)):
                    jobs.append((scratch / f"{day}.parquet", variant, fold, at, cohort.settings_at(fold.test_start)))
                    places.append((variant.name, number))
        results = workers.map(f"{PARTS[part]} of {cohort.venue}", _run_fold, jobs)
    by_variant: dict[str, list[list[FoldResult]]] = {variant.name: [[] for _ in days] for variant in variants}
    failed = {}
    for (name, number), result in zip(places, results, strict=True):
        if isinstance(result, Failure):
            failed[name] = f"{name} failed: {result.message}"
        else:
            by_variant[name][number].append(result)
    outcome.failures += [f"{cohort.venue}: {message}" for message in failed.values()]
    return [VariantRun(own, by_variant[own.name]) for own in variants if own.name not in failed], [
        *skipped,
        *failed.values(),
    ]


def _run_fold(rows_file: Path, variant: Variant, fold: Fold, number: int, settings: SpoofingSettings) -> FoldResult:
    rows = scan_frame(rows_file)
    if not reads_sequences(variant.applied_to(settings).members):
        rows = rows.drop(EARLIER, strict=False)
    return variant.run(rows.collect(), fold, number, settings)


def _log(workspace: Workspace, cohort: Cohort, comparison: Comparison) -> str:
    """Log a run for the table, and one inside it for each row."""
    conclusion, tags = presenting.conclusion(comparison), tags_of(cohort) | {"part": comparison.part}
    note = "\n\n".join(filter(None, (presenting.caption(comparison), conclusion, *comparison.skipped)))
    name = f"{cohort.venue} {comparison.days[-1]} compare {comparison.part}"
    with tracking.run(
        workspace, "spoofing", name, tags | {"kind": "comparison", "mlflow.note.content": note}
    ) as run_id:
        mlflow.log_params(tracking.flatten(cohort.settings.model_dump()) | {"labels": cohort.label_source})
        for file, rows in (("leaderboard", comparison.rows), ("diebold_mariano", comparison.tests)):
            tracking.log_table(rows, file)
        for file, figure in presenting.figures(comparison):
            mlflow.log_figure(figure, f"plots/{file}.png")
        for row in comparison.rows:
            metrics = {key: value for key, value in row.items() if isinstance(value, int | float)}
            tracking.log_child(run_id, row["title"], tags | {"kind": "variant", "variant": row["name"]}, {}, metrics)
        return run_id


def _lines(comparison: Comparison) -> list[str]:
    heading = f"{comparison.venue}, {PARTS[comparison.part].lower()}. {presenting.caption(comparison)}"
    return table_lines(heading, presenting.table(comparison), presenting.conclusion(comparison), *comparison.skipped)
