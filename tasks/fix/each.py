"""Do something for each currency pair of the fix study."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.models.fix.forecast import needs_torch
from tickloom.settings import FIX_MODELS
from tickloom.tasks.cohorts import named_models, work_through
from tickloom.tasks.fix.cohort import NO_PAIRS, find_pairs
from tickloom.tasks.outcome import Outcome
from tickloom.workspace import Workspace


def for_each_pair(workspace: Workspace, stage: str, names: Sequence[str], work: Any) -> Outcome:
    """Do ``work`` for each currency pair, with those of the named models that can run here."""
    chosen = named_models(names, FIX_MODELS)
    pairs, usable = find_pairs(workspace), [name for name in chosen if has_torch() or not needs_torch(name)]
    notes = [f"the networks are left out: {NEEDS_TORCH}"] * (usable != chosen)
    return work_through("fix", pairs, partial(work, usable), Outcome(stage, [] if pairs else [NO_PAIRS], notes=notes))
