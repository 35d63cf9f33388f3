"""Optuna searches within a time budget. They are kept on disk, so a call on the same data goes on from the last."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any, Literal

import mlflow
import optuna
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from tickloom.tasks import tracking
from tickloom.tasks.faults import Failure
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Budget:
    """``seconds`` is for each venue or pair. ``trials`` caps each model's total, those of earlier calls included."""

    seconds: float
    trials: int | None = None


@dataclass(frozen=True)
class Goal:
    """``name`` digests all that changes a trial's score. ``tags`` describe the data."""

    study: str
    subject: str
    name: str
    metric: str
    direction: Literal["minimize", "maximize"]
    tags: dict[str, str]
    seed: int


@dataclass(frozen=True)
class Search:
    goal: Goal
    model: str
    study: optuna.Study
    run_id: str
    space: Mapping[str, tuple[float, float]]

    @classmethod
    def open(
        cls,
        workspace: Workspace,
        goal: Goal,
        model: str,
        space: Mapping[str, tuple[float, float]],
        defaults: Mapping[str, Any],
    ) -> "Search":
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        path = workspace.state / goal.study / "tuning" / "optuna.log"
        path.parent.mkdir(parents=True, exist_ok=True)
        storage, name = optuna.storages.JournalStorage(JournalFileBackend(str(path))), f"{goal.name}-{model}"
        study = optuna.create_study(storage=storage, study_name=name, direction=goal.direction, load_if_exists=True)
        for trial in study.get_trials(states=[TrialState.RUNNING]):  # what an interrupted call left
            study.tell(trial.number, state=TrialState.FAIL)
        # With the same seed, a resumed search would repeat its first draws.
        study.sampler = optuna.samplers.TPESampler(seed=(goal.seed + len(study.trials)) % 2**32, constant_liar=True)
        run_id = study.user_attrs.get("run_id", "")
        if not tracking.has_run(workspace, run_id):
            tags = goal.tags | {"kind": "tuning", "model": model}
            with tracking.run(workspace, goal.study, f"{goal.subject} tune {model}", tags) as run_id:
                mlflow.log_params({"optuna_study": name, "seed": goal.seed})
            study.set_user_attr("run_id", run_id)
        search = cls(goal, model, study, run_id, space)
        if not any(trial.user_attrs.get("default") for trial in search.done()):
            study.enqueue_trial({key: defaults[key] for key in space}, {"default": True})
        return search

    def done(self) -> list[optuna.trial.FrozenTrial]:
        return self.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])

    def ask(self) -> optuna.Trial:
        kinds = optuna.distributions
        return self.study.ask(
            {
                key: kinds.IntDistribution(low, high, high > 10 * low)
                if isinstance(low, int) and isinstance(high, int)
                else kinds.FloatDistribution(low, high, high > 10 * low)
                for key, (low, high) in self.space.items()
            }
        )

    def tell(self, trial: optuna.Trial, score: float | Failure | None) -> None:
        """A trial with no score ran out of time or failed."""
        if not isinstance(score, float):
            self.study.tell(trial, state=TrialState.FAIL)
            return
        self.study.tell(trial, score)
        name = f"{self.model} trial {trial.number}{' (defaults)' * ('default' in trial.user_attrs)}"
        tracking.log_child(
            self.run_id, name, self.goal.tags | {"kind": "trial"}, trial.params, {self.goal.metric: score}
        )

    def close(self, outcome: Outcome) -> dict[str, Any]:
        done = self.done()
        facts: dict[str, Any] = {"trials": len(done), "run_id": self.run_id}
        if not done:
            outcome.summary.append(f"  {self.model}: no trial ended within the budget")
            return facts
        best, default = self.study.best_trial, next((own.value for own in done if "default" in own.user_attrs), None)
        scores = {f"best_{self.goal.metric}": best.value, f"default_{self.goal.metric}": default}
        tracking.log_metrics(self.run_id, [*[dict[str, float | None]()] * (len(done) - 1), scores])
        mlflow.MlflowClient().log_dict(self.run_id, best.params, "best_parameters.json")
        spelled = ", ".join(f"{key} = {value:.4g}" for key, value in best.params.items())
        baseline = "" if default is None else f", defaults {default:.3f}"
        outcome.summary.append(
            f"  {self.model}: best of {counted(len(done), 'trial')} {best.value:.3f}{baseline}; {spelled}"
        )
        return facts | scores | {"parameters": best.params}


def search_in_turn(
    searches: Sequence[Search],
    workers: Workers,
    trials: int | None,
    deadline: float,
    score: Callable[[str, dict[str, Any]], float | None],
    keep: Callable[[Search], None],
) -> list[str]:
    """``score`` a model's parameters on the workers, and ``keep`` a search after each trial. Return the failures."""
    failures: list[str] = []
    while time.time() < deadline and not failures and (due := _due(searches, trials, workers.count)):
        asked = [search.ask() for search in due]
        jobs = [(search.model, trial.params) for search, trial in zip(due, asked, strict=True)]
        for search, trial, result in zip(due, asked, workers.map(None, score, jobs), strict=True):
            search.tell(trial, result)
            if search.done():
                keep(search)
            if isinstance(result, Failure):
                failures.append(f"{search.goal.subject}: a trial of {search.model} failed: {result.message}")
    return failures


def _due(searches: Sequence[Search], trials: int | None, count: int) -> list[Search]:
    """Choose the next trials, so that all models get as many."""
    turns = sorted(searches, key=lambda search: len(search.done()))
    queue = ((search, len(search.done()) + at // len(turns)) for at, search in enumerate(islice(cycle(turns), count)))
    return [search for search, number in queue if trials is None or number < trials]
