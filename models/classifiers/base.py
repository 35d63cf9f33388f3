"""What a classifier is given, and what it hands back."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from tickloom.compiled import Array, Floats, Ints
from tickloom.errors import TickloomError


@dataclass(frozen=True)
class Sample:
    """Training rows in time order.

    ``inputs`` are standardised float32 by row, step and column, with the present as the last step and NaN for
    what is missing.
    """

    inputs: Array
    labels: Ints
    weights: Floats


def present(inputs: Array) -> Floats:
    """Return the last step, with what is missing at its training mean."""
    return np.nan_to_num(inputs[:, -1]).astype(np.float64)


def sigmoid(margins: Floats) -> Floats:
    chances: Floats = 0.5 + 0.5 * np.tanh(margins / 2)
    return chances


@dataclass(frozen=True)
class Fitted(ABC):
    """A fitted classifier whose fields are arrays. Unlike a pickle they run no code and outlive library upgrades."""

    kind: ClassVar[str]  # part of the stored format

    @abstractmethod
    def predict(self, inputs: Array) -> Floats:
        """Score each row of inputs like a sample's, from 0 to 1."""

    def is_sound(self, width: int) -> bool:
        """Check what scoring takes on trust."""
        return True

    def save(self, path: Path) -> None:
        arrays = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        np.savez_compressed(path, kind=self.kind, **arrays)


def load_fitted(path: Path, kinds: dict[str, type[Fitted]], width: int) -> Fitted:
    """Read a classifier of ``width`` columns."""
    with np.load(path, allow_pickle=False) as stored:
        arrays = {name: stored[name][()] for name in stored.files}
    kind = str(arrays.pop("kind"))
    if kind not in kinds:
        raise TickloomError(f"{path}: this Tickloom knows no model of the kind {kind}; upgrade it")
    fitted = kinds[kind](**arrays)
    if not fitted.is_sound(width):
        raise TickloomError(f"{path}: the model is damaged")
    return fitted
