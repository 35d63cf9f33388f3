"""Optuna searches within a time budget. They are kept on disk, so a call on the same data goes on from the last."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice

import mlflow
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from tickloom.faults import Failure
from tickloom.models.search import Choices, Parameters
from tickloom.outcome import Outcome, Status, counted
from tickloom.studies.base import BaseStudy
from tickloom.studies.group import ModelGroup, TuningProblem
from tickloom.tasks import tracking
from tickloom.tasks.progress import progress
from tickloom.tasks.runner import Runner
from tickloom.venues import from_ns
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Budget:
    """``seconds`` is for each venue or pair. ``trials`` caps each model's total, those of earlier calls included."""

    seconds: float
    trials: int | None = None


def tune(runner: Runner, study: BaseStudy, models: Sequence[str], budget: Budget) -> Outcome:
    """Search the parameters of some of a study's models, for each of its groups."""
    found = study.groups(runner.workspace)
    outcome = Outcome("tune", [] if found.groups else [f"skipped: {found.if_none}"], notes=found.notes)

    def work(group: ModelGroup) -> Status:
        deadline = time.time() + budget.seconds
        with runner.scratch_folder() as scratch, progress(f"Tuning {group.model_name} for {budget.seconds:g} s"):
            problem = group.tuning_problem(models, scratch)
            searches = [_Search(runner.workspace, study.name, group, problem, model) for model in problem.spaces]
            outcome.failures += _search_in_turn(runner, searches, budget.trials, deadline)
        outcome.summary += [f"{group}: {line}" for line in problem.description.lines]
        outcome.notes += problem.description.notes
        best = {search.model: search.close(outcome) for search in searches}
        until = from_ns(problem.until).isoformat()
        return Status("tuned", {"until": until, **problem.description.facts, "searches": best})

    outcome.for_each(study.name, found.groups, work)
    return outcome


class _Search:
    """One model's Optuna study, and the MLflow run that holds its trials."""

    def __init__(self, workspace: Workspace, study: str, group: ModelGroup, problem: TuningProblem, model: str) -> None:
        self.problem = problem
        self.model = model
        self.subject = next(iter(group.about.values()))
        self._tags = {**group.tags, "tuned_until": from_ns(problem.until).isoformat()}
        name = f"{group.model_name}-{problem.fingerprints[model][:12]}-{model}"
        self._study = _open_study(workspace, study, name, problem)
        self._run_id = self._study.user_attrs.get("run_id", "")
        if not tracking.has_run(workspace, self._run_id):
            tags = self._tags | {"kind": "tuning", "model": model}
            with tracking.run(workspace, study, f"{self.subject} tune {model}", tags) as self._run_id:
                mlflow.log_params({"optuna_study": name, "seed": problem.seed})
            self._study.set_user_attr("run_id", self._run_id)
        space = problem.spaces[model]
        self._distributions = {key: _distribution(span) for key, span in space.ranges.items()}
        defaults = {key: space.defaults[key] for key, span in space.ranges.items() if space.allows_default(key)}
        if len(defaults) == len(space.ranges) and not any("default" in trial.user_attrs for trial in self.done()):
            self._study.enqueue_trial(defaults, {"default": True})

    def done(self) -> list[optuna.trial.FrozenTrial]:
        return self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])

    def ask(self) -> optuna.Trial:
        return self._study.ask(self._distributions)

    def tell(self, trial: optuna.Trial, score: float | Failure | None) -> None:
        """A trial with no score ran out of time or failed."""
        if not isinstance(score, float):
            self._study.tell(trial, state=TrialState.FAIL)
            return
        self._study.tell(trial, score)
        self.problem.keep(self.model, self._study.best_params)
        name = f"{self.model} trial {trial.number}{' (defaults)' if 'default' in trial.user_attrs else ''}"
        tags = self._tags | {"kind": "trial"}
        tracking.log_child(self._run_id, name, tags, trial.params, {self.problem.metric: score})

    def close(self, outcome: Outcome) -> dict[str, object]:
        done = self.done()
        facts: dict[str, object] = {"trials": len(done), "run_id": self._run_id}
        if not done:
            outcome.summary.append(f"  {self.model}: no trial ended within the budget")
            return facts
        best = self._study.best_trial
        self.problem.keep(self.model, best.params)
        default = next((trial.value for trial in done if "default" in trial.user_attrs), None)
        scores = {f"best_{self.problem.metric}": best.value, f"default_{self.problem.metric}": default}
        tracking.log_metrics(self._run_id, [*({} for _ in done[1:]), scores])
        mlflow.MlflowClient().log_dict(self._run_id, best.params, "best_parameters.json")
        baseline = "" if default is None else f", defaults {default:.4g}"
        found = f"best of {counted(len(done), 'trial')} {best.value:.4g}{baseline}; {_spelled(best.params)}"
        outcome.summary.append(f"  {self.model}: {found}")
        return {**facts, **scores, "parameters": best.params}


def _open_study(workspace: Workspace, study: str, name: str, problem: TuningProblem) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    path = workspace.state / study / "tuning" / "optuna.log"
    path.parent.mkdir(parents=True, exist_ok=True)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    opened = optuna.create_study(storage=storage, study_name=name, direction=problem.direction, load_if_exists=True)
    for trial in opened.get_trials(states=[TrialState.RUNNING]):  # what an interrupted call left
        opened.tell(trial.number, state=TrialState.FAIL)
    # With the same seed, a resumed search would repeat its first draws.
    opened.sampler = optuna.samplers.TPESampler(seed=(problem.seed + len(opened.trials)) % 2**32, constant_liar=True)
    return opened


def _distribution(span: tuple[float, float] | Choices) -> BaseDistribution:
    if isinstance(span, list):
        return CategoricalDistribution(span)
    low, high = span
    is_wide = 0 < 10 * low < high
    if isinstance(low, int) and isinstance(high, int):
        return IntDistribution(low, high, is_wide)
    return FloatDistribution(low, high, is_wide)


def _spelled(parameters: Parameters) -> str:
    values = {key: f"{value:.4g}" if isinstance(value, float) else value for key, value in parameters.items()}
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def _search_in_turn(runner: Runner, searches: Sequence[_Search], trials: int | None, deadline: float) -> list[str]:
    """Return the failures, at the first of which it stops."""
    failures: list[str] = []
    while time.time() < deadline and not failures and (due := _due(searches, trials, runner.workers.count)):
        asked = [(search, search.ask()) for search in due]
        jobs = [partial(search.problem.score, search.model, trial.params, deadline) for search, trial in asked]
        for (search, trial), result in zip(asked, runner.attempt(None, jobs), strict=True):
            search.tell(trial, result)
            if isinstance(result, Failure):
                failures.append(f"{search.subject}: a trial of {search.model} failed: {result.message}")
    return failures


def _due(searches: Sequence[_Search], trials: int | None, count: int) -> list[_Search]:
    """Choose the next trials, so that all models get as many."""
    turns = sorted(searches, key=lambda search: len(search.done()))
    queue = ((search, len(search.done()) + at // len(turns)) for at, search in enumerate(islice(cycle(turns), count)))
    return [search for search, number in queue if trials is None or number < trials]
