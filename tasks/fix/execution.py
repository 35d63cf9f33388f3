"""A schedule for a day's fix, and schedules replayed on the test days."""

import datetime
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError, suggest
from tickloom.features.fix.fixing import prevailing
from tickloom.features.fix.window import HALF, fix_time
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.files import read_frame
from tickloom.models.fix.execution import Conditions
from tickloom.models.fix.record import FixReplay
from tickloom.models.fix.replay import by_second, drift_of, replanned, slippage
from tickloom.report import fix_execution as presenting
from tickloom.settings import ExecutionSettings
from tickloom.tasks import promotion, tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import NO_PAIRS, CurrencyPair, FixDay, find_pairs
from tickloom.tasks.fix.products import fix_of, pip_size
from tickloom.tasks.fix.walk import PREDICTIONS, predictions_made_from
from tickloom.tasks.instruments import quotes_of
from tickloom.tasks.outcome import Outcome, counted, table_lines
from tickloom.tasks.workers import Workers
from tickloom.venues import SECOND, from_ns, origin
from tickloom.workspace import Workspace

_DAYS = 20  # that are averaged, and that are replayed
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


def _conditions(earlier: list[FixDay], settings: ExecutionSettings) -> Conditions:
    if not earlier:
        raise NotEnoughDataError("no earlier day with a fix shows the market around it")
    return Conditions.of(pl.concat(read_frame(day.target.path("dynamics_fix")) for day in earlier[-_DAYS:]), settings)


def _frontier(conditions: Conditions) -> list[list[float]]:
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
    conditions, done, drift, remark = _conditions(earlier, order.settings), np.zeros(0), 0.0, ""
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
    facts["frontier"] = _frontier(conditions)
    basis = f"{counted(len(earlier[-_DAYS:]), 'earlier day')} of {origin(pair.instrument)} data"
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


def replay(workspace: Workspace, workers: Workers, settings: ExecutionSettings, only: str | None = None) -> Outcome:
    """Replay each pair's last test days, planning from earlier days and from the first model's forecasts."""
    pairs = [find_pair(workspace, only)] if only else find_pairs(workspace)
    outcome = Outcome("backtest", [] if pairs else [NO_PAIRS])
    return work_through("fix", pairs, partial(_replay, workspace, workers, settings), outcome, "strategies")


def _replay(
    workspace: Workspace, workers: Workers, settings: ExecutionSettings, pair: CurrencyPair, outcome: Outcome
) -> dict[str, Any]:
    days = pair.between(pair.require_folds()[0].test_start, 2**63)[-_DAYS:]
    model = pair.models[0] if pair.models else "naive"
    digest = pair.digest(pair.days, settings.model_dump(), [predictions_made_from(day) for day in days])
    record, status = FixReplay.load(workspace, pair.instrument), "unchanged"
    if not record or record.fingerprint != digest:
        jobs = [(day, pair.between(0, day.period[0])[-_DAYS:], settings, model) for day in days]
        results = all_done(workers.map(f"Replaying {pair.instrument}", _replay_day, jobs), "a day")
        slipped, now = {name: [own[name] for own in results] for name in results[0]}, _conditions(pair.days, settings)
        dates, (mean, variance) = [str(day.target.partition.date) for day in days], now.cost(now.twap)
        figures = slipped, _frontier(now), [mean, variance**0.5]
        record, status = FixReplay(pair.instrument, digest, settings.model_dump(), model, dates, *figures), "ran"
        record.save(workspace)
    outcome.summary += table_lines(f"{pair.instrument}. {presenting.caption(record)}", presenting.table(record))
    return {"status": status, "strategy": "fix", "dates": record.dates, "slippage": record.slippage}


def _replay_day(day: FixDay, earlier: list[FixDay], settings: ExecutionSettings, model: str) -> dict[str, list[float]]:
    conditions, pip = _conditions(earlier, settings), pip_size(day.target)
    times = fix_of(day.target) + (HALF + 1 + np.arange(-len(conditions.twap), 0)) * SECOND
    bids, asks = (own / pip for own in prevailing(quotes_of(day.target), times))
    if np.isnan(bids).any():  # the quotes start after the lead does
        bids, asks = (np.where(np.isnan(own), own[~np.isnan(own)][0], own) for own in (bids, asks))
    forecasts = read_frame(day.target.path(PREDICTIONS)).filter(model=model)
    shifts = by_second(forecasts, (pl.col("estimate") - pl.col("naive")) / pip, len(times))
    fixed = {"twap": conditions.twap, "schedule": conditions.plan(settings.risk_aversion)}
    plans = {side: fixed | {"replanned": replanned(conditions, shifts, side, settings)} for side in (BUY, SELL)}
    return {
        name: [slippage(conditions, own[name], side, bids, asks) for side, own in plans.items()] for name in plans[BUY]
    }
