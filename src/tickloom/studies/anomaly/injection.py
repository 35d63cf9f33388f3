"""Frauds in a copy of a stored day. With no labels, they are what detectors are judged on."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.compute import level_1_features
from tickloom.features.anomaly.tape import level_1_tape
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.protocols import Scored, paper_events
from tickloom.models.anomaly.windows import Stretch
from tickloom.models.promotion import BASELINE, PromotionScores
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
    """Score detectors by role, and random scores, on frauds put into a few partitions after a time."""
    known = [day for day in days if all(day.symbol in detector.signals.norms for detector in detectors.values())]
    chosen = sorted(known, key=lambda day: abs(day.stored.info.rows - _USUAL_EVENTS))[:_SYMBOLS_JUDGED]
    if not chosen:
        raise NotEnoughDataError("no symbol of the last day is known to both")
    periods = [(max(after + 1, day.period[0]), day.period[1]) for day in chosen]
    events: dict[str, list[pl.DataFrame]] = {role: [] for role in (*detectors, BASELINE)}
    for day, (start, end) in zip(chosen, periods, strict=True):
        count = max(1, min(_MOST_FRAUDS, (end - start) // MINUTE // _MINUTES_A_FRAUD))
        stretch = injected_rows(day.stored, count, (start, end), seed)
        frauds = stretch.rows["fraud"].fill_null(-1).to_numpy()
        scores = {role: rival.score(rival.signals.norms[day.symbol], stretch.rows) for role, rival in detectors.items()}
        scores[BASELINE] = np.random.default_rng(seed).random(len(stretch.ts))
        for role, values in scores.items():
            events[role].append(paper_events(Scored(stretch.ts, values, frauds)))
    areas = {role: average_precision_score(*pl.concat(frames)["label", "score"]) for role, frames in events.items()}
    span = min(start for start, _ in periods), max(end for _, end in periods)
    return PromotionScores("AUPRC", "random scores", areas, counted(len(chosen), "symbol-day"), "injected", *span)
