"""Schedules replayed on the test days."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tickloom.features.fix.fixing import prevailing
from tickloom.features.fix.window import HALF
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.files import read_frame
from tickloom.models.fix.record import FixReplay
from tickloom.models.fix.replay import by_second, replanned, slippage
from tickloom.report import fix_execution as presenting
from tickloom.settings import ExecutionSettings
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import NO_PAIRS, CurrencyPair, FixDay, find_pairs
from tickloom.tasks.fix.products import fix_of, pip_size
from tickloom.tasks.fix.schedule import RECENT_DAYS, conditions_after, find_pair, frontier
from tickloom.tasks.instruments import quotes_of
from tickloom.tasks.outcome import Outcome, table_lines
from tickloom.tasks.workers import Workers
from tickloom.venues import SECOND
from tickloom.workspace import Workspace


def replay(workspace: Workspace, workers: Workers, settings: ExecutionSettings, only: str | None = None) -> Outcome:
    """Replay each pair's last test days, planning from earlier days and from the first model's forecasts."""
    pairs = [find_pair(workspace, only)] if only else find_pairs(workspace)
    outcome = Outcome("backtest", [] if pairs else [NO_PAIRS])
    return work_through("fix", pairs, partial(_replay, workspace, workers, settings), outcome, "strategies")


def _replay(
    workspace: Workspace, workers: Workers, settings: ExecutionSettings, pair: CurrencyPair, outcome: Outcome
) -> dict[str, Any]:
    days = pair.between(pair.require_folds()[0].test_start, 2**63)[-RECENT_DAYS:]
    model = pair.models[0] if pair.models else "naive"
    digest = pair.digest(pair.days, settings.model_dump(), [day.predictions.made_from() for day in days])
    record, status = FixReplay.load(workspace, pair.instrument), "unchanged"
    if not record or record.fingerprint != digest:
        jobs = [(day, pair.between(0, day.period[0])[-RECENT_DAYS:], settings, model) for day in days]
        results = all_done(workers.map(f"Replaying {pair.instrument}", _replay_day, jobs), "a day")
        slipped, now = (
            {name: [own[name] for own in results] for name in results[0]},
            conditions_after(pair.days, settings),
        )
        dates, (mean, variance) = [str(day.target.partition.date) for day in days], now.cost(now.twap)
        figures = slipped, frontier(now), [mean, variance**0.5]
        record, status = FixReplay(pair.instrument, digest, settings.model_dump(), model, dates, *figures), "ran"
        record.save(workspace)
    outcome.summary += table_lines(f"{pair.instrument}. {presenting.caption(record)}", presenting.table(record))
    return {"status": status, "strategy": "fix", "dates": record.dates, "slippage": record.slippage}


def _replay_day(day: FixDay, earlier: list[FixDay], settings: ExecutionSettings, model: str) -> dict[str, list[float]]:
    conditions, pip = conditions_after(earlier, settings), pip_size(day.target)
    times = fix_of(day.target) + (HALF + 1 + np.arange(-len(conditions.twap), 0)) * SECOND
    bids, asks = (own / pip for own in prevailing(quotes_of(day.target), times))
    if np.isnan(bids).any():  # the quotes start after the lead does
        bids, asks = (np.where(np.isnan(own), own[~np.isnan(own)][0], own) for own in (bids, asks))
    forecasts = read_frame(day.predictions.path).filter(model=model)
    shifts = by_second(forecasts, (pl.col("estimate") - pl.col("naive")) / pip, len(times))
    fixed = {"twap": conditions.twap, "schedule": conditions.plan(settings.risk_aversion)}
    plans = {side: fixed | {"replanned": replanned(conditions, shifts, side, settings)} for side in (BUY, SELL)}
    return {
        name: [slippage(conditions, own[name], side, bids, asks) for side, own in plans.items()] for name in plans[BUY]
    }
