"""Tuning scores a forecast on the last of the days before the first test, after training on the others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.models.deep import NEEDS_TORCH
from tickloom.models.fix.forecast import NAIVE, hold_back
from tickloom.models.fix.networks import PROFILES
from tickloom.models.fix.record import FixTuning
from tickloom.models.search import Parameters, SearchSpace
from tickloom.outcome import counted
from tickloom.settings import FixSettings
from tickloom.studies.fix.pairs import CurrencyPair, FixDay, usable_models
from tickloom.studies.fix.walk import fit, predict
from tickloom.studies.group import Description, TuningProblem
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

_SPACES = {
    "ridge": SearchSpace({"penalty": (1e-3, 1e3)}, {"penalty": 1.0}),
    "lightgbm": SearchSpace(
        {"learning_rate": (0.01, 0.3), "num_leaves": (2, 31), "min_data_in_leaf": (100, 5000)},
        {"learning_rate": 0.05, "num_leaves": 7, "min_data_in_leaf": 600},
    ),
}
_NETWORK_SPACE = SearchSpace({"steps": (10, 100), "hidden": (8, 64), "rate": (1e-4, 1e-2)}, dict(PROFILES["default"]))


def tuning_problem(workspace: Workspace, pair: CurrencyPair, models: Sequence[str]) -> TuningProblem:
    usable = usable_models(models)
    if not usable:
        raise NotEnoughDataError(f"the networks are left out: {NEEDS_TORCH}")
    days = pair.between(0, pair.require_folds()[0].test_start)
    earlier, later = hold_back(days)
    hold_back(earlier)  # refuses now what every trial would
    until = days[-1].period[1] - 1
    untuned = replace(pair, settings=pair.settings.model_copy(update={"profile": "default"}), tunings=[])
    digest = untuned.digest(days, code_version(_mse))
    score = partial(_mse, earlier, later, untuned.settings)
    naive = score(NAIVE, {}, 0)

    def keep(model: str, parameters: Parameters) -> None:
        FixTuning(pair.instrument, model, until, parameters).save(workspace)

    notes = []
    if usable != list(models):
        notes.append(f"the networks are left out: {NEEDS_TORCH}")
    if pair.settings.profile != "tuned":
        notes.append('to use what tuning found, set profile = "tuned" under [fix] and train again')
    heading = f"MSE on {counted(len(later), 'day')} until {from_ns(until):%Y-%m-%d}; naive {naive:.3f}"
    description = Description([heading], {"naive_mse": naive}, notes)
    spaces = {name: _SPACES.get(name, _NETWORK_SPACE) for name in usable}
    fingerprints = dict.fromkeys(usable, digest)
    return TuningProblem(spaces, fingerprints, "mse", "minimize", pair.settings.seed, until, score, keep, description)


def _mse(
    days: Sequence[FixDay],
    later: Sequence[FixDay],
    settings: FixSettings,
    name: str,
    parameters: Parameters,
    deadline: float,
) -> float:
    """A trial is one fit, which is not cut short at the deadline."""
    forecast = fit(name, days, settings, parameters)
    return float(np.mean([predict(forecast, day).figures["estimate"] for day in later]))
