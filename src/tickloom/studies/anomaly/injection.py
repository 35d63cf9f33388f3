"""Frauds in a copy of a stored day. With no labels, they are what detectors are judged on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.compute import level_1_features
from tickloom.features.anomaly.tape import level_1_tape
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.protocols import Scored, paper_events
from tickloom.models.anomaly.windows import Stretch
from tickloom.models.promotion import CHALLENGER, CHANCE, PromotionScores
from tickloom.outcome import counted
from tickloom.simulate.injection import Injected, inject
from tickloom.studies.anomaly.days import SymbolDay
from tickloom.tables.stored import StoredPartition
from tickloom.venues import MINUTE

_SYMBOLS_JUDGED = 3
_MOST_FRAUDS = 20
_MINUTES_A_FRAUD = 4
_USUAL_EVENTS = 500_000  # the symbols nearest to this are taken, since their days are held in memory


def inject_into(stored: StoredPartition, count: int, period: tuple[int, int], seed: int) -> Injected:
    """Each partition gets draws of its own."""
    tapes = list(level_1_tape(stored.recording()))
    # The margin leaves room for a first window, and for a last fraud to end.
    if not tapes or period[1] - period[0] <= 2 * MINUTE:
        raise NotEnoughDataError("the period is too short for frauds")
    partition_seed = int(fingerprint(str(stored.partition))[:8], 16)
    return inject(pl.concat(tapes), count, (period[0] + MINUTE, period[1] - MINUTE), [seed, partition_seed])


def injected_rows(stored: StoredPartition, count: int, period: tuple[int, int], seed: int) -> Stretch:
    """Return the period's features with frauds in it, and each row's ``fraud`` and ``kind``."""
    tape, truth = inject_into(stored, count, period, seed)
    kinds = truth.select("fraud", pl.col("kind").cast(pl.String))
    rows = level_1_features(tape).with_columns(tape["fraud"]).join(kinds, on="fraud", how="left", maintain_order="left")
    whole = Stretch(stored.partition.symbol, rows)
    return whole.between(period[0], period[1] + max(0, int(whole.ts[-1]) - stored.info.last_ts))


def judge_on_injected(
    detectors: Mapping[str, Detector], days: Sequence[SymbolDay], after: int, seed: int
) -> PromotionScores:
    """Score the detectors, each family of rules and random scores, on frauds put into a few partitions after a time."""
    known = [day for day in days if all(day.symbol in detector.signals.norms for detector in detectors.values())]
    chosen = sorted(known, key=lambda day: abs(day.stored.info.rows - _USUAL_EVENTS))[:_SYMBOLS_JUDGED]
    if not chosen:
        raise NotEnoughDataError("no symbol of the last day is known to both")
    challenger = detectors[CHALLENGER]
    families = dict.fromkeys(rule.family for rule in challenger.feature_set.rules.values())
    rivals = dict(detectors)
    rivals |= {f"the rule {name}": replace(challenger, name=name) for name in families if name != challenger.name}
    events: dict[str, list[pl.DataFrame]] = {name: [] for name in (*rivals, CHANCE)}
    for day in chosen:
        start = max(after + 1, day.period[0])
        count = max(1, min(_MOST_FRAUDS, (day.period[1] - start) // MINUTE // _MINUTES_A_FRAUD))
        stretch = injected_rows(day.stored, count, (start, day.period[1]), seed)
        frauds = stretch.rows["fraud"].fill_null(-1).to_numpy()
        scores = {name: rival.score(rival.signals.norms[day.symbol], stretch.rows) for name, rival in rivals.items()}
        scores[CHANCE] = np.random.default_rng(seed).random(len(stretch.ts))
        for name, values in scores.items():
            events[name].append(paper_events(Scored(stretch.ts, values, frauds)).with_columns(date=day.date))
    pooled = {name: pl.concat(frames) for name, frames in events.items()}
    credits = {name: _precisions(frame) for name, frame in pooled.items()}
    rows = pooled[CHALLENGER].filter("label")
    return PromotionScores("AUPRC", rows, credits, counted(len(chosen), "symbol-day"), "injected")


def _precisions(events: pl.DataFrame) -> Floats:
    """Return the precision at the score of each fraudulent event. Their mean is the AUPRC."""
    rank = pl.col("score").rank("max", descending=True)
    return events.with_columns(alarms=rank).filter("label").select(rank / pl.col("alarms")).to_series().to_numpy()
