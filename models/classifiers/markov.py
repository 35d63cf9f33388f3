"""An adaptive Markov model: the chance of a positive, given the market's move from one state to the next.

A state is the third of its training range in which each of the most telling columns lies. Older rows weigh less,
which is what makes it adaptive. A rare move borrows from its end state, and a rare state from the overall rate.
"""

from dataclasses import dataclass

import numpy as np

from tickloom.compiled import Array, Floats, Ints
from tickloom.models.classifiers.base import Fitted, Sample, present
from tickloom.models.search import Parameters

_BINS = 3
_MAX_COLUMNS = 5
_ALIKE = 0.7  # a column that correlates more with a chosen one adds nothing to the state


@dataclass(frozen=True)
class Markov(Fitted):
    """The chance of a positive for each move between two states."""

    kind = "markov"
    columns: Ints
    edges: Floats  # by column
    chances: Floats  # by state before, then state now

    def predict(self, inputs: Array) -> Floats:
        before, now = _states(inputs, self.columns, self.edges)
        return self.chances[before, now]


def _states(inputs: Array, columns: Ints, edges: Floats) -> tuple[Ints, Ints]:
    bins = (np.nan_to_num(inputs[:, -2:, columns])[..., None] > edges).sum(axis=-1)
    states = bins @ _BINS ** np.arange(len(columns))
    return states[:, 0], states[:, 1]


def _telling_columns(rows: Floats, labels: Ints, count: int) -> Ints:
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.abs(np.nan_to_num(np.corrcoef(rows, labels, rowvar=False)))
    chosen: list[int] = []
    for column in np.argsort(-correlations[-1, :-1], kind="stable"):
        if len(chosen) < count and (correlations[column, chosen] < _ALIKE).all():
            chosen.append(column)
    return np.array(chosen)


def markov(sample: Sample, parameters: Parameters, seed: int) -> Markov:
    """``half_life`` is the share of the sample over which a row's weight halves."""
    has_valid_columns = 1 <= parameters["columns"] <= _MAX_COLUMNS
    if not (has_valid_columns and min(parameters["half_life"], parameters["prior_rows"]) > 0):
        raise ValueError(f"columns must be 1 to {_MAX_COLUMNS}, and half_life and prior_rows positive")
    rows = present(sample.inputs)
    prior = parameters["prior_rows"]
    columns = _telling_columns(rows, sample.labels, parameters["columns"])
    edges = np.quantile(rows[:, columns], np.arange(1, _BINS) / _BINS, axis=0).T
    weights = sample.weights * 0.5 ** (np.linspace(1, 0, len(rows)) / parameters["half_life"])
    moves = _states(sample.inputs, columns, edges)
    count = _BINS ** len(columns)
    seen, positives = np.zeros((2, count, count))
    np.add.at(seen, moves, weights)
    np.add.at(positives, moves, weights * sample.labels)
    by_state = (positives.sum(axis=0) + prior * positives.sum() / seen.sum()) / (seen.sum(axis=0) + prior)
    return Markov(columns, edges, (positives + prior * by_state) / (seen + prior))
