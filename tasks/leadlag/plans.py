"""The backtests of the lead-lag study. Each test day is traded with the models that were fitted before it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from tickloom.backtest.listing import Listing
from tickloom.backtest.simulation import Scenario
from tickloom.backtest.strategies import leadlag, midquote
from tickloom.backtest.strategy import Strategy
from tickloom.errors import NotEnoughDataError
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.leadlag.record import PairRecord
from tickloom.tasks.backtest.plan import Family, Job, Request, venue_day
from tickloom.tasks.instruments import Instruments, SharedDay, quotes_of
from tickloom.tasks.leadlag.cohort import Pair, load_clusters
from tickloom.workspace import Workspace


def _jobs(
    name: str, workspace: Workspace, request: Request, parameters: Mapping[str, float]
) -> tuple[list[Job], list[str]]:
    jobs, reasons, lake = [], [], Instruments(workspace)
    for record in PairRecord.load_all(workspace):
        if request.instruments and record.lagger not in request.instruments:
            continue
        pair = Pair(record.leader, record.lagger, workspace.settings.leadlag, lake)
        try:
            jobs += _of_pair(name, pair, record, request, parameters)
            if any(day.others for day in pair.days):
                reasons.append(f"{pair.lagger} is traded only while its trading date is also that of {pair.leader}")
        except NotEnoughDataError as error:
            reasons.append(str(error))
    return jobs, reasons or ["no lead-lag pair has a model of these days"] * (not jobs)


def _of_pair(name: str, pair: Pair, record: PairRecord, request: Request, parameters: Mapping[str, float]) -> list[Job]:
    jobs = []
    for fold in (fold for fold in record.folds if all("model" in own for own in fold["sides"].values())):
        models = {side: Adlmlr(**own["model"]) for side, own in fold["sides"].items()}
        for day in pair.days:
            if fold["test_start"] < day.period[1] <= fold["test_end"] and request.covers(day.date):
                leader, lagger = day.targets
                listings = (
                    venue_day(pair.lake, lagger, day.period, request, is_traded=True, rests=name == "leadlag"),
                    venue_day(pair.lake, leader, day.period, request, is_traded=False),
                )
                build = partial(_BUILDERS[name], models, dict(parameters), fold["test_start"], day)
                jobs.append(Job(day.date, listings, build, f"{name} {fold['fingerprint']}"))
    return jobs


def _leadlag(models: dict[str, Adlmlr], parameters: dict[str, float], start: int, *unused: Any) -> Strategy:
    return leadlag.strategy(models, parameters, start)


def _midquote(models: dict[str, Adlmlr], parameters: dict[str, float], start: int, *unused: Any) -> Strategy:
    return midquote.strategy(models["mid"], parameters, start)


def _foresight(
    models: dict[str, Adlmlr],
    parameters: dict[str, float],
    start: int,
    day: SharedDay,
    listings: list[Listing],
    scenario: Scenario,
) -> Strategy:
    spreads = quotes_of(day.targets[1]).select(at="ts", spread=pl.col("ask") - pl.col("bid"))
    clusters = load_clusters([replace(day, others=())], "mid", 1).filter(pl.col("ts").cast(pl.Int64) >= start)
    clusters = clusters.join_asof(spreads, left_on="start_ts", right_on="at", allow_exact_matches=False)
    latency = listings[0].costs.latencies(scenario.latency_multiplier)["order_latency"]
    return midquote.foresight(clusters, parameters, listings[0].hours[0], latency)


_BUILDERS: dict[str, Any] = {"leadlag": _leadlag, "midquote": _midquote, "foresight": _foresight}
FAMILIES = {
    name: Family(about, defaults, partial(_jobs, name), study="leadlag")
    for name, about, defaults in (
        ("leadlag", "Takes the lagger's quote on ADLMLR's signal, with a take-profit and a stop.", leadlag.PARAMETERS),
        ("midquote", "A baseline: market orders on ADLMLR's signal for the mid.", midquote.PARAMETERS),
        (
            "foresight",
            "A baseline that sees the future: market orders on a perfect forecast of the mid's next cluster.",
            midquote.FORESIGHT_PARAMETERS,
        ),
    )
}
