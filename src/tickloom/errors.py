"""Errors whose message is meant for the user and needs no traceback."""

import difflib
from collections.abc import Iterable


class TickloomError(Exception):
    """A failure with a known cause."""


class UsageError(TickloomError):
    """A wrong call or a wrong setting."""


class NotEnoughDataError(TickloomError):
    """The data is sound but cannot support what was asked of it."""


class UnreachableError(TickloomError):
    """A service does not answer, and may do so later."""


class InputError(TickloomError):
    """A file that cannot be read. Its message is, for example, ``trades.csv: line 7: size -5 must be positive``.

    Attributes:
        file: The file's path, as it is shown to the user.
        place: A line number, words such as ``"byte 512"``, or None for the file as a whole.
        cause: What is wrong and, if possible, how to put it right.
    """

    def __init__(self, file: str, place: int | str | None, cause: str) -> None:
        super().__init__(file, place, cause)
        self.file = file
        self.place = place
        self.cause = cause

    def __str__(self) -> str:
        place = f"line {self.place}" if isinstance(self.place, int) else self.place
        return ": ".join(part for part in (self.file, place, self.cause) if part)


class LookAheadError(InputError):
    """A feature that sees the future, or a label that reaches past its horizon."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Write the hint that ends a message about a mistyped word.

    Args:
        word: What the user typed.
        choices: The words that are accepted.

    Returns:
        ``did you mean 'x'?`` with the nearest choice, or ``expected one of ...`` when none is near.
    """
    known = sorted(choices)
    near = difflib.get_close_matches(word, known, n=1) or difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"expected one of {', '.join(known)}"
