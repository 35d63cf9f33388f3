"""From a score that was trained at one class ratio to a probability at the real one."""

from typing import NamedTuple

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.classifiers.base import sigmoid

_SURE = 1e-3  # no score counts as nearer to 0 or 1
_LEAST_SLOPE = 0.25  # so that a score still counts for more than which fit gave it


def log_odds(chances: Floats) -> Floats:
    """Return log-odds that stay finite at 0 and 1."""
    squeezed = _SURE + (1 - 2 * _SURE) * chances
    odds: Floats = np.log(squeezed / (1 - squeezed))
    return odds


class Calibration(NamedTuple):
    """A line in log-odds."""

    slope: float
    intercept: float

    def __call__(self, scores: Floats) -> Floats:
        return sigmoid(self.slope * log_odds(scores) + self.intercept)

    def refined(self, scores: Floats, labels: Array, weights: Floats, rate: float | None) -> "Calibration":
        """Turn this line about the training ``rate``, to the slope of Platt's line on held-out rows.

        Their level is not taken. It would differ from one fit to the next by more than the scores do, and so upset
        the ranking of a day. With no ``rate`` it is taken. A unit normal prior at this line serves when they are few.
        """
        from scipy.optimize import minimize

        design = np.column_stack([log_odds(scores), np.ones(len(scores))])

        def loss(line: Floats) -> tuple[float, Floats]:
            margins = design @ line
            moved = line - np.array(self)
            value = weights @ (np.logaddexp(0, margins) - labels * margins) + moved @ moved / 2
            return float(value), design.T @ (weights * (sigmoid(margins) - labels)) + moved

        slope, intercept = minimize(loss, np.array(self), jac=True, bounds=[(_LEAST_SLOPE, None), (None, None)]).x
        if rate is None:
            return Calibration(float(slope), float(intercept))
        pivot = np.log(rate / (1 - rate))
        return Calibration(float(slope), float(pivot + (self.intercept - pivot) * slope / self.slope))
