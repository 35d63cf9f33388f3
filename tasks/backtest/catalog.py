"""Find a strategy by its name or its file, and backtest several in turn."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tickloom.backtest.strategies import quoter
from tickloom.errors import UsageError, suggest
from tickloom.tasks.backtest.plan import Family, Request, family_of_file
from tickloom.tasks.backtest.run import backtest
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.crosslisted import plans as crosslisted
from tickloom.tasks.fix.replay import replay
from tickloom.tasks.leadlag import plans as leadlag
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

OF_STUDY = {"leadlag": leadlag.FAMILIES, "crosslisted": crosslisted.FAMILIES}


def find_strategy(text: str) -> tuple[str, Family]:
    families = {name: family for own in OF_STUDY.values() for name, family in own.items()}
    if text in families:
        return text, families[text]
    if text == "quoter":
        return text, replace(family_of_file(Path(quoter.__file__)), about="Quotes both sides at the best prices.")
    if text.endswith(".py"):
        return Path(text).stem, family_of_file(Path(text))
    raise UsageError(f"{text!r} is no strategy and no .py file; {suggest(text, ['quoter', 'fix', *families])}")


@dataclass(frozen=True)
class _Named:
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def about(self) -> dict[str, str]:
        return {"strategy": self.name}


def backtest_all(workspace: Workspace, workers: Workers, families: Mapping[str, Family], request: Request) -> Outcome:
    def work(named: _Named, outcome: Outcome) -> dict[str, Any]:
        return backtest(workspace, workers, named.name, families[named.name], request, outcome)

    return work_through("backtest", [_Named(name) for name in families], work, Outcome("backtest"), "strategies")


def backtest_study(workspace: Workspace, workers: Workers, study: str) -> Outcome:
    if study == "fix":
        return replay(workspace, workers, workspace.settings.fix.execution)
    outcome = backtest_all(workspace, workers, OF_STUDY[study], Request.of_settings(workspace))
    done = outcome.facts["strategies"]
    reasons = {own.get("reason") for own in done}
    outcome.summary = [line for own in done for line in _in_brief(own)]
    if len(reasons) == 1 and None not in reasons and not outcome.failures:
        outcome.summary = [f"{study}: skipped, {reasons.pop()}"]
    return outcome


def _in_brief(facts: dict[str, Any]) -> Iterator[str]:
    if facts["status"] == "skipped":
        yield f"{facts['strategy']}: skipped, {facts['reason']}"
    for group in facts.get("groups", ()):
        runs = [run for run in group["runs"] if run["fill_model"] == group["runs"][0]["fill_model"]]
        nets = ", ".join(f"{run['net']:,.0f} at {run['latency_multiplier']:g}x" for run in runs)
        title = f"{facts['strategy']}, {group['data']} data, {runs[0]['fill_model']} fills"
        yield f"{title}: {group['currency']} {nets} latency"
