"""Failures as values, and which of them are worth another try."""

import errno
import logging
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar, cast

from tickloom.addresses import redact
from tickloom.errors import LookAheadError, TickloomError, UnreachableError

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_TRANSIENT_NUMBERS = {errno.EAGAIN, errno.EBUSY, errno.EIO, errno.ESTALE, errno.ENETUNREACH, errno.EHOSTUNREACH}
# By name, so that their libraries need not be imported: those of HTTP clients, databases and S3.
_TRANSIENT_NAMES = {"ConnectionError", "TimeoutError", "Timeout", "RetryError", "TransportError", "OperationalError"}
_TRANSIENT_NAMES |= {"HTTPClientError", UnreachableError.__name__}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    """A job that raised. ``trace`` is kept for faults that are not the user's."""

    message: str
    trace: str | None = None
    is_transient: bool = False
    is_look_ahead: bool = False


def is_transient(error: BaseException | None) -> bool:
    """Say whether a fault, or its cause, lies in a connection or a busy device, and not in the data."""
    if error is None:
        return False
    is_named = not _TRANSIENT_NAMES.isdisjoint(kind.__name__ for kind in type(error).__mro__)
    if is_named or (isinstance(error, OSError) and error.errno in _TRANSIENT_NUMBERS):
        return "disk is full" not in str(error)
    return is_transient(error.__cause__ or error.__context__)


def explain(error: Exception) -> str:
    """Word an error for the user, without credentials."""
    if "libomp.dylib" in str(error):
        return "LightGBM and XGBoost need OpenMP on macOS; run brew install libomp"
    if isinstance(error, TickloomError | OSError):
        return redact(str(error))
    if is_transient(error):
        return redact(f"a service does not answer: {type(error).__name__}: {error}")
    return redact(f"unexpected {type(error).__name__}: {error} (--verbose shows where)")


def attempt(
    function: Callable[Arguments, Result], *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> Result | Failure:
    """Call a function, so that one job's fault does not stop the others."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        trace = None if isinstance(error, TickloomError | OSError) else redact(traceback.format_exc())
        return Failure(explain(error), trace, is_transient(error), isinstance(error, LookAheadError))


def all_done(results: list[Result | Failure], what: str) -> list[Result]:
    """Return the results of jobs that are of no use unless all succeed."""
    for result in results:
        if isinstance(result, Failure):
            raise TickloomError(f"{what} failed: {result.message}")
    return cast(list[Result], results)


def log_trace(result: object) -> None:
    if isinstance(result, Failure) and result.trace:
        _log.info("%s", result.trace)
