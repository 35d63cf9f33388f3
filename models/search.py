"""The values that tuning may try."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Parameters = dict[str, Any]  # by name, whatever an estimator takes
Choices = list[bool | int | float | str | None]
Ranges = Mapping[str, tuple[float, float] | Choices]


@dataclass(frozen=True)
class SearchSpace:
    """A range is two ends or a list of choices. Its numbers are whole if both ends are.

    A range that is positive and spans more than tenfold is searched on a log scale. ``defaults`` are tried first.
    """

    ranges: Ranges
    defaults: Parameters

    def allows_default(self, key: str) -> bool:
        """Say whether a parameter's default lies in its range."""
        span = self.ranges[key]
        default = self.defaults.get(key)
        if isinstance(span, list):
            return key in self.defaults and default in span
        return isinstance(default, int | float) and span[0] <= default <= span[1]
