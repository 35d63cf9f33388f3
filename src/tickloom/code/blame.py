"""Run a user's code so that a fault in it names her file and line."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from polars.exceptions import PanicException

from tickloom.code.values import is_library_file
from tickloom.errors import InputError, NotEnoughDataError, TickloomError

_LONGEST_CAUSE = 400


@dataclass(frozen=True)
class Place:
    """Where something is defined. ``package`` is the top of its module's name."""

    file: str
    line: int | None = None
    package: str | None = None

    @classmethod
    def of_caller(cls, depth: int) -> "Place":
        """Return the place ``depth`` calls above the function that asks."""
        frame = sys._getframe(depth + 1)
        return cls(frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "").partition(".")[0])

    def error(self, cause: str) -> InputError:
        return InputError(self.file, self.line, cause)


@contextmanager
def blamed(place: Place, what: str = "") -> Iterator[None]:
    """Report an error at the last line of hers that ran, or else at ``place``. What she prints goes to stderr."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit, PanicException) as error:
        frames = traceback.extract_tb(error.__traceback__)
        hers = [frame for frame in frames if _is_hers(frame.filename, place)]
        if isinstance(error, NotEnoughDataError) and not hers:
            raise
        if isinstance(error, SyntaxError) and error.filename:
            raise InputError(error.filename, error.lineno, f"{type(error).__name__}: {error.msg}") from None
        found = Place(hers[-1].filename, hers[-1].lineno) if hers else place
        cause = _cause(error)
        if isinstance(error, ModuleNotFoundError) and (Path(found.file).parent / f"{error.name}.py").exists():
            cause += "; import a file of yours at the top, and not within a function"
        raise found.error(f"{what} failed: {cause}" if what else cause) from None


def _is_hers(file: str, place: Place) -> bool:
    # Compiled libraries give relative paths.
    return file == place.file or (file.startswith("/") and not is_library_file(file))


def _cause(error: BaseException) -> str:
    """Keep the first paragraph, since libraries append query plans and advice."""
    text = " ".join(str(error).strip().partition("\n\n")[0].split())
    if len(text) > _LONGEST_CAUSE:
        text = f"{text[:_LONGEST_CAUSE]}..."
    return text if isinstance(error, TickloomError) else f"{type(error).__name__}: {text}".removesuffix(": ")
