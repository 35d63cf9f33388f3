"""Parse the call, run the command, and turn errors into messages and exit codes."""

import argparse
import importlib
import io
import logging
import os
import shlex
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence

from tickloom.addresses import redact
from tickloom.cli.parser import build_parser
from tickloom.errors import TickloomError, UsageError
from tickloom.process import tune_memory

_INTERRUPTED = 130
# Each command is the function of its name, in cli.pipeline or in one of these.
_MODULES = {
    "run": "night",
    "demo": "demo",
    "train": "training",
    "tune": "training",
    "compare": "training",
    "rollback": "training",
    "studies": "status",
    "score": "scoring",
    "sql": "query",
    "inspect": "inspection",
    "status": "status",
    "ui": "ui",
    "review": "ui",
    "verdict": "verdicts",
    "case": "verdicts",
    "serve": "serve",
    "leadlag": "trading",
    "backtest": "trading",
    "fix-schedule": "trading",
}
# The others that change it write it themselves, and print its path.
_CHANGING_THE_REPORT = ("ingest", "forget", "build", "train", "score", "tune", "rollback", "leadlag", "verdict")
_FLAGS_THAT_STORE_NOTHING = ("order", "follow", "shuffle_labels")


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 when all went well, 1 when something failed and 2 for a wrong call."""
    call = build_parser().parse_args(arguments, argparse.Namespace(home=None, format=None, verbose=False))
    try:
        return _run(call)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        from tickloom.faults import explain

        if call.verbose and not isinstance(error, TickloomError | OSError):
            print(redact(traceback.format_exc()), file=sys.stderr)
        print(f"error: {explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1


def _run(call: argparse.Namespace) -> int:
    from tickloom.code.version import VERSIONS_FILE, remembering_versions
    from tickloom.workspace import Workspace

    workspace = Workspace.open(call.home)
    workspace.confine_libraries()
    set_noise(call.verbose)
    with remembering_versions(workspace.cache / VERSIONS_FILE):
        module = importlib.import_module(f"tickloom.cli.{_MODULES.get(call.command, 'pipeline')}")
        exit_code: int = getattr(module, call.command.replace("-", "_"))(workspace, call)
    if call.format != "json" and (hint := _how_to_see(call)):
        print(f"next: {hint}", file=sys.stderr)
    return exit_code


def _how_to_see(call: argparse.Namespace) -> str | None:
    """Say how to see what a command has changed in the report or the queue of alerts."""
    home = f" --home {shlex.quote(call.home)}" if call.home else ""
    review = f"tickloom review{home} opens the alerts and the books"
    if call.command == "run":
        return review
    if call.command not in _CHANGING_THE_REPORT or any(vars(call).get(flag) for flag in _FLAGS_THAT_STORE_NOTHING):
        return None
    return f"tickloom report{home} brings the report up to date, and {review}"


def set_noise(verbose: bool) -> None:
    logger = logging.getLogger("tickloom")
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    logger.handlers = [logging.StreamHandler()]
    logger.propagate = False
    if not verbose:
        # Prefect's logs still reach its server, where its pages show them.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")
        os.environ.setdefault("PYTHONWARNINGS", "ignore")
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
        warnings.simplefilter("ignore")


def entry_point() -> int:
    """Run as a program, for which being terminated is the same as Ctrl-C: clean up, then exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    tune_memory()
    return main()
