"""Pickle a user's code by value, so that it runs where her files are not."""

import functools
import io
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

_CACHED_FUNCTION = type(functools.cache(print))


def pickled(value: object) -> bytes:
    """``pickle.loads`` reads the result."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


def with_cache(function: Callable[..., object], maxsize: int | None, typed: bool) -> Callable[..., object]:
    """Stored models name this function, so it cannot move."""
    return functools.lru_cache(maxsize, typed)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> object:
        # cloudpickle stores a cached function by its name, even one whose module cannot be imported.
        if type(value) is _CACHED_FUNCTION and value.__module__ not in sys.modules.keys() - {"__main__"}:
            cache = value.cache_parameters()
            return with_cache, (value.__wrapped__, cache["maxsize"], cache["typed"])
        return super().reducer_override(value)
