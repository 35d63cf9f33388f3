"""``tickloom demo``."""

from argparse import Namespace

from tickloom.cli.night import Nights
from tickloom.cli.output import finish
from tickloom.feeds.options import ReadOptions
from tickloom.simulate.plan import DEMO
from tickloom.workspace import Workspace


def demo(workspace: Workspace, call: Namespace) -> int:
    folder = workspace.home / "demo"
    with Nights(workspace, call.verbose) as nights:
        from tickloom.cli.common import working
        from tickloom.tasks.simulate import simulate

        with working(workspace) as runner:
            outcomes = [simulate(runner, plan, folder / plan.feed) for plan in DEMO]
        outcomes += nights.run([str(folder)], (), ReadOptions())
    return finish(outcomes, call.format)
