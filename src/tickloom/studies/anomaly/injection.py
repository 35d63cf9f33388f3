"""Frauds in a copy of a stored day. With no labels, they train the learner and judge the detectors."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from tickloom.book.moves import MOVE_SCHEMA, book_after
from tickloom.book.pauses import during
from tickloom.calendars import Span
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.features.anomaly.compute import stream_features
from tickloom.features.anomaly.patterns.compute import PATTERN_SCHEMA, stream_patterns
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.lake.events import EventArrays
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.anomaly.protocols import InjectedDay
from tickloom.models.anomaly.scenarios.learner import examples_of
from tickloom.simulate.frauds import KINDS, MARKING
from tickloom.simulate.frauds.injection import Injected, Injector, plan_frauds
from tickloom.studies.anomaly.days import SymbolDay
from tickloom.studies.anomaly.tables import hours_of
from tickloom.tables.stored import StoredPartition
from tickloom.venues import MINUTE, SECOND

_USUAL_EVENTS = 200_000  # the days nearest to this are taken, since they are held in memory
_DAYS_TAKEN = 3
_MOST_MOVES = 600_000  # of a day; a busier one is cut short
# Frauds to learn from. Pumps and stuffing are costly to play, and the rules see them well.
_TO_LEARN_FROM = dict.fromkeys(KINDS, 60) | {"pump_and_dump": 6, "quote_stuffing": 25, MARKING: 0}
_SLOT_TO_LEARN_FROM = 40 * SECOND
_SIZE_TO_LEARN_FROM = 0.5  # of the injector's. Large frauds stand out anyway, and teach only that size matters
_MOST_COPIES = 4
SLOT_TO_JUDGE_ON = 2 * MINUTE  # so that no alert finds two frauds


def moderate_days(days: Sequence[SymbolDay], period: Span) -> list[SymbolDay]:
    """Choose a few days that are neither thin nor huge, by nothing that happened outside a period."""

    def distance(day: SymbolDay) -> float:
        is_whole = day.within(period) == day.period
        return abs(math.log((1 + (day.stored.info.rows if is_whole else day.count_events(period))) / _USUAL_EVENTS))

    return sorted(days, key=distance)[:_DAYS_TAKEN]


def seeded(stored: StoredPartition, seed: int) -> np.random.Generator:
    """Give each partition draws of its own."""
    return np.random.default_rng([seed, int(fingerprint(str(stored.partition))[:8], 16)])


def injector_of(stored: StoredPartition, period: Span) -> Injector:
    """Load all of a day's moves. Frauds take a period's habits."""
    return _injector(stored, list(stored.flow().moves()), period)


def _injector_within(stored: StoredPartition, period: Span) -> tuple[Injector, Span]:
    """Load a limited number of moves, and none after a period. Also return as much of the period as they cover."""
    frames: list[pl.DataFrame] = []
    for frame in stored.flow().moves():
        frames.append(frame.filter(pl.col("ts") < period[1]))
        if frames[-1].height < frame.height:
            break
        held = pl.concat(frames)
        early = int((held["ts"] < period[0]).sum())
        if held.height - early >= _MOST_MOVES:
            period = period[0], held["ts"][-1]
            break
        if early >= _MOST_MOVES:
            frames = [book_after(held[:early]), held[early:]]
    return _injector(stored, frames, period), period


def _injector(stored: StoredPartition, frames: Sequence[pl.DataFrame], period: Span) -> Injector:
    moves = pl.concat([MOVE_SCHEMA.to_frame(), *frames])
    return Injector.of(stored.flow(), moves, during(hours_of(stored).trading_in(period)))


def _patterns(injected: Injected, hours: Hours) -> pl.DataFrame:
    return pl.concat([PATTERN_SCHEMA.to_frame(), *stream_patterns(injected.flow, hours)])


def _length(periods: Sequence[Span]) -> int:
    return sum(end - start for start, end in periods)


def examples_in(days: Sequence[SymbolDay], period: Span, seed: int) -> dict[str, pl.DataFrame]:
    """Inject frauds into a period of a few of a history's days, and return the patterns that show them, by symbol."""
    examples: dict[str, list[pl.DataFrame]] = {}
    chosen = moderate_days(days, period)
    for day in chosen:
        with suppress(NotEnoughDataError):
            for rows in _examples(day, day.within(period), 1 / len(chosen), seeded(day.stored, seed)):
                examples.setdefault(day.symbol, []).append(rows)
    return {symbol: pl.concat(frames) for symbol, frames in examples.items()}


def _examples(day: SymbolDay, period: Span, share: float, rng: np.random.Generator) -> Iterator[pl.DataFrame]:
    injector, period = _injector_within(day.stored, period)
    habits = replace(injector.habits, unit=injector.habits.unit * _SIZE_TO_LEARN_FROM)
    injector = replace(injector, habits=habits)
    periods = day.hours.trading_in(period)
    wanted = share * sum(_TO_LEARN_FROM.values())
    room = max(1, _length(periods) // _SLOT_TO_LEARN_FROM)
    copies = min(math.ceil(wanted / room), _MOST_COPIES)
    share *= min(1 / copies, room / wanted)
    counts = {kind: int(count * share) for kind, count in _TO_LEARN_FROM.items()}
    for _ in range(copies):
        injected = injector.inject(plan_frauds(counts, periods, (), rng, with_all=False), rng)
        yield examples_of(_patterns(injected, day.hours), injected.truth)


def _room_for(day: SymbolDay, period: Span) -> int:
    """Count the frauds of each kind that one copy of a period has room for, to be judged on."""
    return max(1, _length(day.hours.trading_in(period)) // SLOT_TO_JUDGE_ON // len(KINDS))


def injected_days(day: SymbolDay, period: Span, count: int, seed: int) -> Iterator[InjectedDay]:
    """Put so many frauds of each kind into a period, in as many copies of the day as that takes.

    Each copy has one marking of the close or the fix, if the period reaches that.
    """
    rng = seeded(day.stored, seed)
    injector, period = _injector_within(day.stored, period)
    copies = math.ceil(count / _room_for(day, period))
    for part in np.array_split(np.arange(count), copies):
        plan = plan_frauds(
            dict.fromkeys(KINDS, len(part)), day.hours.trading_in(period), day.hours.marks, rng, with_all=True
        )
        yield observed(day.stored, injector.inject(plan, rng), period)


def observed(stored: StoredPartition, injected: Injected, period: Span) -> InjectedDay:
    """Compute the features and the patterns of a day with frauds in it."""
    recording = replace(stored.recording(), batches=lambda: map(EventArrays.from_frame, injected.flow.frames()))
    frauds = injected.rows.filter(pl.col("fraud") >= 0).select("seq", "fraud").unique("seq")
    frauds = frauds.join(injected.truth.select("fraud", "kind"), on="fraud")
    tape = pl.concat(stream_features(recording, LEVEL_1)).join(frauds, on="seq", how="left", maintain_order="left")
    hours = hours_of(stored)
    return InjectedDay(stored.partition.symbol, tape, _patterns(injected, hours), injected.truth, hours, period)
