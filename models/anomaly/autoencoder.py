"""Train an autoencoder on windows, and keep it as plain arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.anomaly.windows import Pool, in_batches
from tickloom.models.deep import import_torch, repeatable, stop_early

_WATCHED_WINDOWS = 2048


@dataclass(frozen=True)
class Profile:
    """Training shows ``epochs`` times as many windows as there are, at most ``max_windows``, in ``checks`` parts.

    It stops after ``patience`` parts that do not lower the validation loss, and keeps the best weights. Scoring passes
    over the ``screened`` share of windows that lie nearest to the mean.
    """

    width: int
    layers: int
    heads: int
    dropout: float
    batch: int
    peak_rate: float
    warmup_steps: int
    epochs: int
    max_windows: int | None
    checks: int
    patience: int
    svm_windows: int
    compress: bool
    may_use_gpu: bool
    screened: float = 0.0


PROFILES = {
    "default": Profile(
        width=32,
        layers=2,
        heads=4,
        dropout=0.0,
        batch=128,
        peak_rate=4e-3,
        warmup_steps=40,
        epochs=2,
        max_windows=150_000,
        checks=12,
        patience=3,
        svm_windows=3000,
        compress=True,
        may_use_gpu=False,
    ),
    "paper": Profile(
        width=128,
        layers=6,
        heads=8,
        dropout=0.1,
        batch=512,
        peak_rate=(128 * 4000) ** -0.5,
        warmup_steps=4000,
        epochs=250,
        max_windows=None,
        checks=250,
        patience=250,
        svm_windows=100_000,
        compress=False,
        may_use_gpu=True,
    ),
}

# As one member among others, the default network must cost a night little.
AS_A_MEMBER = replace(PROFILES["default"], max_windows=4096, warmup_steps=8, checks=2, svm_windows=1500, screened=0.9)


@dataclass(frozen=True)
class Autoencoder:
    """``shape`` is the features, width, layers and heads. ``losses`` are on validation data, from before training."""

    architecture: str
    shape: Array
    weights: Array
    losses: Floats

    @cached_property
    def network(self) -> Any:
        """The torch module, built on first use."""
        torch = import_torch()
        network = _build(str(self.architecture), self.shape.tolist(), 0.0)
        torch.nn.utils.vector_to_parameters(torch.tensor(self.weights), network.parameters())
        return network.eval().requires_grad_(False)

    def encode(self, windows: Array) -> Array:
        """Return each window's representation."""
        codes: Array = self.network.encode(import_torch().from_numpy(windows)).numpy()
        return codes

    def errors(self, windows: Array) -> Floats:
        """Return each window's mean squared reconstruction error."""
        errors: Floats = _errors(self.network, import_torch().from_numpy(windows)).double().numpy()
        return errors


def _build(architecture: str, shape: list[int], dropout: float) -> Any:
    from tickloom.models.anomaly.networks import NETWORKS

    features, width, layers, heads = shape
    return NETWORKS[architecture](features, width, layers, heads, dropout)


def _errors(network: Any, windows: Any) -> Any:
    return ((network.decode(network.encode(windows), windows) - windows) ** 2).mean((1, 2))


def train_autoencoder(architecture: str, training: Pool, validation: Pool, profile: Profile, seed: int) -> Autoencoder:
    """Train on windows drawn from ``training``, and keep the weights that did best on ``validation``."""
    torch = import_torch()
    rng = np.random.default_rng(seed)
    device = "cuda" if profile.may_use_gpu and torch.cuda.is_available() else "cpu"
    watched = validation.draw(min(_WATCHED_WINDOWS, len(validation)), rng)
    shape = [watched.shape[2], profile.width, profile.layers, profile.heads]
    windows_shown = min(profile.epochs * len(training), profile.max_windows or math.inf)
    steps = math.ceil(windows_shown / profile.batch)

    def checks(network: Any) -> Iterator[float]:
        optimiser = torch.optim.Adam(network.parameters(), profile.peak_rate, betas=(0.9, 0.98), eps=1e-9)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: min((step + 1) / profile.warmup_steps, (profile.warmup_steps / (step + 1)) ** 0.5)
        )
        parts = np.array_split(np.arange(steps), min(profile.checks, steps))
        for part in [np.arange(0), *parts]:  # the empty part gives the loss before training
            network.train()
            for _ in part:
                optimiser.zero_grad()
                windows = torch.from_numpy(training.draw(profile.batch, rng)).to(device)
                _errors(network, windows).mean().backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 5.0)
                optimiser.step()
                schedule.step()
            network.eval()
            with torch.no_grad():
                errors = [_errors(network, torch.from_numpy(batch).to(device)) for batch in in_batches(watched)]
            yield float(torch.cat(errors).mean())

    with repeatable(seed, torch.get_num_threads()):
        network = _build(architecture, shape, profile.dropout).to(device)
        best, losses = stop_early(f"the {architecture} autoencoder", network, checks(network), profile.patience)
    return Autoencoder(architecture, np.array(shape), best, np.array(losses))
