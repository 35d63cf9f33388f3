"""``tickloom demo``: simulate raw files, run a night on them, and score the day after."""

import shutil
import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from tickloom.cli.night import FlowRun
from tickloom.cli.output import finish
from tickloom.feeds.options import ReadOptions
from tickloom.outcome import Outcome
from tickloom.simulate.plan import DEMO, DEMO_LATER, DEMO_STUDY
from tickloom.tasks.progress import briefly, progress
from tickloom.workspace import Workspace


def demo(workspace: Workspace, call: Namespace) -> int:
    quietly = nullcontext if call.verbose else briefly
    folder = workspace.home / "demo"
    with FlowRun(workspace, call.verbose) as flow:
        from tickloom.cli.demo_summary import hints, summary

        with progress("Simulating raw files"), quietly():
            outcomes = _simulate(workspace, folder)
        with progress("Running a night, which takes a few minutes"), quietly():
            outcomes += flow.run([str(folder / plan.feed) for plan in DEMO], (), ReadOptions())
        with progress("Scoring the day after"), quietly():
            outcomes = [outcome for outcome in outcomes if outcome.stage != "score" or outcome.failures]
            outcomes += _score_later(workspace, folder / "later")
    next_steps = Outcome("next", hints(workspace, call.home))
    if call.verbose or call.format == "json" or any(outcome.failures for outcome in outcomes):
        return finish([*outcomes, next_steps], call.format)
    for warning in dict.fromkeys(warning for outcome in outcomes for warning in outcome.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    print(*summary(workspace, outcomes), "", "Where to look", *(f"  {hint}" for hint in next_steps.summary), sep="\n")
    return 0


def _simulate(workspace: Workspace, folder: Path) -> list[Outcome]:
    from tickloom.cli.common import working
    from tickloom.tasks.simulate import simulate

    if not any(workspace.studies.glob("*.py")):  # one of the user's may have its name
        workspace.studies.mkdir(exist_ok=True)
        shutil.copyfile(Path(__file__).with_name("demo_study.py"), workspace.studies / f"{DEMO_STUDY}.py")
    with working(workspace) as runner:
        outcomes = [simulate(runner, plan, folder / plan.feed) for plan in DEMO]
        return [*outcomes, simulate(runner, DEMO_LATER, folder / "later")]


def _score_later(workspace: Workspace, folder: Path) -> list[Outcome]:
    """Do as ``ingest`` and ``score`` do by day, between two nights."""
    from tickloom.cli.common import working
    from tickloom.studies.finding import find_studies
    from tickloom.tasks.build import build_for
    from tickloom.tasks.ingest import ingest
    from tickloom.tasks.scoring import score

    registry = find_studies(workspace)
    with working(workspace) as runner:
        ingested = ingest(runner, [folder], ReadOptions())
        built, sound = build_for(runner, registry)
        return [ingested, built, *(score(runner, study) for study in sound)]
