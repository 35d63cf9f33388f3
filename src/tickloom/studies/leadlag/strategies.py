"""The backtests of the lead-lag study. Each test day is traded with the models that were fitted before it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from tickloom.backtest.listing import Listing
from tickloom.backtest.plan import Job, Plan, Request, StrategySpec, venue_day
from tickloom.backtest.simulation import Scenario
from tickloom.backtest.strategies import foresight, leadlag, midquote
from tickloom.backtest.strategy import Strategy
from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.leadlag.adlmlr import Adlmlr
from tickloom.models.leadlag.record import PairRecord
from tickloom.studies.leadlag.pairs import Pair, trained_pairs
from tickloom.studies.leadlag.walk import load_clusters
from tickloom.tables.instruments import SharedDay
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class _TestDay:
    """A day with the models of its fold, by side. Trading may begin at ``start``."""

    day: SharedDay
    models: dict[str, Adlmlr]
    parameters: dict[str, float]
    start: int


_Build = Callable[[_TestDay, list[Listing], Scenario], Strategy]


def _plan(build: _Build, workspace: Workspace, request: Request, parameters: Mapping[str, float]) -> Plan:
    jobs = []
    reasons = []
    for pair, record in trained_pairs(workspace):
        if request.instruments and pair.lagger not in request.instruments:
            continue
        try:
            jobs += _jobs_of_pair(build, pair, record, request, parameters)
            if any(day.others for day in pair.days):
                reasons.append(f"{pair.lagger} is traded only while its trading date is also that of {pair.leader}")
        except NotEnoughDataError as error:
            reasons.append(str(error))
    if not jobs and not reasons:
        reasons.append("no lead-lag pair has a model of these days")
    return Plan(jobs, reasons)


def _jobs_of_pair(
    build: _Build, pair: Pair, record: PairRecord, request: Request, parameters: Mapping[str, float]
) -> list[Job]:
    jobs = []
    for fold in record.folds:
        if not all("model" in side for side in fold["sides"].values()):
            continue
        models = {side: Adlmlr(**summary["model"]) for side, summary in fold["sides"].items()}
        depends_on = fingerprint(fold["fingerprint"], code_version(build))
        for day in pair.days:
            if fold["test_start"] < day.period[1] <= fold["test_end"] and request.covers(day.date):
                leader, lagger = day.partitions
                listings = (
                    venue_day(pair.instruments, lagger, day.period, request, is_traded=True, rests=build is _leadlag),
                    venue_day(pair.instruments, leader, day.period, request, is_traded=False),
                )
                if build is _foresight:  # who knows the future can send each order early
                    listings = replace(listings[0], costs=listings[0].costs.without_latency()), listings[1]
                tested = _TestDay(day, models, dict(parameters), fold["test_start"])
                jobs.append(Job(day.date, listings, partial(build, tested), depends_on))
    return jobs


def _leadlag(tested: _TestDay, listings: list[Listing], scenario: Scenario) -> Strategy:
    return leadlag.strategy(tested.models, tested.parameters, tested.start)


def _midquote(tested: _TestDay, listings: list[Listing], scenario: Scenario) -> Strategy:
    return midquote.strategy(tested.models["mid"], tested.parameters, tested.start)


def _foresight(tested: _TestDay, listings: list[Listing], scenario: Scenario) -> Strategy:
    lagger = listings[0]
    size = tested.parameters["lots"] * lagger.costs.lot
    opens, closes = lagger.hours
    is_tested = pl.col("ts").cast(pl.Int64).is_between(max(opens, tested.start), closes, closed="left")
    quotes = foresight.dealable(tested.day.partitions[1].read_continuous("quotes").filter(is_tested), lagger, size)
    if least_spreads := tested.parameters["least_move_in_spreads"]:
        clusters = load_clusters([replace(tested.day, others=())], "mid", 1).filter(is_tested)
        return foresight.strategy(foresight.cluster_orders(quotes, clusters, least_spreads), size, opens)
    return foresight.strategy(foresight.best_orders(quotes), size, opens)


STRATEGIES = {
    "leadlag": StrategySpec(
        "Takes the lagger's quote on ADLMLR's signal, with a take-profit and a stop.",
        leadlag.PARAMETERS,
        partial(_plan, _leadlag),
        study="leadlag",
    ),
    "midquote": StrategySpec(
        "A baseline: market orders on ADLMLR's signal for the mid.",
        midquote.PARAMETERS,
        partial(_plan, _midquote),
        study="leadlag",
    ),
    "foresight": StrategySpec(
        "An upper bound that sees the future: the most that market orders can earn after spreads and fees.",
        foresight.PARAMETERS,
        partial(_plan, _foresight),
        study="leadlag",
    ),
}
