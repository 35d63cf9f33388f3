"""A schedule for a day's fix."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.features.fix.window import HALF, fix_time
from tickloom.lake.codes import BUY
from tickloom.lake.files import read_frame
from tickloom.models.fix.execution import Conditions
from tickloom.models.fix.replay import drift_of
from tickloom.report import fix_execution as presenting
from tickloom.settings import ExecutionSettings
from tickloom.tasks import promotion, tracking
from tickloom.tasks.fix.cohort import CurrencyPair, FixDay, find_pairs
from tickloom.tasks.outcome import Outcome, counted, table_lines
from tickloom.venues import SECOND, from_ns, origin
from tickloom.workspace import Workspace

RECENT_DAYS = 20  # that are averaged, and that are replayed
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
    return Conditions.of(
        pl.concat(read_frame(day.target.path("dynamics_fix")) for day in earlier[-RECENT_DAYS:]), settings
    )


def frontier(conditions: Conditions) -> list[list[float]]:
    costs = ((aversion, conditions.cost(conditions.plan(aversion))) for aversion in _AVERSIONS)
    return [[aversion, mean, variance**0.5] for aversion, (mean, variance) in costs]


def find_pair(workspace: Workspace, text: str) -> CurrencyPair:
    pairs = {pair.instrument: pair for pair in find_pairs(workspace)}
    found = [own for name, own in pairs.items() if text in (name, name.partition(":")[2])]
    if len(found) != 1:
        raise UsageError(f"{text!r} is not one currency pair; {suggest(text, pairs) if pairs else 'the lake has none'}")
    return found[0]


def schedule(workspace: Workspace, order: Order) -> Outcome:
    pair, amount = find_pair(workspace, order.instrument), order.settings.amount
    last = (pair.days or pair.built)[-1].target
    date = order.date or last.partition.date + datetime.timedelta({4: 3, 5: 2}.get(last.partition.date.weekday(), 1))
    fix = fix_time(date, last.venue, pair.settings)
    earlier = pair.between(0, fix - 3600 * SECOND)
    conditions, done, drift, remark = conditions_after(earlier, order.settings), np.zeros(0), 0.0, ""
    times = fix + (HALF + 1 + np.arange(-len(conditions.twap), 0)) * SECOND
    clocks = [f"{from_ns(int(own), pair.settings.tz):%H:%M:%S}" for own in times]
    if order.at:
        if f"{order.at:%H:%M:%S}" not in clocks[:-1] or order.done > amount:
            raise UsageError(f"--at must lie from {clocks[0]} to {clocks[-2]}, and --done within the amount")
        past = clocks.index(f"{order.at:%H:%M:%S}") + 1
        done = np.full(past, order.done / amount / past)
        drift, remark = _forecast_drift(workspace, pair, date, len(times) - past, order.side)
    trades = conditions.plan(order.settings.risk_aversion, done, drift)
    slices = [
        {"time": clocks[at], "to": clocks[end - 1], "amount": total - before, "total": total}
        | {"twap_total": round(amount * conditions.twap[:end].sum())}
        for at in range(len(done), len(times), order.every)
        for end in [min(at + order.every, len(times))]
        for before, total in [(round(amount * trades[:at].sum()), round(amount * trades[:end].sum()))]
    ]
    costs = {name: conditions.cost(own, drift) for name, own in (("schedule", trades), ("twap", conditions.twap))}
    facts: dict[str, Any] = {
        "instrument": pair.instrument,
        "date": date,
        "side": "buy" if order.side == BUY else "sell",
        "slices": slices,
    }
    facts |= {"costs": {name: {"mean_pips": mean, "sd_pips": own**0.5} for name, (mean, own) in costs.items()}}
    facts["frontier"] = frontier(conditions)
    basis = f"{counted(len(earlier[-RECENT_DAYS:]), 'earlier day')} of {origin(pair.instrument)} data"
    heading = f"{facts['side'].capitalize()} {amount:,.0f} {pair.instrument} on {date}, {pair.settings.tz} time. "
    heading += f"From {basis}.{remark}"
    return Outcome("schedule", table_lines(heading, presenting.slices(facts), presenting.costs(facts)), facts)


def _forecast_drift(
    workspace: Workspace, pair: CurrencyPair, date: datetime.date, seconds_left: int, side: int
) -> tuple[float, str]:
    day = next((own for own in pair.built if own.target.partition.date == date), None)
    rows = day.rows().filter(pl.col("seconds_left") >= seconds_left) if day else pl.DataFrame()
    if rows.is_empty() or rows["seconds_left"][-1] != seconds_left:
        raise NotEnoughDataError(f"the lake has no quotes of {pair.instrument} up to that time on {date}")
    uri, _, until = promotion.in_use(workspace, pair.model_name)
    if until >= rows["ts"].cast(pl.Int64)[0]:
        raise NotEnoughDataError(f"{uri} was trained on {date} or later")
    estimate, now = tracking.load_model(workspace, uri).predict(rows)["estimate"][-1], rows.row(-1, named=True)
    remark = f" {uri} expects a fix of {estimate:.6g}; the naive estimate is {now['naive']:.6g}."
    return drift_of((estimate - now["naive"]) / now["pip"], seconds_left, side), remark
