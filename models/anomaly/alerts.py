"""One symbol's alerts: the alarms of all of a detector's members, joined into episodes and named."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.features.anomaly.patterns.columns import LOOP
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.features.anomaly.patterns.withdrawals import LAST_EVENT
from tickloom.models.anomaly.alert import Alert
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.scenarios.kinds import kind_of, with_episodes
from tickloom.models.anomaly.scenarios.members import Scenarios
from tickloom.models.anomaly.scenarios.rules import PLAIN_RANK, SIGNAL, Tails
from tickloom.models.anomaly.signals import Norm
from tickloom.models.anomaly.tape_alerts import tape_alerts

# Below the threshold, a pattern can still go on with an episode, or name an alarm at the top of the book.
_GOES_ON = 0.7
_NAMES_AN_ALARM = 1.3
_WITH_NO_PATTERN = 1.0  # how far above the threshold an alarm at the top of the book must then be
_MOST_OVER = 1.5  # and can be, since its tails are too rough to outrank a clear pattern
_MOST_ALIKE = 50
_TAPE = "tape"  # stands for an alert at the top of the book among patterns
_OF_THE_MID = ("pump_and_dump", "price_spike")
_TIMES = pl.col("ts", "start_ts").cast(pl.Int64)


class Observed(NamedTuple):
    """One symbol's day: its features at the top of the book, its patterns in parts, and its hours."""

    symbol: str
    tape: pl.LazyFrame
    patterns: Sequence[pl.LazyFrame]
    hours: Hours


class Usual(NamedTuple):
    """What is usual for a symbol, at the top of the book and in its patterns. A thin one has neither."""

    norm: Norm | None
    tails: Tails | None

    @classmethod
    def known(cls, detector: Detector, symbol: str) -> "Usual":
        tails = detector.scenarios.tails.get(symbol) if detector.scenarios else None
        return cls(detector.signals.norms.get(symbol), tails)


def find_alerts(detector: Detector, usual: Usual, day: Observed, period: Span) -> list[Alert]:
    """Raise the alerts of a period, but for ``ring_alerts``. Those of patterns are still to be given their reasons."""
    alerts = tape_alerts(detector, usual.norm, day.tape, period) if usual.norm else []
    if detector.scenarios is None or not usual.tails:
        return alerts
    if detector.reads_a_book:
        alerts = _allowed_for(detector, detector.scenarios, alerts, day.hours)
    return _with_patterns(detector, usual.tails, _telling(detector, usual.tails, day, period), alerts)


def _allowed_for(detector: Detector, scenarios: Scenarios, alerts: list[Alert], hours: Hours) -> list[Alert]:
    """Allow for a busy time of day. Moves of the mid are left to patterns, which a widening spread cannot fool."""
    parts = hours.time_of_day(np.array([alert.alarm_ts for alert in alerts], np.int64)).tolist()
    highest = detector.threshold + _MOST_OVER
    lowered = (
        replace(alert, score=min(alert.score - max(0.0, scenarios.allowance_at(part)), highest))
        for alert, part in zip(alerts, parts, strict=True)
    )
    return [alert for alert in lowered if alert.score > detector.threshold and alert.kind not in _OF_THE_MID]


def _telling(detector: Detector, tails: Tails, day: Observed, period: Span) -> pl.DataFrame:
    """Score a period's patterns a part at a time, and keep those near the threshold, with their times as integers.

    ``ts`` becomes the time of a pattern's last event, and ``until`` is when it was complete.
    """
    is_in_period = pl.col("ts").is_between(*period, closed="left")
    timed = (part.with_columns(_TIMES).with_columns(ts=LAST_EVENT, until="ts") for part in day.patterns)
    scored = (detector.score_patterns(tails, part.filter(is_in_period).collect()) for part in timed)
    return pl.concat(rows.filter(pl.col("score") > detector.threshold - _NAMES_AN_ALARM) for rows in scored)


def _with_patterns(detector: Detector, tails: Tails, patterns: pl.DataFrame, of_the_tape: list[Alert]) -> list[Alert]:
    stand_ins = pl.DataFrame(
        [(alert.alarm_ts, alert.alarm_ts, alert.end_ts, alert.score) for alert in of_the_tape],
        {"start_ts": pl.Int64, "ts": pl.Int64, "until": pl.Int64, "score": pl.Float64},
        orient="row",
    ).with_columns(scenario=pl.lit(_TAPE), alert=pl.int_range(pl.len()))
    going_on = patterns.filter(pl.col("score") > detector.threshold - _GOES_ON)
    rows = with_episodes(pl.concat([going_on, stand_ins], how="diagonal").sort("ts", maintain_order=True))
    alerts: list[Alert] = []
    for episode in rows.filter(pl.col("score").max().over("episode") > detector.threshold).partition_by("episode"):
        telling = episode.filter(pl.col("scenario") != _TAPE)
        joined = [of_the_tape[number] for number in episode["alert"].drop_nulls()]
        if not telling.height:
            since = max(joined[0].start_ts, alerts[-1].end_ts + 1 if alerts else 0)
            telling = patterns.filter(pl.col("ts") >= since, pl.col("until") <= joined[-1].end_ts)
        if not detector.reads_a_book and not (telling["score"] > detector.threshold).any():
            alerts += joined
        elif not telling.height:
            alerts += [alert for alert in joined if alert.score > detector.threshold + _WITH_NO_PATTERN]
        else:
            alarms = episode.filter(pl.col("score") > detector.threshold)
            alerts.append(_described(alarms, max(episode["until"]), telling, tails))
    return alerts


def _described(alarms: pl.DataFrame, end: int, patterns: pl.DataFrame, tails: Tails) -> Alert:
    kind, shown = kind_of(patterns)
    pattern = shown.with_columns(signal=SIGNAL).row(0, named=True)
    tail = tails[pattern["signal"]]
    is_alike = (pl.col("scenario") == pattern["scenario"]) & (pl.col("span_ns") <= pattern["span_ns"])
    alike = patterns.filter(is_alike, pl.col("strength") >= pattern["strength"] / 3)
    measures = [name for name in ("relative_size", "count", "relative_move") if pattern[name] is not None][:2]
    return Alert(
        start_ts=min(alarms["ts"][0], *alike["start_ts"]),
        end_ts=end,
        alarm_ts=alarms["ts"][0],
        score=max(alarms["score"]),
        kind=kind,
        anchor=str(patterns.top_k(1, by=[PLAIN_RANK, "seq"])["ts"][0]),
        features=[f"{pattern['scenario']}_strength", *measures],
        feature_values=[pattern["strength"], *(pattern[name] for name in measures)],
        usual_values=[float(np.exp(tail.start) * tail.per_hour**tail.spread), *(None for _ in measures)],
        patterns=[pattern, *alike.tail(_MOST_ALIKE).to_dicts()],
    )


def ring_alerts(detector: Detector, day: Observed, period: Span) -> list[Alert]:
    """Raise the alerts of wash trades and circular trading, one a day for a ring. The symbol needs no history."""
    if detector.scenarios is None:
        return []
    loops = pl.concat(part.filter(scenario=LOOP).with_columns(_TIMES).collect() for part in day.patterns)
    if not loops.height:
        return []
    is_alarm = (pl.col("score") > detector.threshold) & pl.col("ts").is_between(*period, closed="left")
    alerts = []
    for alarms in detector.score_loops(day.symbol, loops).filter(is_alarm).partition_by("ring"):
        top = alarms.top_k(1, by="score").row(0, named=True)
        last = alarms.row(-1, named=True)
        of_ring = loops.filter(pl.col("participants") == top["participants"], pl.col("ts") <= last["ts"])
        alert = Alert(
            start_ts=min(of_ring["start_ts"]),
            end_ts=last["ts"],
            alarm_ts=alarms["ts"][0],
            score=top["score"],
            kind="wash_trading",
            anchor=top["ring"],
            features=["loops", "times_usual"],
            feature_values=[float(of_ring.height), last["times_usual"]],
            usual_values=[None, 1.0],
            participants=top["participants"],
            patterns=[last],
        )
        alerts.append(alert)
    return alerts
