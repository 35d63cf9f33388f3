"""``tickloom run``. Prefect's server takes seconds to start, so that begins before anything heavy is imported."""

import datetime
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from tickloom.cli.output import finish
from tickloom.cli.servers import Servers
from tickloom.errors import UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.lake.layout import Lake
from tickloom.outcome import Outcome
from tickloom.studies.finding import find_studies, is_file
from tickloom.tasks.blank_stores import blank_of, copy_blank, keep_blank
from tickloom.workspace import Workspace


class FlowRun(ExitStack):
    """Holds the workspace and a Prefect server, which starts while the caller prepares to ``run``."""

    def __init__(self, workspace: Workspace, verbose: bool) -> None:
        super().__init__()
        self._workspace = workspace
        self._database = workspace.home / "prefect" / "prefect.db"
        Lake(workspace.lake)  # refuses one that is too new
        with ExitStack() as stack:
            stack.enter_context(workspace.writing())
            self._servers = stack.enter_context(Servers(workspace, verbose))
            copy_blank(blank_of(workspace, "prefect"), self._database)
            self._is_new = not self._database.exists()
            self._servers.prefect(None)
            self.enter_context(stack.pop_all())

    def run(
        self,
        paths: Sequence[str],
        studies: Sequence[str],
        options: ReadOptions,
        first: datetime.date | None = None,
        last: datetime.date | None = None,
    ) -> list[Outcome]:
        """Run the flow, and return what its stages did, even if some failed."""
        from tickloom.tasks.progress import progress

        with progress("Starting Prefect"):
            from tickloom.flows.connection import connected
            from tickloom.flows.night import NightFailedError
            from tickloom.flows.nightly import nightly

            self._servers.await_answers()
            if self._is_new and self._database.exists():
                keep_blank(self._database, blank_of(self._workspace, "prefect"), "DELETE FROM configuration")
            self.enter_context(connected())
        try:
            return nightly(self._workspace.home, paths, studies, options, first, last)
        except NightFailedError as error:
            return error.outcomes


def run(workspace: Workspace, call: Namespace) -> int:
    if call.first and call.last and call.first > call.last:
        raise UsageError("--from is after --to")
    if not workspace.home.exists():  # a wrong call makes none
        _checked(workspace, call)
    with FlowRun(workspace, call.verbose) as flow:
        outcomes = flow.run(call.paths, *_checked(workspace, call), call.first, call.last)
    return finish(outcomes, call.format)


def _checked(workspace: Workspace, call: Namespace) -> tuple[list[str], ReadOptions]:
    """Return the studies and the options, or refuse them before they make a failed flow run."""
    from tickloom.cli.common import read_options

    options = read_options(workspace, call)
    find_studies(workspace, call.study)
    return [str(Path(text).expanduser().resolve()) if is_file(text) else text for text in call.study], options
