"""Importing, seeding and stopping torch, which is the optional extra ``deep``."""

import importlib.util
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tickloom.compiled import Array
from tickloom.errors import TickloomError

NEEDS_TORCH = 'it needs torch; in the checkout, run pip install ".[deep]"'


def has_torch() -> bool:
    """Say whether torch is installed, without importing it."""
    return importlib.util.find_spec("torch") is not None


def import_torch() -> Any:
    """Import torch, or say how to install it."""
    if not has_torch():
        raise TickloomError(f"a neural network cannot be used: {NEEDS_TORCH}")
    return importlib.import_module("torch")


@contextmanager
def repeatable(seed: int, threads: int = 1) -> Iterator[None]:
    """Seed torch and fix its threads, leaving both as they were."""
    torch = import_torch()
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(before)


def stop_early(name: str, network: Any, checks: Iterable[float], patience: float) -> tuple[Array, list[float]]:
    """Return the best weights and the losses seen. ``checks`` trains a while before each validation loss it gives."""
    losses: list[float] = []
    for loss in checks:
        if not math.isfinite(loss):
            raise TickloomError(f"{name} diverged; try another seed")
        losses.append(loss)
        if loss == min(losses):
            best = import_torch().nn.utils.parameters_to_vector(network.parameters()).detach().cpu().numpy()
        checks_since_best = len(losses) - 1 - losses.index(min(losses))
        if checks_since_best >= patience:
            break
    return best, losses
