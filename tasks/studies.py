"""The studies, behind one interface. Importing this module imports neither MLflow nor a model library."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tickloom.errors import UsageError, suggest
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.tasks.anomaly import products as anomaly
from tickloom.tasks.backfill import Period
from tickloom.tasks.build import build
from tickloom.tasks.cohorts import Registered
from tickloom.tasks.crosslisted.spreads import build_spreads
from tickloom.tasks.crosslisted.stocks import Conditions
from tickloom.tasks.faults import Failure, attempt, log_trace
from tickloom.tasks.fix import products as fix
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Books, Market, Product, narrowed
from tickloom.tasks.spoofing import products as spoofing
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Study:
    """A study's folder in ``tasks`` has a module for each later stage, which is imported when it is needed.

    ``train`` and ``score`` list ``models`` in their facts, each with a ``status``. ``finish_build`` makes the
    ``joint_tables``, which draw on several partitions, and notes what the user should know about the built ones.
    """

    name: str
    products: Callable[[Workspace], list[Product]] = lambda workspace: []
    finish_build: Callable[[Workspace, Workers, Outcome], None] = lambda workspace, workers, outcome: None
    joint_tables: tuple[str, ...] = ()
    trades: bool = False  # it has something to backtest

    def _stage(self, module: str, function: str) -> Any:
        return getattr(importlib.import_module(f"tickloom.tasks.{self.name}.{module}"), function)

    def train(self, workspace: Workspace, workers: Workers) -> Outcome:
        """Evaluate, retrain and register where something changed.

        The standing challenger has its trial on the new data first, before a new one takes its place.
        """
        trials = Outcome(self.name)
        self._hold_trials(workspace, workers, trials)
        outcome: Outcome = self._stage("train", "train")(workspace, workers)
        self._hold_trials(workspace, workers, trials)
        outcome.summary += trials.summary
        outcome.failures += dict.fromkeys(trials.failures)
        outcome.is_transient |= trials.is_transient
        outcome.facts["decisions"] = trials.summary
        return outcome

    def _hold_trials(self, workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
        from tickloom.tasks.promotion import hold_trial

        for contest in self._stage("trial", "contests")(workspace, workers):
            log_trace(result := attempt(hold_trial, workspace, contest))
            if isinstance(result, Failure):
                outcome.failures.append(f"the trial of {contest.model_name}: {result.message}")
                outcome.is_transient |= result.is_transient
            elif result:
                outcome.summary.append(result)

    def score(self, workspace: Workspace) -> Outcome:
        """Apply the champions to data later than their training."""
        outcome: Outcome = self._stage("score", "score")(workspace)
        return outcome

    def backtest(self, workspace: Workspace, workers: Workers) -> Outcome:
        """Run the study's strategies as the settings say."""
        from tickloom.tasks.backtest.catalog import backtest_study

        return backtest_study(workspace, workers, self.name)

    def registered(self, workspace: Workspace) -> list[Registered]:
        """Describe the latest training of each model."""
        models: list[Registered] = self._stage("cohort", "registered")(workspace)
        return models


STUDIES = {
    study.name: study
    for study in (
        Study(
            "spoofing", lambda workspace: [spoofing.Features(), spoofing.Labels.of(workspace)], spoofing.note_unmatched
        ),
        Study("anomaly", lambda workspace: [anomaly.Features(each) for each in FEATURE_SETS.values()]),
        Study("leadlag", trades=True),
        Study(
            "crosslisted",
            lambda workspace: [Conditions.of(workspace)],
            build_spreads,
            ("spreads", "stationarity"),
            True,
        ),
        Study("fix", lambda workspace: [fix.Fixes.of(workspace), fix.Features()], fix.note_missing, trades=True),
    )
}


def select_studies(names: Sequence[str] = ()) -> list[Study]:
    """Return the named studies, or all of them."""
    for name in names:
        if name not in STUDIES:
            raise UsageError(f"unknown study {name!r}; {suggest(name, STUDIES)}")
    return [study for study in STUDIES.values() if study.name in names or not names]


def products_for(workspace: Workspace, studies: Sequence[Study], books: Books | None = None) -> list[Product]:
    return [Market(), books or Books(), *(product for study in studies for product in study.products(workspace))]


def build_for(
    workspace: Workspace,
    studies: Sequence[Study],
    workers: Workers,
    books: Books | None = None,
    only: Sequence[str] = (),
    again: Period | None = None,
) -> Outcome:
    """Build the core tables and those of the studies, or ``only`` some of them."""
    products = products_for(workspace, studies, books)
    if only:
        studies = [study for study in studies if not set(only).isdisjoint(study.joint_tables)]
        joint = {table for study in studies for table in study.joint_tables}
        needed = (table for study in studies for product in study.products(workspace) for table in product.tables)
        products = narrowed(products, [*(set(only) - joint), *needed])
    outcome = build(workspace, products, workers, again)
    for study in studies:
        study.finish_build(workspace, workers, outcome)
    return outcome
