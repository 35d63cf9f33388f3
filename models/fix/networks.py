"""Train a network on the windows of some days, and keep it as plain lists."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from tickloom.compiled import Array, Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.columns import BOOK, FLOW
from tickloom.features.fix.window import HALF, WATCHED
from tickloom.models.deep import import_torch, repeatable, stop_early

_BOOK = [f"z_{name}" for name in BOOK]
_FLOW = [f"z_{name}" for name in FLOW]
SIGNALS = [f"signal_{number}" for number in range(14)]  # which the models of the naive estimate's error compute
INPUTS = {
    "signals": [*SIGNALS, "seconds_left"],
    "book": _BOOK,
    "book_naive": [*_BOOK, "z_naive"],
    "book_naive_time": [*_BOOK, "z_naive", "seconds_left"],
    "book_naive_time_trade": [*_BOOK, "z_naive", "seconds_left", "z_last_price", "z_last_size", "last_side"],
    "flow": _FLOW,
    "flow_naive": [*_FLOW, "z_naive_change"],
}
# Training shows ``epochs`` times the windows, at most ``windows``, and stops after ``patience`` checks without a gain.
PROFILES: dict[str, dict[str, float]] = {
    "default": {"steps": 40, "hidden": 24, "rate": 3e-3, "batch": 128, "epochs": 2, "windows": 30_000, "patience": 3},
    "paper": {"steps": 100, "hidden": 64, "rate": 1e-5, "batch": 64, "epochs": 200, "windows": 1e12, "patience": 1e12},
}
_CHECKS = 10
_WATCHED_WINDOWS = 3000


def _windows(days: Sequence[pl.DataFrame], columns: list[str], steps: int) -> tuple[Array, Array]:
    """Return all windows of the joined days, each day led by zeros, and the places of those that end in a day."""
    inputs = [pl.col(name) / (WATCHED + HALF if name == "seconds_left" else 1) for name in columns]
    matrices = [day.select(inputs).cast(pl.Float32).fill_null(0).fill_nan(0).to_numpy() for day in days]
    joined = np.vstack([np.pad(matrix, ((steps - 1, 0), (0, 0))) for matrix in matrices])
    starts = np.cumsum([0, *(len(matrix) + steps - 1 for matrix in matrices)])
    places = np.concatenate([start + np.arange(len(matrix)) for start, matrix in zip(starts, matrices, strict=False)])
    return sliding_window_view(joined, steps, axis=0).transpose(0, 2, 1), places


@dataclass(frozen=True)
class Network:
    """With three ``outputs`` it gives the odds of down, static and up; with one, a number in units of ``scale``."""

    architecture: str
    columns: list[str]
    steps: int
    hidden: int
    outputs: int
    scale: float
    weights: list[float]

    @classmethod
    def fit(
        cls,
        name: str,
        days: Sequence[pl.DataFrame],
        held: Sequence[pl.DataFrame],
        target: pl.Expr,
        values: Mapping[str, Any],
    ) -> "Network":
        """``name`` is ``architecture:inputs``. A target of integers is a class from 0."""
        from tickloom.models.fix.layers import Recurrent

        torch = import_torch()
        rng = np.random.default_rng(values["seed"])
        architecture, inputs = name.split(":")
        columns = [column for column in INPUTS[inputs] if any(day[column].count() for day in days)]
        if not columns:
            raise NotEnoughDataError(f"the feed has none of the inputs of {name}")
        steps = int(values["steps"])
        batch = int(values["batch"])
        windows, places = _windows(days, columns, steps)
        held_windows, held_places = _windows(held, columns, steps)
        y = pl.concat(day.select(target) for day in days).to_series().to_numpy()
        held_y = pl.concat(day.select(target) for day in held).to_series().to_numpy()
        is_class = y.dtype.kind == "i"
        scale = 1.0 if is_class else float(np.sqrt((y**2).mean())) or 1.0
        watched = rng.permutation(len(held_y))[:_WATCHED_WINDOWS]

        def loss(x: Array, wanted: Array) -> Any:
            given = network(torch.from_numpy(x))
            if is_class:
                return torch.nn.functional.cross_entropy(given, torch.from_numpy(wanted).long())
            return ((given[:, 0] - torch.from_numpy(wanted / scale).float()) ** 2).mean()

        def checks() -> Iterator[float]:
            optimiser = torch.optim.Adam(network.parameters(), values["rate"])
            count = max(_CHECKS, int(values["epochs"]))
            windows_shown = min(values["epochs"] * len(y), values["windows"])
            for _ in range(count):
                for _ in range(math.ceil(windows_shown / batch / count)):
                    drawn = rng.integers(len(y), size=batch)
                    optimiser.zero_grad()
                    loss(windows[places[drawn]], y[drawn]).backward()
                    optimiser.step()
                with torch.no_grad():
                    held_loss = float(loss(held_windows[held_places[watched]], held_y[watched]))
                yield held_loss

        hidden = int(values["hidden"])
        outputs = 3 if is_class else 1
        with repeatable(values["seed"]):
            network = Recurrent(architecture, len(columns), hidden, outputs)
            best, _ = stop_early(name, network, checks(), values["patience"])
        return cls(architecture, columns, steps, hidden, outputs, scale, best.tolist())

    def predict(self, day: pl.DataFrame) -> Floats:
        """Return the outputs for each row of a day."""
        from tickloom.models.fix.layers import Recurrent

        torch = import_torch()
        windows, places = _windows([day], self.columns, self.steps)
        with repeatable(0), torch.no_grad():
            network = Recurrent(self.architecture, len(self.columns), self.hidden, self.outputs)
            torch.nn.utils.vector_to_parameters(torch.tensor(self.weights), network.parameters())
            given: Floats = network(torch.from_numpy(windows[places])).double().numpy()
        return given * self.scale
