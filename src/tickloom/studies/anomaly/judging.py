"""What decides a promotion: the strict protocol, on frauds put into a few partitions that no rival has seen."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.models.anomaly.alerts import Usual, find_alerts
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.protocols import GRACE, with_findings
from tickloom.models.promotion import CHALLENGER, CHANCE, PromotionScores
from tickloom.outcome import counted
from tickloom.studies.anomaly.days import SymbolDay
from tickloom.studies.anomaly.injection import injected_days, moderate_days
from tickloom.venues import HOUR

_MOST_FRAUDS = 10  # of each kind in a partition, if one copy of it has room
_LUCK = 2  # standard deviations by which a count of false alerts may pass the budget


def judge_on_injected(
    detectors: Mapping[str, Detector], days: Sequence[SymbolDay], after: int, per_hour: float, seed: int
) -> PromotionScores:
    """Score the detectors, the level-1 rules and chance by the share of frauds found after a time.

    Each keeps its own threshold, unless that raises more false alerts than the budget allows on the untouched days.
    """
    known = [day for day in days if all(day.symbol in detector.signals.norms for detector in detectors.values())]
    if not known:
        raise NotEnoughDataError("no symbol of the last day is known to both")
    copies = []
    for day in moderate_days(known, (after + 1, max(day.period[1] for day in known))):
        period = day.within((after + 1, day.period[1]))
        with suppress(NotEnoughDataError):
            copies.append((day, next(injected_days(day, period, _MOST_FRAUDS, seed))))
    if not copies:
        raise NotEnoughDataError("frauds cannot be injected into the last day: it is too short, or has no sizes")
    expected = per_hour * sum(day.hours_in(copy.period) for day, copy in copies)
    allowed = int(expected + _LUCK * math.sqrt(expected))
    credits = {}
    for name, rival in (dict(detectors) | _baselines(detectors[CHALLENGER], per_hour)).items():
        false = []
        frauds = []
        for day, copy in copies:
            usual = Usual.known(rival, day.symbol)
            false += [alert.score for alert in find_alerts(rival, usual, day.observed(), copy.period)]
            frauds.append(with_findings(copy.truth, find_alerts(rival, usual, copy.observed(), copy.period)))
        threshold = sorted(false, reverse=True)[allowed] if len(false) > allowed else rival.threshold
        credits[name] = (pl.concat(frauds)["score"] > threshold).fill_null(False).cast(pl.Float64).to_numpy()
    rows = pl.concat(copy.truth.with_columns(date=day.date, ts="start") for day, copy in copies)
    credits[CHANCE] = 1 - np.exp(-per_hour * (rows["end"] - rows["start"] + GRACE).to_numpy() / HOUR)
    return PromotionScores("share found", rows, credits, counted(len(copies), "symbol-day"), "injected")


def _baselines(challenger: Detector, per_hour: float) -> dict[str, Detector]:
    """Each family of level-1 rules, and all of them, with the threshold at which their tails put the budget."""
    families = [rule.family for rule in challenger.feature_set.rules.values()]
    names = {f"the rule {family}": family for family in families} | {"all level-1 rules": "rules"}
    return {
        title: replace(
            challenger,
            name=name,
            threshold=math.log10(len(spec_of(name).rules(challenger.feature_set)) / per_hour),
            scenarios=None,
            budgets={},
        )
        for title, name in names.items()
        if name != challenger.name
    }
