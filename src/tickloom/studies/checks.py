"""Check the models that a setting or a command names."""

from collections.abc import Collection, Iterable

from tickloom.errors import UsageError
from tickloom.settings import check_model


def known_models(names: Iterable[str], known: Collection[str], place: str = "--model") -> list[str]:
    """Return the names without repeats, or refuse one that is not known."""
    try:
        return list(dict.fromkeys(check_model(name, list(known)) for name in names))
    except ValueError as error:
        raise UsageError(f"{place}: {error}") from None
