"""Schedules replayed on the test days."""

from functools import partial

import numpy as np
import polars as pl

from tickloom.code.version import code_version
from tickloom.compiled import Floats
from tickloom.features.fix.fixing import prevailing
from tickloom.lake.codes import BUY, SELL
from tickloom.models.fix.forecast import NAIVE
from tickloom.models.fix.record import FixReplay
from tickloom.models.fix.replay import by_second, replanned, slippage
from tickloom.outcome import Outcome, Status
from tickloom.report import fix_execution as presenting
from tickloom.report.text import table_lines
from tickloom.settings import ExecutionSettings
from tickloom.studies.fix import NO_PAIRS
from tickloom.studies.fix.pairs import FOREVER, CurrencyPair, FixDay, find_pair, find_pairs
from tickloom.studies.fix.schedule import RECENT_DAYS, conditions_after, frontier
from tickloom.studies.fix.tables import fix_of, pip_size
from tickloom.studies.group import Executor
from tickloom.workspace import Workspace


def replay(workspace: Workspace, executor: Executor, settings: ExecutionSettings, only: str | None = None) -> Outcome:
    """Replay each pair's last test days, planning from earlier days and from the first model's forecasts."""
    pairs = [find_pair(workspace, only)] if only else find_pairs(workspace)
    outcome = Outcome("backtest", [] if pairs else [f"skipped: {NO_PAIRS}"], listed_as="strategies")

    def work(pair: CurrencyPair) -> Status:
        days = pair.between(pair.require_folds()[0].test_start, FOREVER)[-settings.replay_days :]
        forecasts = [day.predictions.made_from() for day in days]
        digest = pair.digest(pair.days, settings.model_dump(), forecasts, code_version(_replay))
        record = FixReplay.load(workspace, pair.instrument)
        state = "unchanged"
        if not record or record.fingerprint != digest:
            record = _replay(pair, days, settings, digest, executor)
            record.save(workspace)
            state = "ran"
        outcome.summary += table_lines(f"{pair.instrument}. {presenting.caption(record)}", presenting.table(record))
        return Status(state, {"strategy": "fix", "dates": record.dates, "slippage": record.slippage})

    outcome.for_each("fix", pairs, work)
    return outcome


def _replay(
    pair: CurrencyPair, days: list[FixDay], settings: ExecutionSettings, digest: str, executor: Executor
) -> FixReplay:
    model = pair.models[0] if pair.models else NAIVE
    jobs = [partial(_replay_day, day, pair.between(0, day.period[0])[-RECENT_DAYS:], settings, model) for day in days]
    results = executor.run(f"Replaying {pair.instrument}", jobs, "a day")
    now = conditions_after(pair.days, settings)
    mean, variance = now.cost(now.twap)
    return FixReplay(
        pair.instrument,
        digest,
        settings.model_dump(),
        model,
        dates=[str(day.stored.partition.date) for day in days],
        slippage={name: [result[name] for result in results] for name in results[0]},
        frontier=frontier(now),
        twap=[mean, variance**0.5],
    )


def _replay_day(day: FixDay, earlier: list[FixDay], settings: ExecutionSettings, model: str) -> dict[str, list[float]]:
    conditions = conditions_after(earlier, settings)
    pip = pip_size(day.stored)
    times = conditions.times(fix_of(day.stored))
    bids, asks = prevailing(day.stored.read("quotes"), times)
    bids = _from_the_start(bids / pip)
    asks = _from_the_start(asks / pip)
    forecasts = day.predictions.read().filter(model=model)
    shifts = by_second(forecasts, (pl.col("estimate") - pl.col("naive")) / pip, len(times))
    fixed = {"twap": conditions.twap, "schedule": conditions.plan(settings.risk_aversion)}
    plans = {side: fixed | {"replanned": replanned(conditions, shifts, side, settings)} for side in (BUY, SELL)}
    return {name: [slippage(conditions, plans[side][name], side, bids, asks) for side in plans] for name in plans[BUY]}


def _from_the_start(prices: Floats) -> Floats:
    """The quotes may start after the lead does."""
    is_missing = np.isnan(prices)
    return np.where(is_missing, prices[~is_missing][0], prices)
