"""A schedule for a day's fix."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.features.fix.window import fix_time, next_weekday, window_warning
from tickloom.lake.codes import BUY
from tickloom.models.fix.execution import Conditions
from tickloom.models.fix.forecast import Forecast
from tickloom.models.fix.replay import drift_of
from tickloom.outcome import Outcome, counted
from tickloom.report import fix_execution as presenting
from tickloom.report.fix_execution import Schedule, Slice
from tickloom.report.text import table_lines
from tickloom.settings import ExecutionSettings
from tickloom.studies.fix.pairs import CurrencyPair, FixDay, find_pair
from tickloom.studies.group import RegisteredModel
from tickloom.venues import HOUR, from_ns, origin
from tickloom.workspace import Workspace

RECENT_DAYS = 20  # whose markets are averaged
_AVERSIONS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100)


@dataclass(frozen=True)
class Order:
    """``at`` is the time, on the fix's clock, by which ``done`` of the amount has been traded."""

    instrument: str
    side: int
    settings: ExecutionSettings
    date: datetime.date | None
    every: int
    at: datetime.time | None
    done: float


def conditions_after(earlier: list[FixDay], settings: ExecutionSettings) -> Conditions:
    if not earlier:
        raise NotEnoughDataError("no earlier day with a fix shows the market around it")
    dynamics = pl.concat(day.stored.read("dynamics_fix") for day in earlier[-RECENT_DAYS:])
    return Conditions.of(dynamics, settings, earlier[-1].stored.settings.fix.half)


def frontier(conditions: Conditions) -> list[list[float]]:
    costs = ((aversion, conditions.cost(conditions.plan(aversion))) for aversion in _AVERSIONS)
    return [[aversion, mean, variance**0.5] for aversion, (mean, variance) in costs]


def schedule(workspace: Workspace, order: Order, in_use: Callable[[str], RegisteredModel]) -> Outcome:
    """Plan an order. ``in_use`` finds a model by its name, for an order that is planned again on the way."""
    pair = find_pair(workspace, order.instrument)
    amount = order.settings.amount
    last = (pair.days or pair.built)[-1].stored
    date = order.date or next_weekday(last.partition.date)
    fix = fix_time(date, last.venue, pair.settings)
    earlier = pair.between(0, fix - HOUR)
    conditions = conditions_after(earlier, order.settings)
    times = conditions.times(fix)
    clocks = [f"{from_ns(int(time), pair.settings.tz):%H:%M:%S}" for time in times]
    done = np.zeros(0)
    drift = 0.0
    remark = ""
    if order.at:
        if f"{order.at:%H:%M:%S}" not in clocks[:-1] or order.done > amount:
            raise UsageError(f"--at must lie from {clocks[0]} to {clocks[-2]}, and --done within the amount")
        past = clocks.index(f"{order.at:%H:%M:%S}") + 1
        done = np.full(past, order.done / amount / past)
        drift, remark = _forecast_drift(pair, in_use, date, len(times) - past, order.side)
    trades = conditions.plan(order.settings.risk_aversion, done, drift)
    costs = {"schedule": conditions.cost(trades, drift), "twap": conditions.cost(conditions.twap, drift)}
    planned = Schedule(
        instrument=pair.instrument,
        date=date,
        side="buy" if order.side == BUY else "sell",
        slices=[_slice(order, clocks, trades, conditions.twap, at) for at in range(len(done), len(times), order.every)],
        costs={name: {"mean_pips": mean, "sd_pips": variance**0.5} for name, (mean, variance) in costs.items()},
        frontier=frontier(conditions),
    )
    basis = f"{counted(len(earlier[-RECENT_DAYS:]), 'earlier day')} of {origin(pair.instrument)} data"
    heading = f"{planned['side'].capitalize()} {amount:,.0f} {pair.instrument} on {date}, {pair.settings.tz} time. "
    heading += f"From {basis}.{remark}"
    lines = table_lines(heading, presenting.slices(planned), presenting.costs(planned))
    warning = window_warning([date], pair.settings.averaging_seconds)
    return Outcome("schedule", lines, {**planned}, notes=[warning] if warning else [])


def _slice(order: Order, clocks: list[str], trades: Floats, twap: Floats, start: int) -> Slice:
    amount = order.settings.amount
    end = min(start + order.every, len(clocks))
    before = round(amount * trades[:start].sum())
    total = round(amount * trades[:end].sum())
    twap_total = round(amount * twap[:end].sum())
    return Slice(time=clocks[start], to=clocks[end - 1], amount=total - before, total=total, twap_total=twap_total)


def _forecast_drift(
    pair: CurrencyPair, in_use: Callable[[str], RegisteredModel], date: datetime.date, seconds_left: int, side: int
) -> tuple[float, str]:
    day = next((day for day in pair.built if day.stored.partition.date == date), None)
    rows = day.rows().filter(pl.col("seconds_left") >= seconds_left) if day else pl.DataFrame()
    if rows.is_empty() or rows["seconds_left"][-1] != seconds_left:
        raise NotEnoughDataError(f"the lake has no quotes of {pair.instrument} up to that time on {date}")
    model = in_use(pair.model_name)
    forecast = model.load(Forecast)
    if forecast.half != pair.settings.half:
        raise NotEnoughDataError(f"{model.uri} was fitted for a window of {2 * forecast.half} s; train it again")
    if forecast.learner and model.trained_until >= rows["ts"].cast(pl.Int64)[0]:
        raise NotEnoughDataError(f"{model.uri} was trained on {date} or later")
    estimate = forecast.predict(rows)["estimate"][-1]
    now = rows.row(-1, named=True)
    remark = f" {model.uri} expects a fix of {estimate:.6g}; the naive estimate is {now['naive']:.6g}."
    return drift_of((estimate - now["naive"]) / now["pip"], seconds_left, side, pair.settings.half), remark
